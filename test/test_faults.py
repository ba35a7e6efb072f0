"""What real vehicles send. Faults of QoS, ROS clocks and names are in test_node_faults.py."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.common import NS, design
from support.scenario import DATUM, T0, Drive

from mrkf_ros import Measurement
from mrkf_ros.config.building import with_changes
from mrkf_ros.fusion.engine import Engine
from mrkf_ros.geodesy import MapFrame

both_models = pytest.mark.parametrize("model", ["car", "vehicle"])


def moved(metres_north):
    return lambda fix: fix._replace(
        values=(fix.values[0] + metres_north / 111_200, *fix.values[1:])
    )


def restamped(seconds):
    return lambda sample: sample._replace(stamp_ns=sample.stamp_ns + round(seconds * NS))


def delayed(seconds):
    return lambda sample: sample._replace(receipt_ns=sample.receipt_ns + round(seconds * NS))


@both_models
def test_nan_latitude_is_dropped_and_nan_altitude_is_not(model):
    drive = Drive(model).edit("gps", lambda s: s._replace(values=(*s.values[:2], math.nan)))
    result = drive.edit("gps", lambda s: s._replace(values=(math.nan, 11.5, 0.0)), 20, 21).run()
    assert result.counts["gps"] == {"not_finite": 1, "missed": 1}
    assert result.worst_error(15) < 2.5


@both_models
@pytest.mark.parametrize("variance", [0.0, math.nan, -1.0, 0.01])
def test_an_unbelievable_covariance_gives_the_configured_noise(model, variance):
    result = Drive(model, 30).edit("gps", lambda s: s._replace(variances=(variance,) * 2)).run()
    np.testing.assert_array_equal(result.states, Drive(model, 30).run().states)
    assert result.warned("sensors.gps.R")


@both_models
@pytest.mark.parametrize("first", [(0, 0, -1), (0, 0, 0), (0, 0, -2), (-2e7, 11.5, 0)])
def test_the_datum_comes_from_the_first_real_fix(model, first):
    latitude, longitude, status = first
    drive = Drive(model).edit(
        "gps", lambda s: s._replace(values=(latitude, longitude, 0), fix_status=status), 0, 3
    )
    result = drive.run()
    assert result.at(2).geodetic is None
    assert abs(result.at(3).state[0]) < 1
    assert result.worst_error(20) < 2.5


@both_models
def test_a_driver_that_never_sets_the_status(model):
    drive = Drive(model, 30).edit("gps", lambda s: s._replace(fix_status=-2))
    refused = drive.run()
    assert refused.counts["gps"]["unknown_status"] == 30
    assert refused.warned("status -2", "sensors.gps.accept_unknown_status")
    assert len(refused.warnings) == 2
    assert drive.run({"sensors.gps.accept_unknown_status": True}).error(29) < 2


@both_models
def test_a_fix_that_overstates_its_accuracy_warns_and_does_not_lock_out(model):
    result = (
        Drive(model, 200, gps_std=3).edit("gps", lambda s: s._replace(variances=(0.01, 0.01))).run()
    )
    assert result.warned("scatter", "sensors.gps.R")
    assert result.counts["gps"]["outlier"] < 80
    assert np.median([result.error(t) for t in range(20, 199)]) < 3


@both_models
def test_an_honestly_poor_fix_is_given_little_weight(model):
    drive = Drive(model, heading=np.pi / 2).edit(
        "gps", lambda s: moved(20)(s)._replace(variances=(400, 400)), 30, 36
    )
    result = drive.run()
    assert result.counts["gps"] == {"downweighted": 6}
    assert result.worst_error(25) < 2.5


@both_models
def test_one_wild_fix_fails_the_gate(model):
    drive = Drive(model, heading=np.pi / 2).edit("gps", moved(50), 30, 31)
    assert drive.run().counts["gps"]["outlier"] == 1
    assert drive.run().worst_error(25) < 2
    assert drive.run({"filter.gate_probability": 1}).error(30.5) > 5


@both_models
def test_reacquisition_after_an_outage(model):
    drive = Drive(model, 120).drop("gps", 30, 60)
    result = drive.edit("wheel", lambda s: s._replace(values=(1.4 * s.values[0],)), 32, 58).run()
    assert result.error(60) > 80
    assert result.worst_error(64) < 4
    assert (result.counts["gps"]["reacquired"], result.health.resets) == (1, 1)


@both_models
@pytest.mark.parametrize("clock_lead", [0, 5000])
def test_missing_stamps_give_way_to_the_time_of_receipt(model, clock_lead):
    drive = Drive(model).edit("wheel", lambda s: s._replace(stamp_ns=None), 2 * bool(clock_lead))
    drive.samples = list(map(delayed(clock_lead), drive.samples))
    result = drive.run()
    assert result.warned("wheel", "time of receipt")
    assert result.worst_error(15) < 2


@both_models
@pytest.mark.parametrize("start", [0, 20])
@pytest.mark.parametrize(
    ("sensor", "lead"), [("gps", 3), ("gps", 18), ("wheel", 3), ("gps", -3600)]
)
def test_a_wrong_clock_is_named_and_corrected(model, sensor, lead, start):
    result = Drive(model).edit(sensor, restamped(lead), start).run()
    assert result.warned(sensor, f"{lead:+.2f} s")
    assert (np.diff(result.stamps) > 0).all()
    assert abs(len(result.stamps) - 600) <= 2
    assert result.worst_error(30) < 2.5
    assert result.health.resets == 0


@both_models
@pytest.mark.parametrize("when", [0, 20])
@pytest.mark.parametrize("sensor", ["gps", "wheel"])
def test_one_stamp_a_year_ahead(model, sensor, when):
    result = Drive(model, 40).edit(sensor, restamped(365 * 86400), when, when + 0.05).run()
    assert result.counts[sensor]["stray_stamp"] == 1
    assert abs(len(result.stamps) - 400) <= 1
    assert result.worst_error(15) < 2.5


@both_models
@pytest.mark.parametrize("clock_loops_too", [True, False])
def test_the_second_lap_of_a_looping_bag_equals_the_first(model, clock_loops_too):
    drive = Drive(model, 41)
    drive.samples += list(map(delayed(0 if clock_loops_too else 41), drive.samples))
    result = drive.run()
    second = int(np.diff(result.stamps).argmin()) + 1
    np.testing.assert_array_equal(result.states[:second], result.states[second : 2 * second])
    assert second >= 409
    assert result.health.resets == 1


@both_models
def test_a_long_gap_resets_in_place_of_catching_up(model):
    drive = Drive(model, 40)
    for sensor in ("gps", "wheel", "imu"):
        drive.edit(sensor, lambda s: delayed(86400)(restamped(86400)(s)), 20)
    result = drive.run()
    assert abs(len(result.stamps) - 400) <= 2
    assert result.warned("reset", "filter.max_gap")


@both_models
def test_duplicates_and_late_fixes_give_the_in_order_result(model):
    drive = Drive(model).edit("gps", delayed(0.4))
    drive.samples = [twin for sample in drive.samples for twin in (sample, sample)]
    result, clean = drive.run(), Drive(model).run()
    assert result.engine.latest.state == clean.engine.latest.state
    assert result.health.periodic_share == clean.health.periodic_share
    assert list(result.stamps) == list(clean.stamps)
    assert result.counts["wheel"] == {"duplicate": 600}


@both_models
def test_a_fix_older_than_the_history_is_counted(model):
    drive = Drive(model, 30).edit("gps", delayed(3.5), 10, 11)
    assert drive.run().counts["gps"]["too_late"] == 1
    assert drive.run({"filter.history": 5}).counts["gps"] == {}


@both_models
@pytest.mark.parametrize(
    ("datum", "start"),
    [
        ((48.1, 11.998), 0j),
        ((-0.002, 30.0), 0j),
        ((10.0, 179.998), 0j),
        (DATUM, 50_000 * np.exp(0.7j)),
    ],
    ids=["zone border", "equator", "date line", "50 km out"],
)
def test_the_track_is_continuous_anywhere(model, datum, start):
    result = Drive(model, datum=datum, start=start).run({"datum": datum})
    assert result.worst_error(15) < 2.5
    assert np.abs(np.diff(result.states[150:, 0])).max() < 2.5


@given(st.floats(-85, 85), st.floats(-180, 180), st.floats(-5e4, 5e4), st.floats(-5e4, 5e4))
def test_latitude_and_longitude_round_trip(latitude, longitude, east, north):
    frame = MapFrame(latitude, longitude, 500.0)
    assert frame.project(*frame.unproject(east, north)) == pytest.approx((east, north), abs=0.005)


def test_parked_the_heading_holds_and_the_bias_is_learned():
    drive = Drive(
        "vehicle", 350, lambda t: np.clip(min(t - 5, 45 - t), 0, 8), gps_std=2, gyro_bias=-0.023
    )
    result = drive.run()
    parked = result.states[500:]
    assert result.at(300).mode == "standstill"
    assert np.ptp(parked[:, 2]) < 0.02
    assert parked[-1, 7] == pytest.approx(-0.023, abs=5e-4)
    assert np.ptp(parked[:, :2], axis=0).max() < 1.5
    assert not parked[:, 3].any()


def test_parked_from_the_start():
    result = Drive("vehicle", 300, 0.0, gps_std=2, gyro_bias=-0.023).run()
    assert np.ptp(result.states[:, 2]) < 0.01
    assert result.at(299).state[7] == pytest.approx(-0.023, abs=5e-4)
    assert np.ptp(result.states[300:, :2], axis=0).max() < 1.2


@pytest.mark.parametrize("drive_first", [True, False])
def test_spinning_on_the_spot_leaves_the_base_in_place(drive_first):
    drive = Drive(
        "vehicle",
        80,
        speed=lambda t: np.clip(min(t, 20 - t), 0, 1) * drive_first,
        yaw_rate=lambda t: 0.5 * np.clip(t - 25, 0, 1),
        gps_std=0.02,
        lever_arm=0.5,
    )
    result = drive.run(
        designed={"sensors.gps.lever_arm": [0.5, 0], "sensors.gps.R": 4e-4, "model.max_speed": 1.1}
    )
    assert result.worst_error(35) < 0.1
    assert result.heading_error(79) < 0.1


@pytest.mark.parametrize("speed", [3.0, -3.0, 25.0])
@pytest.mark.parametrize("heading", [0.0, 1.6, 3.14, -2.2])
def test_heading_comes_from_motion(heading, speed):
    result = Drive(
        "vehicle", 50, lambda t: speed * np.clip((t - 5) / 8, 0, 1), heading=heading
    ).run()
    assert result.at(4).mode == "heading unknown"
    assert result.at(4).std[2] > 1.5
    assert result.heading_error(49) < 0.05
    assert result.worst_error(20) < 2.5


@both_models
@pytest.mark.parametrize("lost", [["wheel"], ["gps"], ["gps", "wheel", "imu"]])
def test_estimates_go_on_from_what_is_left(model, lost):
    drive = Drive(model, 90)
    for sensor in lost:
        drive.drop(sensor, 40, 60)
    result = drive.run()
    assert (np.diff(result.stamps) == NS // 10).all()
    assert result.at(59.9).std[0] > 1.2 * result.at(39.9).std[0]
    assert result.error(59.9) < 3 * np.hypot(*result.at(59.9).std[:2])
    assert result.counts[lost[0]]["missed"] >= 19
    assert result.worst_error(70) < 2.5


@both_models
def test_coasting_gives_the_estimates_that_a_gap_would(model):
    drive, engine = Drive(model, 30), Engine(design(model))
    estimates = [
        e for sample in drive.samples if sample.stamp_ns < T0 + 20 * NS for e in engine.add(sample)
    ]
    estimates += engine.coast(T0 + 25 * NS)
    for sensor in ("gps", "wheel", "imu"):
        drive.drop(sensor, 20, 28)
    np.testing.assert_array_equal([e.state for e in estimates], drive.run().states[:246])
    assert engine.coast(T0 + 100 * NS) is None


@both_models
@pytest.mark.parametrize("lead", [3, 18])
@pytest.mark.parametrize("clock_starts", [0, 4])
def test_a_wrong_clock_that_is_heard_first_is_still_the_one_blamed(model, lead, clock_starts):
    drive = Drive(model).edit("gps", restamped(lead)).drop("wheel", 0, 5).drop("imu", 0, 5)
    drive.samples = [
        s._replace(receipt_ns=None) if s.receipt_ns < T0 + clock_starts * NS else s
        for s in drive.samples
    ]
    result = drive.run()
    assert [sensor.clock_offset for sensor in result.health.sensors.values()][:2] == [lead, 0]
    assert result.worst_error(30) < 2.5


@both_models
@pytest.mark.parametrize(("lead", "seconds"), [(365 * 86400, 0.4), (-3600, 99)])
def test_bad_stamps_during_an_outage_do_not_move_the_time(model, lead, seconds):
    drive = Drive(model).drop("gps", 20, 35)
    for sensor in ("wheel", "imu"):
        drive.edit(sensor, restamped(lead), 28, 28 + seconds)
    result = drive.run()
    assert (np.diff(result.stamps) == NS // 10).all()
    assert result.health.sensors["gps"].clock_offset == 0
    assert result.worst_error(36) < 2.5


@both_models
def test_a_small_step_back_of_all_clocks_is_a_reset(model):
    drive = Drive(model)
    drive.samples = [
        delayed(-1.5)(restamped(-1.5)(s)) if s.stamp_ns > T0 + 20.5 * NS else s
        for s in drive.samples
    ]
    result = drive.run()
    assert result.warned("time went back")
    assert "outlier" not in result.counts["gps"]


def test_setting_the_latency_replaces_a_learned_offset():
    samples, made = Drive("car").edit("gps", restamped(1.5)).samples, design("car")
    engine = Engine(made)
    for sample in samples[:300]:
        engine.add(sample)
    engine.retune(replace(made, config=with_changes(made.config, {"sensors.gps.latency": 1.5})))
    assert list(engine.run_through(samples[300:]))[-1].state[0] == pytest.approx(599, abs=3)


def test_a_reset_keeps_the_held_input():
    samples, engine, fresh = Drive("car", 5).samples, Engine(design("car")), Engine(design("car"))
    for each in (engine, fresh):
        each.add(Measurement("input", T0, (1.0,)))
    engine.reset("asked")
    assert list(engine.run_through(samples))[-1].state == list(fresh.run_through(samples))[-1].state


@both_models
def test_a_wild_first_fix_does_not_become_the_datum(model):
    result = Drive(model).edit("gps", lambda s: s._replace(values=(-33.9, 151.2, 0.0)), 0, 1).run()
    assert result.worst_error(20) < 2.5


@both_models
def test_a_lone_zero_from_the_wheels_is_an_outlier(model):
    result = (
        Drive(model, speed=25.0).edit("wheel", lambda s: s._replace(values=(0.0,)), 30, 30.05).run()
    )
    assert result.counts["wheel"] == {"outlier": 1}
    assert result.worst_error(25) < 2


@both_models
def test_wheels_that_start_late(model):
    result = Drive(model).drop("wheel", 0, 3.5).run()
    assert (result.health.resets, result.counts["gps"]) == (0, {})
    assert result.worst_error(10) < 3


@both_models
def test_a_datum_on_another_continent_is_named(model):
    result = Drive(model, 5).run({"datum": [11.5, 48.1]})
    assert result.warned("datum", "km away")
    assert result.at(4).geodetic is None


def stop_and_go(t):
    return np.clip(max(min(t - 2, 30 - t), t - 110), 0, 5)


def test_a_slow_turn_on_the_spot_is_not_taken_for_bias():
    result = Drive("vehicle", 130, stop_and_go, lambda t: 0.015 * (60 < t < 100)).run()
    assert result.heading_error(109) < 0.1


def test_a_gyro_that_dies_while_parked_leaves_the_heading_in_doubt():
    result = Drive("vehicle", 130, stop_and_go, lambda t: 0.3 * (60 < t < 65)).drop("imu", 50).run()
    assert result.heading_error(109) < 3 * result.at(109).std[2]
    assert result.worst_error(120) < 5


def test_multipath_while_parked_leaves_the_heading_known():
    result = Drive("vehicle", 100, stop_and_go).edit("gps", moved(20), 50, 56).run()
    assert result.at(99).mode == "standstill"
    assert result.heading_error(99) < 0.1


NUMBERS = st.one_of(st.floats(), st.floats(-60, 60), st.sampled_from([0.0, 48.1, 11.5, 1e11]))
JUMPS = st.one_of(st.none(), st.integers(-3 * NS, 3 * NS), st.integers(-(2**62), 2**62))
FAULTS = st.tuples(
    st.integers(0, 1500), st.integers(1, 60), NUMBERS, NUMBERS, st.none() | NUMBERS, JUMPS
)


@settings(max_examples=120)
@given(st.sampled_from(["car", "vehicle"]), st.lists(FAULTS, max_size=12))
@pytest.mark.slow
def test_any_input_leaves_the_estimator_sound(model, faults):
    samples = Drive(model, 25).samples
    for start, length, first, second, variance, jump in faults:
        start %= len(samples)
        for index, sample in list(enumerate(samples))[start : start + length]:
            stamp = None if jump is None else sample.receipt_ns + jump
            values = (first, second, second)[: len(sample.values)]
            variances = None if variance is None else (variance, variance)
            samples[index] = Measurement(sample.sensor, stamp, values, variances, *sample[4:])
    engine, last, resets = Engine(design(model)), -math.inf, 0
    for sample in samples:
        estimates = engine.add(sample)
        assert len(estimates) <= 1300
        assert len(engine._history.steps) <= 30
        for estimate in estimates:
            assert estimate.stamp_ns > last or engine.health.resets > resets
            last, resets, P = estimate.stamp_ns, engine.health.resets, estimate.covariance
            assert np.isfinite([*estimate.state, *P.flat, *(estimate.geodetic or ())]).all()
            assert np.linalg.eigvalsh(P)[0] >= -1e-9 * P.max()


def test_memory_is_bounded_when_time_stands_still():
    engine = Engine(design("car"))
    for index in range(60_000):
        engine.add(Measurement("gps", T0, (index * 1e-6,)))
    assert engine.health.sensors["gps"].counts["overflow"] == 10_000
