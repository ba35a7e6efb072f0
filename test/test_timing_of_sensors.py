"""Fixes that are late, and slow rates that are means."""

from itertools import takewhile

import numpy as np
import pytest
from support.common import NS, design, rms, saved
from support.scenario import Drive
from support.trips import car, late, town, with_means

from mrkf_ros import Measurement, MrkfError, load_config, load_design
from mrkf_ros.config.building import with_changes
from mrkf_ros.design.result import Design
from mrkf_ros.fusion.engine import Engine
from mrkf_ros.simulation.monte_carlo import route_trials
from mrkf_ros.simulation.sensors import simulate

TOWN = {"model.min_speed": 5.5, "model.max_speed": 12}
SLOW = {**TOWN, "sensors.wheel.rate": 1, "sensors.imu.rate": 1, "sensors.imu.R": 2e-6}


def latency(result):
    (found,) = [item for item in result.engine.learned({}) if "latency" in item.label]
    return found


def averaging(kind):
    return {f"sensors.{name}.averaging": kind for name in ("wheel", "imu")}


@pytest.mark.parametrize("std", [0.15, None])
def test_late_fixes_are_learned(std):
    on_time, result = car().run(), car().edit("gps", late(0.6)).run({"model.latency_std": std})
    found = latency(result)
    assert found.value == pytest.approx(0.6, abs=max(0.05, 3 * found.std))
    assert f"set sensors.gps.latency: {found.value:.2f}" in found.advice
    assert result.rms_error(80) < 1.5 * on_time.rms_error(80)
    assert result.health.periodic_share > 0.5
    assert not latency(on_time).advice


def test_late_wheels_leave_the_estimate_on_the_fixes_clock():
    result = car().edit("wheel", late(0.4)).edit("imu", late(0.4)).run()
    assert latency(result).value == pytest.approx(-0.4, abs=0.08)
    assert "set sensors.wheel.latency" in latency(result).advice
    assert result.rms_error(80) < 1.2


def test_the_latency_is_what_a_kalman_filter_with_that_state_finds():
    # On a straight road only the error along it matters: position, scale, GPS bias and latency.
    drive = Drive("vehicle", 100, town, heading=0.0).edit("gps", late(0.1))
    result = drive.run({"model.latency_std": 0})
    x, P = np.zeros(4), np.diag([1e6, 0.02**2, 1.125, 1e2])
    wheel = np.array([s.values[0] for s in drive.samples if s.sensor == "wheel"])
    travel = np.concatenate([[0], np.cumsum(wheel[1:] + wheel[:-1]) / 20])
    fixes = [s.values[:2] for s in drive.samples if s.sensor == "gps"]
    kept = np.exp(-1 / np.array([600, 60]))
    for second in range(99):
        step = 10 * second + 1
        C, east = (
            np.array([1, 0, 1, -wheel[step]]),
            result.engine.projection.frame.project(*fixes[second])[0],
        )
        gain = P @ C / (C @ P @ C + 1.125)
        x, P = x + gain * (east - travel[step] - C @ x), P - np.outer(gain, C @ P)
        A = np.diag([1, *kept, 1])
        A[0, 1] = travel[step + 10] - travel[step]
        x, P = A @ x, A @ P @ A.T + np.diag([0.15**2, *([0.02**2, 1.125] * (1 - kept**2)), 0])
    assert latency(result).value == pytest.approx(x[3], abs=0.5 * P[3, 3] ** 0.5)
    assert latency(result).std == pytest.approx(P[3, 3] ** 0.5, rel=0.2)


def test_fixes_with_a_long_latency_may_come_first():
    drive = car(20).edit("gps", late(1.4)).drop("wheel", 0, 1.5).drop("imu", 0, 1.5)
    drive.samples = [sample._replace(receipt_ns=None) for sample in drive.samples]
    counts = drive.run({"sensors.gps.latency": 1.4}).counts
    assert not any("clock_offset" in own or "stray_stamp" in own for own in counts.values())


def test_a_new_latency_in_the_config_replaces_the_learned_one():
    result = car(100).edit("gps", late(0.6)).run()
    made = design("vehicle")
    result.engine.retune(
        Design(with_changes(made.config, {"sensors.gps.latency": 0.6}), made.bands, made.further)
    )
    assert latency(result).value == 0


@pytest.mark.parametrize(("kind", "lead"), [("trailing", 0), ("centred", 0.5), ("leading", 1)])
@pytest.mark.slow
def test_means_carry_an_outage_that_instants_cannot(kind, lead):
    drive = car(190).drop("gps", 70, 100).drop("gps", 160, 190)
    drive = with_means(with_means(drive, "wheel", lead), "imu", lead % 1)
    kinds = averaging(kind) | {"sensors.imu.averaging": "centred" if lead % 1 else "trailing"}
    result, instants = (drive.run(designed=SLOW | own) for own in (kinds, averaging("none")))
    for start, end in ((70, 100), (160, 187)):
        assert result.worst_error(start, end) < min(5, 0.5 * instants.worst_error(start, end))
        assert result.error(end - 1) < 2 * np.hypot(*result.at(end - 1).std[:2])
    assert result.health.periodic_share > 0.4
    assert not result.health.faults.all
    assert len(result.at(139).state) == len(result.engine.config.states) == 10


def test_a_lost_mean_does_no_lasting_harm():
    drive = with_means(with_means(car(), "wheel"), "imu")
    drive.drop("wheel", 60, 63).drop("imu", 82, 83).drop("gps", 110, 140)
    result = drive.run(designed=SLOW | averaging("trailing"))
    assert result.worst_error(50, 110) < 3
    assert result.error(139) < 3 * np.hypot(*result.at(139).std[:2])
    assert not result.health.faults.all


@pytest.mark.slow
def test_simulated_means_are_consistent():
    made = design("vehicle", SLOW | averaging("trailing"))
    trials = route_trials(made, range(4), steps=1200, discard=150)
    assert 0.85 < trials.coverage <= 1
    assert not trials.faults


def test_a_simulated_mean_sums_to_the_travel():
    config = load_config("vehicle", SLOW | averaging("trailing") | {"sensors.wheel.R": 1e-8})
    items = [item for _, item in takewhile(lambda entry: entry[0] <= 20 * NS, simulate(config, 0))]
    means = [i.values[0] for i in items if isinstance(i, Measurement) and i.sensor == "wheel"]
    truth = np.array([item.state for item in items if not isinstance(item, Measurement)])
    shown = truth[:, 3] / truth[:, 6]
    assert rms(means[1:] - (shown[1:] + shown[:-1]).reshape(-1, 10).mean(axis=1) / 2) < 1e-3


def test_a_design_without_means_keeps_its_gains_on_the_shipped_config(tmp_path):
    path = saved(tmp_path, "vehicle", SLOW | averaging("none"))["design.file"]
    loaded = load_design(path, load_config("vehicle", SLOW))
    assert loaded.gains.shape[1] == 10
    assert design("vehicle", SLOW).gains.shape[1] == 12
    assert list(Engine(loaded).run_through(with_means(car(20), "wheel").samples))


@pytest.mark.parametrize("sensor", ["gps", "imu"])
def test_averaging_is_refused_where_it_means_nothing(sensor):
    with pytest.raises(MrkfError, match=rf"sensors\.{sensor}\.averaging .* Remove it"):
        load_config("vehicle", {f"sensors.{sensor}.averaging": "trailing"})
