"""A node that is stuck as it stops still ends."""

import subprocess
import sys

from scenes import ROOT

STUCK = """
import ctypes
from bss_tracking_ros.nodes.support.deadline import exit_within
exit_within(1)
ctypes.PyDLL(None).sleep(30)  # holds the interpreter's lock
raise SystemExit(1)
"""


def test_a_process_stuck_in_c_exits_with_status_0():
    assert subprocess.run([sys.executable, "-c", STUCK], cwd=ROOT, timeout=60).returncode == 0
