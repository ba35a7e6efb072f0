"""The designed gains run the drive, honestly, and are proved while the speed changes."""

import json

import numpy as np
import pytest
from support.common import NS, design, rms, saved
from support.scenario import DATUM, T0, Drive

from mrkf_ros import MrkfError, load_config, load_design
from mrkf_ros.design.storage import _checksum
from mrkf_ros.fusion.engine import Engine

ONE_BAND = {"model.min_speed": 9, "model.max_speed": 10, "model.latency_std": 0}
MOWER = {"sensors.gps.R": 0.01, "model.max_speed": 0.7}


def weaving(t):
    return 0.03 * np.sin(t / 6)


@pytest.mark.parametrize(
    ("speed", "lever_arm"), [(0.3, 0), (-0.3, 0), (-0.6, 0.4)], ids=["mower", "back", "back, arm"]
)
def test_they_run_a_slow_drive_as_well_as_the_exact_recursion(speed, lever_arm):
    drive = Drive("vehicle", 200, speed, weaving, gps_std=0.1, lever_arm=lever_arm)
    designed = MOWER | ({"sensors.gps.lever_arm": [lever_arm, 0]} if lever_arm else {})
    result = drive.run({"datum": DATUM}, designed)
    exact = list(Engine(design("vehicle", designed), periodic=False).run_through(drive.samples))
    truth = np.array([place for place, _ in drive.truth[::5]])
    ours, theirs = (
        rms((np.array([complex(*e.state[:2]) for e in run[:2000]]) - truth)[300:])
        for run in (result.estimates, exact)
    )
    assert result.health.overall_share >= 0.75
    assert ours <= 1.05 * theirs


def steps_of(made, samples, **options):
    steps = []
    list(Engine(made, observer=steps.append, **options).run_through(samples))
    return steps


def test_a_step_counts_only_if_it_applies_the_designed_gain():
    """Moving a fix must move the next prediction by L_k times that, though P has not settled."""
    made, drive = design("vehicle", ONE_BAND), Drive("vehicle", 40, 9.5, heading=0.0)
    steps, certificate = steps_of(made, drive.samples), made.typical.certificate
    k = next(s.number for s in steps if s.outcome.periodic and s.readings.slot == 0)
    assert steps[k].before[0].prior.belief.P[2, 2] > 1.05 * certificate.P[0, 2, 2]

    def further_north(sample):
        return sample._replace(values=(sample.values[0] + 0.5 / 111_195, *sample.values[1:]))

    t = (steps[k].stamp - T0) / NS
    moved = steps_of(made, drive.edit("gps", further_north, t - 0.01, t + 0.01).samples)
    before, after = (np.array(run[k + 1].before[0].prior.belief.x) for run in (steps, moved))
    np.testing.assert_allclose((after - before)[1:3], 0.5 * certificate.L[0, 1:3, 1], rtol=0.01)


def test_their_covariance_never_claims_more_than_the_best_filter_knows():
    made = design("vehicle", ONE_BAND)
    drive = Drive("vehicle", 100, 9.5, weaving).drop("gps", 50, 60)
    ours, best = (steps_of(made, drive.samples, periodic=on) for on in (True, False))
    tables = made.typical.certificate.P_filtered
    carried = [
        (own.outcome.filtered.P.diagonal() / other.outcome.filtered.P.diagonal())[:3]
        for own, other in zip(ours, best, strict=True)
        if own.outcome.periodic
        and not np.array_equal(own.outcome.filtered.P, tables[own.readings.slot])
    ]
    assert len(carried) > 100
    assert 0.99 < np.min(carried) < np.mean(carried) < 1.1
    assert not any(step.outcome.periodic for step in ours[501:600]), "an outage is off schedule"


def test_the_proof_across_bands_holds_on_any_allowed_change_of_speed():
    """By brute force, without the convexity argument that the product's own check rests on."""
    made, rng = design("vehicle"), np.random.default_rng(0)
    proof, dynamics = made.further.switching, made.config.model.dynamics
    lateral = np.array([state.lateral for state in dynamics.states.all])
    assert made.report()["across_bands"]["acceleration"] == proof.acceleration == 2

    def X(speed, slot):
        shares = [np.interp(speed, proof.knots, own) for own in np.eye(len(proof.knots))]
        return np.tensordot(shares, proof.X[:, slot % made.period], 1)

    for band in made.bands:
        (low, high), L = band.envelope.speeds, band.certificate.L
        for speed in [low, high, *rng.uniform(low, high, 6)]:
            system = made.config.model.scheduled.system((speed, speed))
            for slot, change in zip(
                range(20), [-1, 1] * 5 + [*rng.uniform(-1, 1, 10)], strict=True
            ):
                F = system.A - L[slot % 10] @ system.C_k[slot % 10]
                after = X(speed + change * proof.acceleration * 0.1, slot + 1)
                assert not F[np.ix_(lateral, ~lateral)].any()
                for block in (np.ix_(part, part) for part in (lateral, ~lateral)):
                    np.linalg.cholesky(after[block])
                    np.linalg.cholesky(X(speed, slot)[block] - F[block].T @ after[block] @ F[block])


@pytest.mark.parametrize(
    "spoil",
    [
        lambda band: band["across_bands"].update(acceleration=200.0),
        lambda band: band["across_bands"]["lyapunov"].reverse(),
        lambda band: band["optional_bands"][0].update(yaw_rate=2.5),
    ],
)
def test_a_false_further_proof_is_refused_despite_a_good_checksum(tmp_path, spoil):
    saved(tmp_path, "vehicle")
    content = json.loads((path := tmp_path / "design.json").read_text())
    spoil(content["bands"][0])
    content["sha256"] = _checksum({key: content[key] for key in ("model", "goal", "bands")})
    path.write_text(json.dumps(content))
    with pytest.raises(MrkfError, match=r"proof .* does not hold"):
        load_design(path, load_config("vehicle"))
