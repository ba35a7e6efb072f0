"""The periodic step and the whole estimator, beside filterpy."""

import math
from collections import deque

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter, KalmanFilter

from benchmarks.common import NO_RECORDINGS, RECORDINGS, best_seconds, recorded
from benchmarks.drives import settings
from mrkf_ros import Estimator, design_filter, load_config
from mrkf_ros.filter.step import Filter
from mrkf_ros.models.state import FilterState
from mrkf_ros.recordings.drive import Drive
from mrkf_ros.sensors.readings import Readings

STEPS = 20_000


def periodic_step():
    design = design_filter(load_config("car"))
    model, system = design.config.model, design.typical.certificate.system
    filter_, kalman = Filter(design), KalmanFilter(3, 2, 1)
    kalman.F, kalman.B, kalman.Q, kalman.H, kalman.R = model.A, model.B, model.Q, system.C, system.R
    readings = Readings(0, [1.0, 0.5], {0: 0.0, 1: 0.0}, {}, (), True)
    y, u = np.array([[1.0], [0.5]]), np.array([[0.1]])
    prior = FilterState(
        [1.0, 0.5, 0.0], design.typical.certificate.P[0], acquired=frozenset({0, 1})
    )
    assert filter_.step(prior, readings, (0.1,))[0].periodic

    def ours():
        for _ in range(STEPS):
            filter_.step(prior, readings, (0.1,))

    def theirs():
        for _ in range(STEPS):
            kalman.predict(u)
            kalman.update(y)

    return compared("one periodic step of the car", STEPS, ours, theirs)


def whole_estimator(drive, name):
    changes = settings(drive) if name == "vehicle" else {}
    design = design_filter(load_config(name, changes))
    config, system = design.config, design.typical.certificate.system
    samples = list(Drive(RECORDINGS / drive).measurements([s.source for s in config.sensors])[1])
    rows = {sensor.name: (sensor.C, sensor.R) for sensor in config.sensors}
    # The baseline gets its samples ready-made, and has no gate, history or geodesy.
    prepared = [(*rows[s.sensor], np.ones((len(rows[s.sensor][0]), 1))) for s in samples]

    def ours():
        deque(map(Estimator(design).add, samples), maxlen=0)

    def theirs():
        kalman = ExtendedKalmanFilter(len(system.A), 1)
        kalman.F, kalman.Q = system.A.copy(), system.Q
        for C, R, y in prepared:
            if name == "vehicle":
                heading = kalman.x[2, 0]
                kalman.F[:2, 3] = config.dt * math.cos(heading), config.dt * math.sin(heading)
            kalman.predict()
            kalman.update(y, lambda x, C=C: C, lambda x, C=C: C @ x, R=R)

    return compared(
        f"the {name}'s estimator for each message of {drive}", len(samples), ours, theirs
    )


def compared(what, count, ours, theirs):
    mine, baseline = (1e6 * seconds / count for seconds in best_seconds(ours, theirs))
    return f"{what}: {mine:.2f} µs; filterpy {baseline:.2f} µs; {baseline / mine:.1f}× faster"


def run():
    yield periodic_step()
    for drive, name in [("comma2k19", "car"), ("comma2k19", "vehicle"), ("husky", "vehicle")]:
        yield whole_estimator(drive, name) if recorded([drive]) else f"{drive} is {NO_RECORDINGS}"
