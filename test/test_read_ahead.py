import math
import multiprocessing
import os
import sys
from itertools import count

import pytest

from mrkf_ros import Measurement, MrkfError
from mrkf_ros.recordings.read_ahead import read_ahead
from mrkf_ros.sensors.measurement import ABSENT

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="needs two cores on Linux"
)
MANY = 10**6


def test_samples_cross_unchanged_and_absent_stays_apart_from_nan():
    def samples():
        for k in range(1234):
            yield Measurement("imu", k, (os.getpid(), ABSENT, math.nan), (ABSENT, 2.0), k + 1, 2)

    with read_ahead(samples(), MANY) as stream:
        read = list(stream)
    assert [(s.sensor, s.stamp_ns, s.receipt_ns, s.fix_status) for s in read] == [
        ("imu", k, k + 1, 2) for k in range(1234)
    ]
    (reader, absent, invalid), variances = read[-1].values, read[-1].variances
    assert reader != os.getpid()
    assert (absent is ABSENT, invalid is ABSENT, math.isnan(invalid)) == (True, False, True)
    assert (variances[0] is ABSENT, variances[1]) == (True, 2)


def damaged():
    raise MrkfError("Cannot read a.mcap")


@pytest.mark.parametrize(("end", "cause"), [(damaged, "a.mcap"), (lambda: os._exit(1), "died")])
def test_a_failing_reader_is_an_error_and_not_a_short_recording(end, cause):
    samples = (Measurement("imu", k, (0.0,)) if k < 700 else end() for k in count())
    with pytest.raises(MrkfError, match=cause), read_ahead(samples, MANY) as stream:
        list(stream)


def test_stopping_early_leaves_no_process():
    with read_ahead((Measurement("imu", k, (0.0,)) for k in count()), MANY) as stream:
        assert next(stream).stamp_ns == 0
    assert not multiprocessing.active_children()
