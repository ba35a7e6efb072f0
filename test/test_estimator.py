"""The estimator against a textbook Kalman filter, and off the grid."""

from dataclasses import replace
from itertools import takewhile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2
from support import reference
from support.common import NS, design, rms
from support.scenario import Drive

from mrkf_ros import Estimator, Measurement, MrkfError
from mrkf_ros.config.building import with_changes
from mrkf_ros.filter.gate import chi_square_limit
from mrkf_ros.fusion.engine import Engine
from mrkf_ros.simulation.sensors import Truth, simulate


def simulated(config, seconds, seed=3):
    items = [item for _, item in takewhile(lambda e: e[0] < seconds * NS, simulate(config, seed))]
    truth = np.array([item.state for item in items if isinstance(item, Truth)])
    return truth, [item for item in items if isinstance(item, Measurement)]


def run(made, samples):
    estimator = Estimator(made)
    estimates = [estimate for sample in samples for estimate in estimator.add(sample)]
    return estimator, estimates + estimator.finish()


def test_follows_the_kalman_filter_through_an_outage():
    _, samples = simulated(design("car").config, 60)
    samples = [s for s in samples if s.sensor != "gps" or not 20 * NS <= s.stamp_ns < 35 * NS]
    _, estimates = run(design("car"), samples)
    assert [e.stamp_ns for e in estimates] == [k * NS // 10 for k in range(600)]
    for estimate, (x, P) in list(zip(estimates, reference.car_kalman(samples, 600), strict=True))[
        10:
    ]:
        np.testing.assert_allclose(estimate.state, x, atol=0.02)
        np.testing.assert_allclose(estimate.std, np.sqrt(P.diagonal()), rtol=0.011)
    assert [estimates[k].mode for k in (10, 190, 300, 590)] == ["exact", "periodic"] * 2


@pytest.mark.parametrize("goal", [{}, {"design.pole_radius": 0.8, "design.refine": False}])
def test_on_schedule_it_is_the_papers_recursion(goal):
    made = design("car", goal)
    _, samples = simulated(made.config, 40)
    steps = []
    list(Engine(made, observer=steps.append).run_through(samples))
    x = np.array(steps[100].prior.x)
    for k in range(100, 399):
        now = {s.sensor: s.values[0] for s in samples if s.stamp_ns == k * NS // 10}
        innovation = np.array([now.get("gps", 0), now["wheel"]]) - x[:2]
        x = reference.CAR_A @ x + reference.CAR_B * now["input"] + made.gains[k % 10] @ innovation
        np.testing.assert_allclose(steps[k + 1].prior.x, x, atol=1e-9)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"sensors.gps.rate": 4},
        {"sensors.gps.offset": 3, "sensors.wheel.rate": 5},
        {"simulator.dropouts": 0.2},
        {"simulator.outliers": 0.01},
        {"design.pole_radius": 0.85},
    ],
)
@pytest.mark.slow
def test_the_stated_accuracy_is_the_true_one(changes):
    made = design("car", changes)
    truth, samples = simulated(made.config, 1200)
    estimates = run(made, samples)[1][100:]
    errors = np.array([(e.state - truth[e.stamp_ns * 10 // NS]) / e.std for e in estimates])
    assert [rms(column) for column in errors.T] == pytest.approx([1, 1, 1], abs=0.12)


@given(st.sampled_from(["car", "vehicle"]), st.integers(0, 1000), st.floats(0.05, 0.95))
@pytest.mark.slow
def test_shuffled_arrival_gives_the_in_order_result(name, seed, longest_delay):
    made = design(name)
    config = with_changes(made.config, {"simulator.jitter": 0.02, "simulator.dropouts": 0.02})
    _, samples = simulated(config, 14, seed)
    delays = np.random.default_rng(seed).uniform(0, longest_delay * NS, len(samples))
    shuffled = [samples[i] for i in np.argsort(np.array([s.stamp_ns for s in samples]) + delays)]
    finals = []
    for order in (samples, shuffled):
        steps = []
        stamps = [e.stamp_ns for e in Engine(made, observer=steps.append).run_through(order)]
        assert stamps == sorted(set(stamps))
        finals.append([(step.stamp, step.outcome.state.x) for step in steps][:135])
    assert finals[0] == finals[1]


def straight(gps_times, wheel_times, speed=20.0):
    samples = [Measurement("gps", round(t * NS), (speed * t,)) for t in gps_times]
    samples += [Measurement("wheel", round(t * NS), (speed,)) for t in wheel_times]
    return sorted(samples, key=lambda sample: sample.stamp_ns)


@pytest.mark.parametrize("wheel_interval", [0.1, 0.1003, 0.0997, 0.012])
@pytest.mark.parametrize("gps_interval", [1.0, 1.002, 0.998])
@pytest.mark.slow
def test_the_frame_follows_drifting_and_jittering_sensors(gps_interval, wheel_interval):
    rng = np.random.default_rng(0)
    gps = 0.347 + np.arange(300) * gps_interval + rng.uniform(-0.045, 0.045, 300)
    wheel = np.arange(0, 299, wheel_interval)
    estimator, estimates = run(
        design("car"), straight(gps, wheel + rng.uniform(0, 0.005, len(wheel)))
    )
    assert max(abs(e.state[0] - 20 * e.stamp_ns / NS) for e in estimates[10:]) < 1e-3
    assert estimator.periodic_share > 0.9


def test_the_frame_relocks_after_the_receiver_restarts():
    samples = straight([*range(20), *np.arange(25.5, 60)], np.arange(0, 60, 0.1))
    assert {estimate.mode for estimate in run(design("car"), samples)[1][400:590]} == {"periodic"}


def test_it_never_waits_for_gps():
    estimator = Estimator(design("car"))
    for sample in straight(range(10), np.arange(0, 15, 0.1)):
        published = [estimate.stamp_ns for estimate in estimator.add(sample)]
        assert published == [sample.stamp_ns] * (sample.sensor == "wheel")


def test_estimates_are_causal():
    _, samples = simulated(design("vehicle").config, 30)
    whole, part = (
        run(design("vehicle"), s)[1]
        for s in (samples, [s for s in samples if s.stamp_ns <= 20.06 * NS])
    )
    assert [e.state for e in whole[:201]] == [e.state for e in part[:201]]


def test_a_start_far_from_zero():
    samples = [
        s._replace(values=(s.values[0] + 5e6 * (s.sensor == "gps"),))
        for s in straight(np.arange(0.5, 9), np.arange(0, 9, 0.1))
    ]
    assert run(design("car"), samples)[0].latest.state == pytest.approx(
        [5e6 + 178, 20, 0], abs=1e-3
    )


@pytest.mark.parametrize("name", ["car", "vehicle"])
def test_new_gains_take_over_without_a_jump(name):
    drive = Drive(name, 90)
    before = drive.run()
    engine, half = Engine(design(name)), len(drive.samples) // 3 + 7
    estimates = [e for sample in drive.samples[:half] for e in engine.add(sample)]
    engine.retune(design(name, {"sensors.gps.rate": 2.5}))
    estimates += [e for sample in drive.samples[half : 2 * half] for e in engine.add(sample)]
    engine.retune(design(name))
    estimates += engine.run_through(drive.samples[2 * half :])
    assert [e.stamp_ns for e in estimates] == list(before.stamps)
    assert np.abs([e.state[0] for e in estimates] - before.states[:, 0]).max() < 0.5
    assert estimates[-5].mode == "periodic"


def test_a_learned_track_keeps_its_sign_when_the_car_comes_back():
    drive = Drive("car", 60, speed=lambda t: 5 * np.cos(t / 10), gps_std=0.3)
    result = drive.run()
    assert result.at(45).state[0] == pytest.approx(50 * np.sin(4.5), abs=1)


def test_a_given_track():
    made = design("car")
    config = with_changes(made.config, {"datum": [48.1, 11.5], "track_bearing": 270})
    drive = Drive("car", 10, heading=np.pi, start=-500 + 40j)
    assert run(replace(made, config=config), drive.samples)[0].latest.state[0] == pytest.approx(
        599, abs=1.5
    )


def test_an_unknown_sensor_is_named():
    with pytest.raises(MrkfError, match="Did you mean wheel"):
        Estimator(design("car")).add(Measurement("wheels", 0, (1.0,)))


@pytest.mark.parametrize("rows", [1, 2, 3, 8])
def test_the_gate_is_the_chi_square_quantile(rows):
    assert chi_square_limit(0.9999, rows) == pytest.approx(chi2.ppf(0.9999, rows))
