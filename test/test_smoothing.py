"""`mrkf replay --smooth`."""

import numpy as np
import pytest
from support.bags import write_drive
from support.common import NS, design, flags, read_csv, rms, saved
from support.scenario import DATUM, Drive, compass, with_sensors
from support.trips import car, late, times

from mrkf_ros import Measurement
from mrkf_ros.fusion.engine import Engine
from mrkf_ros.fusion.smoothing import Smoothing


def smoothed(made, samples):
    smoothing, names = Smoothing(made), [source.name for source in made.config.sources]
    engine = Engine(made, observer=lambda step: smoothing.add_step(step, engine.projection))
    live = list(engine.run_through(sample for sample in samples if sample.sensor in names))
    return live, list(smoothing.estimates(list(engine.health.faults.all), lambda items, *_: items))


def errors(drive, estimates):
    """Returns the errors of position and heading, and the former in stated deviations."""
    states, stds = (
        np.array([getattr(e, name) for e in estimates[:-2]]) for name in ("state", "std")
    )
    places, headings = np.array(drive.truth[::5][: len(states)]).T
    miss = np.abs(states[:, 0] + 1j * states[:, 1] - places)
    turn = np.abs(np.angle(np.exp(1j * (states[:, 2] - headings))))
    return miss, turn, miss / np.hypot(stds[:, 0], stds[:, 1])


def test_a_linear_model_gives_the_least_squares_solution():
    made, rng, steps = design("car"), np.random.default_rng(0), 60
    model = made.config.model
    gps = {k: 3.0 * k / 10 + rng.standard_normal() for k in range(0, steps, 10) if k != 30}
    wheel = {k: 3.0 + 0.3 * rng.standard_normal() for k in range(steps)}
    rows, right = [], []
    for k in range(steps):
        here = np.eye(3, 3 * steps, 3 * k)
        for sensor, values in zip(made.config.sensors, (gps, wheel), strict=True):
            if k in values:
                rows.append(sensor.C @ here / np.sqrt(sensor.R))
                right.append([values[k] / np.sqrt(sensor.R[0, 0])])
        if k:
            change = here - model.A @ np.eye(3, 3 * steps, 3 * k - 3)
            rows.append(np.linalg.solve(np.linalg.cholesky(model.Q), change))
            right.append(np.zeros(3))
    J = np.vstack(rows)
    samples = [
        Measurement(name, k * NS // 10, (value,))
        for name, values in (("gps", gps), ("wheel", wheel))
        for k, value in values.items()
    ]
    _, estimates = smoothed(made, sorted(samples, key=lambda sample: sample.stamp_ns))
    expected = np.linalg.lstsq(J, np.concatenate(right), rcond=None)[0].reshape(-1, 3)
    np.testing.assert_allclose([e.state for e in estimates], expected, atol=2e-3)
    stds = np.sqrt(np.linalg.inv(J.T @ J).diagonal()).reshape(-1, 3)
    np.testing.assert_allclose([e.std for e in estimates], stds, rtol=2e-3)


SCENARIOS = {
    "an outage": lambda drive: drive.drop("gps", 40, 75),
    "no fixes at first": lambda drive: drive.drop("gps", 0, 8),
    "late fixes": lambda drive: drive.edit("gps", late(0.4)),
    "a dead encoder": lambda drive: drive.edit("wheel", times(0), 55, 75),
    "a clockwise gyro": lambda drive: drive.edit("imu", times(-1)),
}


@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.slow
def test_hindsight_is_better_and_honest(name):
    drive = SCENARIOS[name](car(100))
    live, after = (
        errors(drive, e) for e in smoothed(design("vehicle", {"datum": DATUM}), drive.samples)
    )
    assert rms(after[0]) < 0.75 * rms(live[0])
    assert after[0].max() < 3
    assert np.percentile(after[2], 95) < 2
    assert after[1][:50].max() < 0.15, "the heading is known from the first row"


@pytest.mark.parametrize("names", ["gps", "gps imu", "gps wheel", "gps wheel compass"])
def test_with_other_sensors(names):
    drive = car(60).add("compass", 10, compass(offset=2.0))
    more = {"compass": {"rate": 10, "R": 1e-3}} if "compass" in names else {}
    made = design("vehicle", {"datum": DATUM, **with_sensors(names, (8, 9), **more)})
    live, after = (errors(drive, e) for e in smoothed(made, drive.samples))
    assert rms(after[0]) < 0.8 * rms(live[0])
    assert np.percentile(after[2], 95) < 2
    assert rms(after[1][50:]) < rms(live[1][50:])


def test_the_rows_and_columns_are_the_live_ones_also_across_a_reset(mrkf, tmp_path):
    drive = Drive("vehicle", 40, 5.0)
    for sensor in ("gps", "wheel", "imu"):
        drive.edit(sensor, late(100), 20)
    words = ["replay", write_drive(tmp_path / "drive", drive.samples), "--config", "vehicle"]
    words += flags(saved(tmp_path, "vehicle"))
    for name, more in (("live", []), ("smooth", ["--smooth"])):
        assert mrkf(*words, *more, "-o", tmp_path / f"{name}.csv")[0] == 0
    live, after = (read_csv(tmp_path / f"{name}.csv") for name in ("live", "smooth"))
    assert live.dtype == after.dtype
    np.testing.assert_array_equal(live[["t", "periodic"]], after[["t", "periodic"]])
    assert (live["heading_std"][[0, -190]] > 1).all()
    assert after["heading_std"].max() < 0.15
