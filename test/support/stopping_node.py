"""The fusion node. On SIGUSR1 it stops itself at the moment when that looks most like silence.

That is just after a look at its inputs, with no message since its last report.
"""

import signal
import sys

from mrkf_ros.nodes import fusion
from mrkf_ros.nodes.diagnostics import Diagnostics
from mrkf_ros.nodes.inputs import Inputs

asked, since_report = [], []
take, report = Inputs.take, Diagnostics.report


def take_and_stop(self):
    arrivals = take(self)
    since_report.extend(arrivals)
    if asked and not since_report:
        asked.clear()
        signal.raise_signal(signal.SIGSTOP)
    return arrivals


def report_and_forget(self, *arguments, **options):
    report(self, *arguments, **options)
    since_report.clear()


if __name__ == "__main__":
    Inputs.take, Diagnostics.report = take_and_stop, report_and_forget
    signal.signal(signal.SIGUSR1, lambda number, frame: asked.append(number))
    sys.exit(fusion.main())
