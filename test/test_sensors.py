"""Headings, velocities, several receivers, and no wheels."""

import json

import numpy as np
import pytest
from support.bags import write_drive
from support.common import NS, ROOT, design, flags, read_csv, rms, saved
from support.scenario import Drive, compass, doppler, with_sensors

from mrkf_ros.fusion.engine import Engine
from mrkf_ros.sensors.measurement import ABSENT
from mrkf_ros.simulation.monte_carlo import route_trials

COMPASS = {"measures": ["heading"], "rate": 10, "R": 0.03**2}
LEARNED = with_sensors("gps wheel imu compass", (4, 5), compass=COMPASS)
GIVEN = {**LEARNED, "sensors.compass.heading_offset": 0.5}
NO_GYRO = with_sensors("gps wheel compass", (4, 5), compass=COMPASS)
VELOCITY = {"measures": ["velocity"], "rate": 5, "R": 0.01}
DOPPLER = with_sensors("gps wheel imu doppler", (4, 5), doppler=VELOCITY)
REAR = {"measures": ["position"], "rate": 2, "R": 0.25, "lever_arm": [-2, 0], "latency": 0.2}
TWO_RECEIVERS = with_sensors("gps wheel imu rear", (4, 5), rear=REAR)


def weaving(t):
    return 0.2 * np.sin(t / 4)


def pulling_away(t):
    return np.clip(t - 10, 0, 5)


@pytest.mark.parametrize("heading", [0.3, np.pi, -2.0])
@pytest.mark.parametrize(
    ("designed", "offset", "stated"), [(LEARNED, 0, 0.11), (NO_GYRO, 0, 0.11), (GIVEN, 0.5, 0.01)]
)
def test_a_parked_robot_with_a_compass_knows_its_heading(designed, offset, stated, heading):
    drive = Drive("vehicle", 10, 0.0, heading=heading).add("compass", 50, compass(offset))
    result = drive.run(designed=designed)
    assert result.at(9).mode == "standstill"
    assert result.heading_error(9) < 0.04
    assert 0.85 * stated * (designed is not GIVEN) < result.at(9).std[2] < stated


@pytest.mark.parametrize("designed", [LEARNED, NO_GYRO])
@pytest.mark.parametrize("offset", [0.0, 0.15, -0.5, np.pi / 2, 3.0])
@pytest.mark.slow
def test_a_heading_offset_is_learned(designed, offset):
    drive = Drive("vehicle", 80, pulling_away, lambda t: weaving(t) * (t > 15))
    result = drive.add("compass", 10, compass(offset)).run(designed=designed)
    assert result.state(79, "compass_heading_offset") == pytest.approx(offset, abs=0.02)
    assert result.worst_error(20) < 2.5
    assert all(result.heading_error(t) < 3.5 * result.at(t).std[2] for t in range(16, 80))
    assert result.at(79).mode == "periodic"


def test_an_imu_with_orientation_alone_carries_through_a_spin_and_an_outage():
    drive = Drive("vehicle", 100, lambda t: 5 * (not 50 < t < 56), lambda t: 1.5 * (52 < t < 54))
    result = drive.add("compass", 10, compass()).drop("gps", 45, 75).run(designed=NO_GYRO)
    assert result.heading_error(55) < 0.1
    assert result.worst_error(45) < 4


def two_receivers(seconds=90):
    def late(sample):
        return sample._replace(
            stamp_ns=sample.stamp_ns + NS // 5, receipt_ns=sample.stamp_ns + NS // 5
        )

    drive = Drive("vehicle", seconds, 5.0, weaving)
    return drive.add("rear", 2, lambda now, noise: now.at(-2) + 0.35 * noise).edit("rear", late)


@pytest.mark.parametrize(("stopped", "limit"), [("gps", 0.7), ("rear", 2.0)])
def test_a_second_receiver_carries_on_when_the_first_stops(stopped, limit):
    result = two_receivers(150).drop(stopped, 60).run(designed=TWO_RECEIVERS)
    assert result.at(59.3).mode == "periodic"
    assert result.worst_error(15, 60) < 0.7
    assert result.worst_error(60) < limit
    assert max(result.at(149).std[:2]) < limit
    assert result.health.resets == 0


def test_a_receiver_that_starts_late_does_not_replace_the_position():
    result = two_receivers().drop("gps", 0, 40).run(designed=TWO_RECEIVERS)
    assert result.worst_error(15) < 0.7


def test_new_states_and_columns_go_after_the_old_ones(mrkf, tmp_path):
    drive = write_drive(tmp_path / "drive", two_receivers(5).samples, rear="lat,lon,alt")
    words = flags(saved(tmp_path, "vehicle", TWO_RECEIVERS))
    assert mrkf("replay", drive, "--config", "vehicle", *words, "-o", tmp_path / "out.csv")[0] == 0
    old = json.loads((ROOT / "test/data/program_v1.json").read_text())["states"]
    assert list(read_csv(tmp_path / "out.csv").dtype.names) == [
        *("t", *old, *(f"{state}_std" for state in old), "latitude", "longitude", "periodic"),
        *("rear_bias_x", "rear_bias_y", "rear_bias_x_std", "rear_bias_y_std"),
    ]


@pytest.mark.parametrize("speed", [4.5, -4.5])
def test_a_velocity_gives_the_heading_at_once(speed):
    drive = Drive("vehicle", 80, speed, weaving, gps_std=1.5).add("doppler", 5, doppler())
    result = drive.run(designed=DOPPLER)
    assert result.heading_error(1.5) < 0.05
    assert result.at(79).mode == "periodic"
    full = list(Engine(design("vehicle", DOPPLER), periodic=False).run_through(drive.samples))
    assert np.abs(result.states[:, :2] - [estimate.state[:2] for estimate in full]).max() < 0.4
    assert max(result.heading_error(t) for t in range(10, 80)) < 0.03


def test_a_velocity_is_the_antennas():
    drive = Drive("vehicle", 40, 1.0, 0.5).add("doppler", 5, doppler(2))
    result = drive.run(designed={**DOPPLER, "sensors.doppler.lever_arm": [2, 0]})
    assert max(result.heading_error(t) for t in range(5, 40)) < 0.1


@pytest.mark.parametrize("names", ["gps", "gps imu", "gps doppler", "gps compass"])
@pytest.mark.parametrize("speed", [1.0, 10.0])
@pytest.mark.slow
def test_without_wheels_it_is_no_worse_than_the_fixes(names, speed):
    drive = Drive(
        "vehicle",
        200,
        lambda t: speed * min(t / 10, 1),
        lambda t: 0.05 * np.sin(t / 9),
        gps_std=1.5,
    )
    drive.add("doppler", 5, doppler()).add("compass", 10, compass())
    spare = {"doppler": VELOCITY, "compass": COMPASS}
    result = drive.run(designed=with_sensors(names, (8, 9), **spare))
    raw = 1.5 * 2**0.5
    assert rms([result.error(t) for t in range(15, 200)]) < raw
    # Between fixes that come once a second, fixes alone can only be extrapolated.
    assert result.rms_error(15) < raw * (1.1 if names == "gps" else 1)
    assert np.median([result.heading_error(t) for t in range(30, 200)]) < (
        0.25 if speed < 5 else 0.1
    )
    assert (
        np.mean([result.error(t) < 2 * np.hypot(*result.at(t).std[:2]) for t in range(200)]) > 0.95
    )
    assert speed < 5 or result.health.periodic_steps > 200


def test_without_wheels_a_start_in_reverse_is_found_out():
    drive = Drive("vehicle", 70, lambda t: 3 * np.clip((t - 14) / 4, -1, 1), gps_std=0.5)
    assert drive.run(designed=with_sensors("gps imu", (8, 9))).heading_error(69) < 0.2


def test_one_kind_of_a_sensor_goes_on_when_another_is_missing():
    designed = with_sensors(
        "gps wheel imu", (4, 5), imu={"measures": ["gyro", "heading"], "R": [1e-4, 1e-3]}
    )
    drive = Drive("vehicle", 40, 5.0, weaving).edit(
        "imu", lambda s: s._replace(values=(*s.values, ABSENT))
    )
    result = drive.run(designed=designed)
    assert result.warned("imu", "no orientation")
    whole = Engine(design("vehicle"), periodic=False)
    exact = [e.state[:8] for e in whole.run_through(Drive("vehicle", 40, 5.0, weaving).samples)]
    np.testing.assert_allclose(result.states[:100, :8], exact[:100], atol=1e-6)


@pytest.mark.slow
def test_simulated_routes_are_consistent_with_every_kind():
    sensors = {"compass": COMPASS, "doppler": VELOCITY, "rear": REAR}
    made = design("vehicle", with_sensors("gps wheel imu compass doppler rear", (9, 10), **sensors))
    trials = route_trials(made, range(4), steps=1500, discard=150)
    assert 0.88 <= trials.coverage <= 0.995
    assert trials.rmse[2] < 1.3 * trials.stated_rmse[2] < 0.05


def test_the_proof_covers_a_velocity_whose_rows_change_with_speed():
    made, rng = design("vehicle", DOPPLER), np.random.default_rng(0)
    (band,), model = made.bands, made.config.model.error_model
    X, L, C = band.envelope.X, band.certificate.L, band.certificate.system.C.copy()
    for slot in rng.integers(made.period, size=200):
        speed, turn = (
            rng.uniform(*band.envelope.speeds),
            0.1 * band.envelope.yaw_rate * rng.uniform(-1, 1),
        )
        C[-2, 6] = C[-1, 2] = speed
        F = model.transition(speed, 0.0, np.cos(turn), np.sin(turn))[0] - L[slot] @ C
        assert np.linalg.eigvalsh(X[slot] - F.T @ X[(slot + 1) % made.period] @ F)[0] > 0


def test_a_wheels_column_is_not_taken_for_a_yaw_rate(mrkf, tmp_path):
    folder = write_drive(tmp_path / "drive", Drive("vehicle", 2).samples)
    (folder / "wheel.csv").write_text("t,left,right\n0,1,1\n1,1,1\n")
    changes = {"sensors.wheel.measures": ["speed", "yaw_rate"], "sensors.wheel.R": [0.01, 0.01]}
    code, _, errors = mrkf("replay", folder, "--config", "vehicle", *flags(changes))
    assert code
    assert "wheel_track" in errors
