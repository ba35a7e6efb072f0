"""The designed gains run the drive, and honestly."""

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
@pytest.mark.slow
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
    made, drive = design("vehicle", ONE_BAND), Drive("vehicle", 70, 9.5, heading=0.0)
    steps, certificate = steps_of(made, drive.samples), made.typical.certificate
    k = next(s.number for s in steps if s.outcome.periodic and s.readings.slot == 0)
    assert steps[k].prior.P[2, 2] > 1.05 * certificate.P[0, 2, 2]

    def further_north(sample):
        return sample._replace(values=(sample.values[0] + 0.5 / 111_195, *sample.values[1:]))

    t = (steps[k].stamp - T0) / NS
    moved = steps_of(made, drive.edit("gps", further_north, t - 0.01, t + 0.01).samples)
    before, after = (np.array(run[k + 1].prior.x) for run in (steps, moved))
    np.testing.assert_allclose((after - before)[1:3], 0.5 * certificate.L[0, 1:3, 1], rtol=0.01)


def test_their_covariance_never_claims_more_than_the_best_filter_knows():
    made = design("vehicle", ONE_BAND)
    drive = Drive("vehicle", 100, 9.5, weaving).drop("gps", 50, 60)
    ours, best = (steps_of(made, drive.samples, periodic=on) for on in (True, False))
    carried = [
        (own.outcome.filtered().P.diagonal() / other.outcome.filtered().P.diagonal())[:3]
        for own, other in zip(ours, best, strict=True)
        if own.outcome.periodic
    ]
    assert len(carried) > 100
    assert 0.99 < np.min(carried) < np.mean(carried) < 1.1
    assert not any(step.outcome.periodic for step in ours[501:600]), "an outage is off schedule"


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
