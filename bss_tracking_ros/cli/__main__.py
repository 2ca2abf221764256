"""`python -m bss_tracking_ros.cli` is `bss-tracking`."""

import sys

from bss_tracking_ros.cli.main import main

sys.exit(main())
