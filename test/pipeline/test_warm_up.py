"""After the warm-up, no live block has to wait for a kernel."""

import subprocess
import sys

import pytest
from scenes import ROOT

# In a process of its own, since this one has used every kernel.
PROGRAM = """
import gc, sys
import numba, soundfile
from bss_tracking_ros import Pipeline, load_array, load_method
from bss_tracking_ros.pipeline.warm_up import warm_up

def compiled():
    kernels = (each for each in gc.get_objects() if type(each) is numba.core.registry.CPUDispatcher)
    return {(each.__name__, str(types)) for each in kernels for types in each.signatures}

array, method = load_array("respeaker_usb_4"), load_method(sys.argv[1])
for stage in method.stages:
    warm_up(method, stage, array)
warm, pipeline = compiled(), Pipeline(array, method, heading=lambda time: time / 10)
results = pipeline.process(soundfile.read(sys.argv[2])[0]) + pipeline.finish()
print(len(results[-1].tracks), sorted(compiled() - warm))
"""


@pytest.mark.parametrize("name", ["guided-wiener", "light"])
def test_speech_needs_no_kernel_that_the_warm_up_has_not_loaded(name, recording):
    command = [sys.executable, "-c", PROGRAM, name, recording]
    assert subprocess.check_output(command, cwd=ROOT, text=True) == "2 []\n"
