"""The vehicle's design: it succeeds, is kept, suggests what works, and promises what is true."""

import re

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from support import reference
from support.common import design
from support.outages import measured_outlook

from benchmarks.design_sweep import vehicle
from mrkf_ros import MrkfError, design_filter, load_config, save_design
from mrkf_ros.design import cache

ONE_BAND = {"model.min_speed": 9, "model.max_speed": 10, "model.latency_std": 0}


@pytest.mark.parametrize("seed", [*range(10), 28])
@pytest.mark.slow
def test_an_ordinary_vehicle_gets_gains_and_a_proof(seed):
    (band,) = design_filter(load_config("vehicle", vehicle(seed, one_band=True))).bands
    assert band.certificate.spectral_radius < 1
    assert band.envelope.yaw_rate > 0


def detuned(seed, speeds):
    """Returns a random vehicle's design for one band, its Riccati gain, and its cost over that."""
    limits = {"model.min_speed": speeds[0], "model.max_speed": speeds[1]}
    made = design_filter(load_config("vehicle", vehicle(seed, one_band=False) | limits))
    system = made.typical.certificate.system
    (best,) = reference.riccati_gains(system.A, system.Q, system.C, system.R, system.present)
    least = np.trace(solve_discrete_are(system.A.T, system.C.T, system.Q, system.R))
    return made, best, made.typical.certificate.trace / least


def test_gains_hold_at_the_top_of_a_band_where_the_best_overcorrect():
    """Seldom read and precise, a velocity gets gains that leave no margin for a higher speed."""
    made, best, cost = detuned(28, (20, 29))
    top = made.config.model.scheduled.system([max(made.typical.envelope.speeds)] * 2)
    assert np.abs(np.linalg.eigvals(top.A - best @ top.C)).max() > 1
    assert np.abs(np.linalg.eigvals(top.A - made.gains[0] @ top.C)).max() < 1
    assert cost < 1.15


def test_precise_fixes_alone_get_a_proof_by_allowing_for_sideways_slip():
    made, best, cost = detuned(197, (5.7, 8))
    assert made.typical.envelope.X is not None
    assert not np.allclose(made.gains[0], best, rtol=0.05)
    assert cost < 1.2


def test_a_long_frame_has_the_riccati_gains_and_a_proof_at_every_slot():
    made = design_filter(
        load_config(
            "vehicle",
            {**ONE_BAND, "dt": 0.04, "model.gyro_bias_time": 30, "model.wheel_scale_time": 30},
        )
    )
    certificate, envelope = made.typical.certificate, made.typical.envelope
    system, X = certificate.system, envelope.X
    expected = reference.riccati_gains(system.A, system.Q, system.C, system.R, system.present)
    np.testing.assert_allclose(certificate.L, expected, rtol=1e-3, atol=1e-6)
    rng = np.random.default_rng(0)
    for slot in list(range(system.period)) * 8:
        turn = rng.uniform(-1, 1) * envelope.yaw_rate * 0.04
        A = made.config.model.error_model.transition(
            rng.uniform(*envelope.speeds), 0.0, np.cos(turn), np.sin(turn)
        )[0]
        F = A - certificate.L[slot] @ system.C_k[slot]
        np.linalg.cholesky(X[slot] - F.T @ X[(slot + 1) % system.period] @ F)


@pytest.mark.parametrize("asked", [{"design.pole_radius": 0.9}, {"design.l2_gain": 0.5}])
@pytest.mark.slow
def test_a_suggested_constraint_passes_the_whole_check(asked):
    speeds = {"model.min_speed": 9, "model.max_speed": 15, "sensors.gps.rate": 5}
    with pytest.raises(MrkfError, match="value that works") as refusal:
        design_filter(load_config("vehicle", speeds | asked))
    ((name, value),) = re.findall(
        r"For (\S+), one value that works is ([\d.]*\d)", str(refusal.value)
    )
    made = design_filter(load_config("vehicle", {**speeds, name: float(value)}))
    achieved = max(band.certificate.constraints[0].achieved for band in made.bands)
    assert (name, achieved <= float(value)) == (*asked, True)


@pytest.mark.slow
def test_the_promised_accuracy_and_drift_are_met():
    made = design("vehicle", {**ONE_BAND, "sensors.imu.rate": 10, "sensors.imu.R": 2e-5})
    (row,) = made.report()["outlook"]
    measured = measured_outlook(made, row["speed"], range(8), 150, (10, 30))
    promised = [row["position"], row["heading"], row["drift"]["10"], row["drift"]["30"]]
    assert measured == pytest.approx(promised, rel=0.3)


def test_a_stale_damaged_or_unusable_cache_does_no_harm(tmp_path, monkeypatch):
    monkeypatch.setenv("MRKF_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "_WORTH_KEEPING", 0)
    config = load_config("vehicle", ONE_BAND)
    gains = cache.cached_design(config).gains
    (path,) = tmp_path.iterdir()
    good, inode = path.read_text(), path.stat().st_ino
    np.testing.assert_array_equal(cache.cached_design(config).gains, gains)
    assert path.stat().st_ino == inode, "it was read, and not written again"
    for spoil in (
        lambda: path.write_text(good[: len(good) // 2]),
        lambda: path.write_bytes(b"\xff\0\x80" * 9),
        lambda: save_design(design("vehicle", {**ONE_BAND, "sensors.gps.R": 9}), path),
    ):
        spoil()
        np.testing.assert_array_equal(cache.cached_design(config).gains, gains)
        assert path.read_text() == good
    monkeypatch.setenv("MRKF_CACHE", str(path / "no folder"))
    np.testing.assert_array_equal(cache.cached_design(config).gains, gains)
