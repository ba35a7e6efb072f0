"""The certificates hold for the step that really runs, by finite differences of that step."""

import json
import math

import numpy as np
import pytest
from support.common import ROOT, design
from support.scenario import Drive

from mrkf_ros import Estimator, load_config, load_design
from mrkf_ros.filter.step import Filter
from mrkf_ros.fusion.engine import Engine
from mrkf_ros.models.vehicle.layout import ACCELERATION, HEADING, SCALE, SPEED, YAW_RATE
from mrkf_ros.sensors.readings import Readings

CONFIGS = {
    "shipped": {},
    "a second a step, RTK and no gyro": {
        "dt": 1.0,
        "sensors.names": ["gps", "wheel"],
        "sensors.gps.R": 4e-4,
        "model.max_speed": 5,
    },
    "a lever arm": {
        "sensors.gps.lever_arm": [0.8, -0.3],
        "model.min_speed": 4,
        "model.max_speed": 8,
    },
    "a lateral speed": {
        "sensors.wheel.measures": ["speed", "lateral_speed"],
        "sensors.wheel.R": [0.01, 0.001],
        "model.max_speed": 1,
    },
}


def closed_loop(filter_, made, index, slot, speed, yaw_rate=0.0, scale=0.0, acceleration=0.0):
    """Returns ∂e(k+1)/∂e(k) of a step on a band's gains, at these mean rates over the step."""
    plant, model, certificate = filter_.plant, made.config.model, made.bands[index].certificate
    truth = plant.start()
    truth.accept_heading()
    x = truth.x
    x[HEADING], x[SCALE], x[ACCELERATION], x[YAW_RATE] = 0.7, scale, acceleration, 1.0
    gained, share = model.equations.mean_rates(x)
    x[SPEED], x[YAW_RATE] = speed - gained, yaw_rate / share
    if side := model.equations.layout.sideways:
        x[side] = 0.099 * made.bands[index].envelope.speeds[0] * (-1) ** slot
    truth.P, truth.band, truth.aided = certificate.P[slot].copy(), index, True
    truth.acquired = frozenset(range(len(model.channels)))
    truth.valid_until = (math.inf,) * len(model.channels)
    y = [value for kind in model.kinds for value in kind.predict(x, 0.0)]
    present = {i: 0.0 for i, channel in enumerate(model.channels) if slot in channel.slots}
    readings = Readings(slot, y, present, {}, (), True)

    def after(error):
        prior = truth.copy()
        prior.x = plant.corrected(x, error.tolist())
        outcome, ahead = filter_.step(prior, readings, ())
        assert outcome.periodic
        assert outcome.state.band == index
        return ahead.x

    sizes, true_next = 1e-5 * np.sqrt(truth.P.diagonal()), after(np.zeros(len(x)))
    columns = [
        np.subtract(*(plant.smoothing.difference(true_next, after(s * step)) for s in (1, -1)))
        for step in np.diag(sizes)
    ]
    return np.transpose(columns) / (2 * sizes)


def assert_it_decreases(X, X_next, F):
    np.linalg.cholesky(X - F.T @ X_next @ F)


@pytest.mark.parametrize("name", CONFIGS)
@pytest.mark.slow
def test_each_band_is_proved_for_the_running_step(name):
    made, rng = design("vehicle", CONFIGS[name]), np.random.default_rng(0)
    filter_ = Filter(made)
    for index, band in enumerate(made.bands):
        envelope, (low, high) = band.envelope, band.envelope.speeds
        for slot in list(range(made.period)) * max(1, 10 // made.period):
            speed = rng.choice([1.001 * low, 0.999 * high, rng.uniform(low, high)])
            turn, scale = 0.999 * rng.choice([-1, 1, rng.uniform(-1, 1)], 2)
            rates = speed, turn * envelope.yaw_rate, scale * envelope.wheel_scale
            F = closed_loop(filter_, made, index, slot, *rates, 0.2 * rng.normal())
            assert_it_decreases(envelope.X[slot], envelope.X[(slot + 1) % made.period], F)


def test_the_switches_between_bands_are_proved_for_the_running_step():
    made, rng = design("vehicle"), np.random.default_rng(0)
    filter_, proof = Filter(made), made.further.switching
    lateral = np.array([state.lateral for state in made.config.model.equations.layout.all])

    def X(speed, slot):
        shares = [np.interp(speed, proof.knots, own) for own in np.eye(len(proof.knots))]
        return np.tensordot(shares, proof.X[:, slot % made.period], 1)

    for index, band in enumerate(made.bands):
        low, high = band.envelope.speeds
        for slot in range(made.period):
            speed = rng.choice([1.001 * low, 0.999 * high, rng.uniform(low, high)])
            scale = rng.choice([-1, 1]) * proof.wheel_scale
            F = closed_loop(filter_, made, index, slot, speed, scale=scale)
            after = X(speed + rng.choice([-1, 1]) * proof.acceleration * 0.1, slot + 1)
            assert np.abs(F[np.ix_(lateral, ~lateral)]).max() < 1e-6
            for block in (np.ix_(part, part) for part in (lateral, ~lateral)):
                assert_it_decreases(X(speed, slot)[block], after[block], F[block])


def test_the_covariance_stays_bounded_however_the_two_gains_take_turns():
    """B_k = c X_k⁻¹ has F B_k Fᵀ + W ⪯ B_{k+1}, so P ⪯ α B holds on. See docs/method.md."""
    made = design("vehicle", {"model.min_speed": 9, "model.max_speed": 10, "model.latency_std": 0})
    (band,), model, rng = made.bands, made.config.model.error_model, np.random.default_rng(0)
    B, L, system = np.linalg.inv(band.envelope.X), band.certificate.L, band.certificate.system
    steps, c = [], 0.0
    drive = Drive("vehicle", 120, 9.5, lambda t: 0.1 * np.sin(t / 6))
    list(Engine(made, observer=steps.append).run_through(drive.samples))
    filters, prior, sizes, used = (
        (Filter(made), Filter(made, periodic=False)),
        steps[800].prior,
        [],
        [],
    )

    def largest(P, bound):
        return np.linalg.eigvals(np.linalg.solve(bound, P)).real.max()

    for step in steps[800:-5]:
        k, (A, Q) = step.readings.slot, model.linearised(prior)
        F, W = A - L[k] @ system.C, Q + L[k] @ system.R @ L[k].T
        c = max(c, largest(W, B[(k + 1) % 10] - F @ B[k] @ F.T))
        sizes.append(largest(prior.P, B[k]))
        outcome, prior = filters[rng.integers(2)].step(prior, step.readings, ())
        used.append(outcome.periodic)
        assert outcome.proved
        assert largest(prior.P, B[(k + 1) % 10]) <= max(sizes[-1], c) * (1 + 1e-6)
    assert 0.4 < np.mean(used) < 0.6


def test_a_constrained_design_keeps_its_gains_on_the_drive():
    changes = {"design.pole_radius": 0.9}
    made, steps = design("car", changes), []
    list(Engine(made, observer=steps.append).run_through(Drive("car").drop("gps", 30, 31).samples))
    off_schedule = [step.number for step in steps[20:] if not step.outcome.periodic]
    assert off_schedule == list(range(300, 310))


def test_the_proved_share_leaves_out_an_outage_and_a_tight_turn():
    def share(drive):
        return drive.run({"model.latency_std": 0}).health.proved_share

    assert share(Drive("vehicle", 100)) > 0.95
    assert share(Drive("vehicle", 100).drop("gps", 40, 70)) == pytest.approx(0.69, abs=0.03)
    turning = Drive("vehicle", 100, 3.0, lambda t: 0.9 * (50 < t < 70))
    assert share(turning) == pytest.approx(0.77, abs=0.04)


def test_a_saved_design_whose_proof_no_longer_holds_says_so_and_runs_on():
    path = ROOT / "test/data/highway_6ea1ebc.json"
    loaded, warnings = load_design(path, load_config(path.with_suffix(".yaml"))), []
    estimator = Estimator(loaded, warnings.append)
    drive = Drive("vehicle", 100, 30.0).drop("gps")
    for sample in drive.add("gps", 2, lambda now, noise: now.position + noise).samples:
        estimator.add(sample)
    assert "proof does not hold" in warnings[0]
    assert warnings[0] in json.dumps(loaded.report(), ensure_ascii=False)
    assert estimator.periodic_share > 0.9
