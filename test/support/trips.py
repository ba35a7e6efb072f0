"""Drives whose sensors are miscalibrated by known amounts."""

import numpy as np

from mrkf_ros import Measurement
from support.common import NS
from support.scenario import T0, Drive


def town(t):
    return np.interp(t % 50, [0, 8, 25, 29, 36, 42, 50], [6, 12, 12, 6, 6, 9, 6]) * min(t / 5, 1)


def corners(t):
    return 0.2 * (29 < t % 50 < 36) - 0.25 * (46 < t % 50 < 50)


def late(seconds):
    def change(sample):
        delay = round(seconds * NS)
        return sample._replace(
            stamp_ns=sample.stamp_ns + delay, receipt_ns=sample.receipt_ns + delay
        )

    return change


def times(factor):
    return lambda sample: sample._replace(values=(factor * sample.values[0],))


def car(seconds=150, **more):
    return Drive("vehicle", seconds, town, corners, **more)


def with_means(drive, sensor, lead=0.0):
    """Replaces a sensor's samples by one mean a second, which ends `lead` after its stamp."""
    own = [sample for sample in drive.samples if sample.sensor == sensor]
    seconds, values = np.array([((s.stamp_ns - T0) / NS, s.values[0]) for s in own]).T
    sums = np.concatenate([[0], np.cumsum(np.diff(seconds) * (values[1:] + values[:-1]) / 2)])
    drive.drop(sensor)
    for second in range(1, round(drive.seconds) - 1):
        (mean,) = np.diff(np.interp([second + lead - 1, second + lead], seconds, sums))
        stamp = T0 + second * NS
        drive.samples.append(Measurement(sensor, stamp, (float(mean),), receipt_ns=stamp))
    drive.samples.sort(key=lambda sample: sample.receipt_ns)
    return drive
