"""Lets `python -m mrkf_ros.cli` stand for `mrkf`."""

import sys

from mrkf_ros.cli.main import main

sys.exit(main())
