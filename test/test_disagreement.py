"""Sensors that give plausible but wrong values. The yardstick is a run without the bad samples."""

import copy
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import cumulative_trapezoid
from support.bags import write_drive
from support.common import NS, design, flags, saved
from support.scenario import T0, Drive, compass, with_sensors
from support.trips import corners, late, town

from mrkf_ros import load_config
from mrkf_ros.fusion.engine import Engine
from mrkf_ros.sensors.faults import Evidence
from mrkf_ros.sensors.measurement import Measurement

RTK = {"sensors.gps.rate": 5, "sensors.gps.R": 4e-4, "model.min_speed": 0.8, "model.max_speed": 1.1}


def car(speed=town):
    return Drive("vehicle", 130, speed, corners)


def rover(speed=1.0, yaw_rate=lambda t: 2 * corners(t), lever_arm=0):
    drive = Drive("vehicle", 100, speed, yaw_rate).drop("gps")
    return drive.add("gps", 5, lambda now, noise: now.at(lever_arm) + 0.014 * noise)


def reads(change):
    return lambda s: s._replace(values=(change(s.values[0], (s.stamp_ns - T0) / NS),))


def north(metres):
    return lambda s: s._replace(
        values=(s.values[0] + metres((s.stamp_ns - T0) / NS) / 111_200, *s.values[1:])
    )


def held():
    first = {}
    return lambda sample: sample._replace(values=first.setdefault("values", sample.values))


def paused(t):
    return np.clip(abs(t - 60) - 10, 0, 0.5) * 2


def backing(t):
    return np.interp(t, [0, 3, 48, 52, 70, 74], [0, 3, 3, -2, -2, 3])


def scattered(sample):
    return north(lambda t: 14 * np.sin(t * t))(sample)


# The drive, the sensor, what becomes of its samples, when, and the diagnoses that fit.
CASES = {
    "dead encoder": (car, "wheel", reads(lambda v, t: 0.0), (60, 100), "reads_zero"),
    "frozen speed": (car, "wheel", held(), (66, 100), "frozen"),
    "km/h": (car, "wheel", reads(lambda v, t: 3.6 * v), (0, 130), "wrong_unit"),
    "mph from a driver's restart": (
        car,
        "wheel",
        reads(lambda v, t: 2.237 * v),
        (60, 130),
        "wrong_unit",
    ),
    "one of two wheels lost": (car, "wheel", reads(lambda v, t: v / 2), (60, 100), "sticking"),
    "ice": (car, "wheel", reads(lambda v, t: v + 6), (60, 72), "slipping"),
    "unsigned in reverse": (
        lambda: car(backing),
        "wheel",
        reads(lambda v, t: abs(v)),
        (50, 72),
        "wrong_sign",
    ),
    "stuck in mud": (
        lambda: rover(paused),
        "wheel",
        reads(lambda v, t: 1 + 0.02 * np.sin(99 * t)),
        (49.5, 70.5),
        "slipping",
    ),
    "towed": (
        lambda: rover(lambda t: paused(t + 25)),
        "wheel",
        reads(lambda v, t: 0.0),
        (45, 70),
        "reads_zero",
    ),
    "clockwise gyro": (car, "imu", reads(lambda v, t: -v), (0, 130), "wrong_sign"),
    "gyro in degrees": (car, "imu", reads(lambda v, t: np.degrees(v)), (0, 130), "wrong_unit"),
    "frozen gyro": (car, "imu", held(), (70, 130), "frozen"),
    "gyro knocked off its bias": (car, "imu", reads(lambda v, t: v + 0.3), (60, 85), "biased"),
    "gyro at the wrong range": (car, "imu", reads(lambda v, t: 4 * v), (0, 130), "wrong_scale"),
    "frozen RTK": (rover, "gps", held(), (50, 75), "frozen"),
    "wrong RTK fix": (rover, "gps", north(lambda t: 3), (50, 62), "astray"),
    "reflection": (car, "gps", north(lambda t: 25), (60, 85), "astray"),
    "runaway fixes": (car, "gps", north(lambda t: 3 * (t - 60)), (60, 85), "astray"),
    "scattered fixes": (car, "gps", scattered, (60, 85), "noisy astray"),
}


def assert_it_is_honest(result, start, end):
    times = np.arange(start, end, 0.5)
    position = [result.error(t) / np.hypot(*result.at(t).std[:2]) for t in times]
    heading = [result.heading_error(t) / result.at(t).std[2] for t in times]
    assert np.percentile(np.maximum(position, heading), 90) < 4


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_the_wrong_sensor_is_named_left_out_and_taken_back(case):
    make, sensor, change, (start, end), kinds = CASES[case]
    drive = make()
    designed = RTK if drive.seconds == 100 else None
    informed = copy.copy(drive).drop(sensor, max(start, 1), end).run(designed=designed)
    result = drive.edit(sensor, change, start, end).run(designed=designed)
    span = (max(start, 40), min(end + 20, drive.seconds - 1))
    # It takes two fixes to tell who is wrong, which costs about their own noise.
    assert result.rms_error(*span) < 1.5 * informed.rms_error(*span) + (0.1 if designed else 1.0)
    assert_it_is_honest(result, *span)
    faults = result.health.faults.all
    assert {fault.sensor for fault in faults} == {sensor}
    assert faults[-1].kind in kinds
    assert faults[-1].ongoing == (end == drive.seconds)
    assert result.warned(f"{sensor} is judged wrong")
    # Before the first turn, only its noise is wrong, and that convicts no gyro.
    assert result.health.resets == 0 or case == "gyro in degrees"
    assert result.state(span[1], "wheel_scale") == pytest.approx(1, abs=0.03)
    assert abs(result.state(span[1], "gyro_bias")) < 0.01 or case == "gyro in degrees"


def test_two_sensors_that_fail_one_after_the_other():
    drive = (
        car()
        .edit("wheel", reads(lambda v, t: 0.0), 40, 60)
        .edit("gps", north(lambda t: 30), 95, 110)
    )
    result = drive.run()
    spans = [(f.sensor, f.start - T0 / NS, f.end - T0 / NS) for f in result.health.faults.all]
    assert spans == [
        ("wheel", pytest.approx(40, abs=3), pytest.approx(61, abs=5)),
        ("gps", pytest.approx(95, abs=3), pytest.approx(110, abs=2)),
    ]
    assert result.worst_error(65) < 4


def test_wheels_that_skid_in_turns_do_not_outvote_the_gyro():
    drive = rover(paused, lambda t: 1.5 * np.clip(4 - abs(t - 60), 0, 1), lever_arm=0.3)
    drive.edit(
        "wheel",
        lambda s: s._replace(values=(*s.values, 1.5 * drive.yaw_rate((s.stamp_ns - T0) / NS))),
    )
    twin = {"sensors.wheel.measures": ["speed", "yaw_rate"], "sensors.wheel.R": [0.01, 0.001]}
    result = drive.run(designed={**RTK, **twin, "sensors.gps.lever_arm": [0.3, 0]})
    assert [(f.sensor, f.measures) for f in result.health.faults.all] == [("wheel", "yaw_rate")]
    assert max(result.heading_error(t) for t in range(50, 99)) < 0.1


def test_a_compass_near_iron():
    drive = car().add("compass", 10, compass()).edit("compass", reads(lambda v, t: v + 0.8), 60, 80)
    designed = with_sensors("gps wheel imu compass", (4, 5), compass={"rate": 10, "R": 0.03**2})
    result = drive.run(designed=designed)
    assert [fault.sensor for fault in result.health.faults.all] == ["compass"]
    assert max(result.heading_error(t) for t in range(30, 129)) < 0.08


def test_a_receiver_that_another_outvotes_stays_out():
    drive = car().add("rear", 1, lambda now, noise: now.position + noise + 20j * (now.t > 40))
    rear = {"measures": ["position"], "rate": 1, "R": 2.25}
    result = drive.run(designed=with_sensors("gps wheel imu rear", (4, 5), rear=rear))
    assert [(fault.sensor, fault.ongoing) for fault in result.health.faults.all] == [("rear", True)]
    assert result.worst_error(20) < 2.5


def test_a_lone_receiver_that_stays_away_is_believed_in_the_end():
    drive = Drive("vehicle", 110, lambda t: np.clip(min(t, 40 - t), 0, 5))
    result = drive.edit("gps", north(lambda t: 30), 60).run({"filter.longest_fault": 20})
    assert (result.error(75), result.error(90)) == pytest.approx((0, 30), abs=3)
    assert result.heading_error(109) < 0.1


def test_a_float_solution_is_not_followed_and_the_recovery_is_taken_at_once():
    drive = rover().edit("gps", north(lambda t: 1.5), 50, 70)
    result = drive.edit("gps", lambda s: s._replace(variances=(1.0, 1.0)), 50, 70).run(designed=RTK)
    assert result.worst_error(50, 70) < 0.4
    assert result.error(70.3) < 0.06
    assert "outlier" not in result.counts["gps"]


@pytest.mark.parametrize("interval", [0.001, 0.1])
def test_a_republished_fix_gains_no_weight(interval):
    drive, clean = car(), car().run()
    copies = [
        s._replace(
            stamp_ns=s.stamp_ns + round(k * interval * NS),
            receipt_ns=s.stamp_ns + round(k * interval * NS),
        )
        for s in drive.samples
        for k in range(1, 10)
        if s.sensor == "gps"
    ]
    drive.samples = sorted(drive.samples + copies, key=lambda sample: sample.receipt_ns)
    result = drive.run()
    np.testing.assert_array_equal(result.states[:1290], clean.states[:1290])
    assert result.counts["gps"] == {"repeated": 9 * 130}


@pytest.mark.parametrize("speed", [0.15, 0.04])
def test_a_coarse_encoder_at_a_crawl_is_not_standstill(speed):
    drive = Drive("vehicle", 130, lambda t: np.interp(t, [0, 2, 28, 30], [0, 2, 2, speed]))
    ticks = reads(lambda v, t: 0.26 * (t * speed // 0.026 - (t - 0.1) * speed // 0.026))
    clean, result = drive.run(), drive.edit("wheel", ticks, 30).run()
    assert result.rms_error(35) < 1.2 * clean.rms_error(35)
    assert not result.health.faults.all


@pytest.mark.slow
def test_no_false_alarm_on_a_hundred_routes_without_noise():
    made = design("vehicle", {"sensors.imu.rate": 10, "sensors.imu.R": 2e-5})
    for seed in range(100):
        rng, engine = np.random.default_rng(seed), Engine(made)
        knots, top = np.arange(0, 61, 6), rng.choice([0.3, 1, 4, 12])
        t = np.arange(600) / 10
        speed = np.interp(t, knots, top * rng.choice([0, 0, 1, 1, 1, 0.5, -0.2], len(knots)))
        turn = np.interp(t, knots, min(1, 3 / top) * rng.choice([0, 0, 0.6, -0.6], len(knots)))
        heading = cumulative_trapezoid(turn, t, initial=0) + rng.uniform(-3, 3)
        path = cumulative_trapezoid(speed * np.exp(1j * heading), t, initial=0)
        for k, stamp in enumerate(range(0, 60 * NS, NS // 10)):
            if k % 10 == 0:
                engine.add(Measurement("gps", stamp, (float(path[k].real), float(path[k].imag))))
            engine.add(Measurement("wheel", stamp, (float(speed[k]),)))
            engine.add(Measurement("imu", stamp, (float(turn[k]),)))
        assert not engine.health.faults.all, seed


@settings(max_examples=4)
@given(st.integers(0, 1000))
@pytest.mark.slow
def test_late_samples_give_the_in_order_verdicts(seed):
    drive = Drive("vehicle", 45, town, corners).edit("wheel", reads(lambda v, t: 0.0), 25, 33)
    delays = np.random.default_rng(seed).uniform(0, 0.3 * NS, len(drive.samples))
    order = np.argsort([sample.stamp_ns for sample in drive.samples] + delays)
    finals = []
    for samples in (drive.samples, [drive.samples[index] for index in order]):
        steps = []
        engine = Engine(design("vehicle"), observer=steps.append)
        list(engine.run_through(sample._replace(receipt_ns=None) for sample in samples))
        finals.append(
            ([step.outcome.state.x for step in steps][:440], list(engine.health.faults.all))
        )
    assert finals[0] == finals[1]
    assert finals[0][1]


def test_other_gains_during_a_fault():
    samples = car().edit("wheel", reads(lambda v, t: 0.0), 60, 80).samples
    engine, half = Engine(design("vehicle")), 61 * 60
    for sample in samples[:half]:
        engine.add(sample)
    engine.retune(design("vehicle", RTK | {"sensors.gps.R": 2.25}))
    list(engine.run_through(samples[half:]))
    assert ({fault.sensor for fault in engine.health.faults.all}, engine.health.resets) == (
        {"wheel"},
        0,
    )


def test_it_can_be_turned_off():
    result = car().edit("gps", north(lambda t: 25), 60, 85).run({"filter.find_faults": False})
    assert result.error(65) > 20
    assert not result.health.faults.all


def test_replay_names_the_sensor_the_cause_and_the_remedy(mrkf, tmp_path):
    words = ["--config", "vehicle", *flags(saved(tmp_path, "vehicle"))]
    drive = Drive("vehicle", 60, town, corners).edit("gps", north(lambda t: 50), 20, 21)
    healthy = json.loads(
        mrkf("replay", write_drive(tmp_path / "a", drive.samples), *words, "--json")[1]
    )
    assert (healthy["faults"], healthy["sensors"]["gps"]["counts"]) == ([], {"outlier": 1})
    folder = write_drive(
        tmp_path / "b", drive.edit("wheel", reads(lambda v, t: 3.6 * v), 30).samples
    )
    (fault,) = json.loads(mrkf("replay", folder, *words, "--json")[1])["faults"]
    assert (fault["sensor"], fault["kind"]) == ("wheel", "wrong_unit")
    assert (fault["start"], fault["end"]) == pytest.approx((T0 / NS + 30, T0 / NS + 60), abs=2)
    _, output, log = mrkf("replay", folder, *words, "--report", tmp_path / "r.html")
    for text in (output, log, (tmp_path / "r.html").read_text()):
        assert "km/h" in text
        assert "multiply sensors.wheel.scale by 0.2778" in text


@pytest.mark.parametrize(
    ("fault", "sensor"),
    [
        ("zero", "wheel"),
        ("scaled", "wheel"),
        ("negated", "imu"),
        ("offset", "imu"),
        ("frozen", "gps"),
        ("drift", "gps"),
    ],
)
@pytest.mark.slow
def test_the_simulator_injects_a_fault(mrkf, tmp_path, fault, sensor):
    changes = {**saved(tmp_path, "vehicle"), "simulator.fault": fault}
    words = ["simulate", "vehicle", "--runs", 1, "--steps", 520, "--json", *flags(changes)]
    assert "simulator.fault_sensor" in mrkf(*words)[2]
    output = mrkf(*words, "-p", f"simulator.fault_sensor:={sensor}")[1]
    assert {fault["sensor"] for fault in json.loads(output)["faults"]} == {sensor}


@pytest.mark.parametrize(("wrong", "kind"), [(0.0, "reads_zero"), (3.6, "wrong_unit")])
def test_right_samples_do_not_blur_the_cause(wrong, kind):
    evidence, rng = Evidence(), np.random.default_rng(0)
    # Healthy, then wrong for less than half of the time, then parked.
    for true, factor in [(10, 1)] * 30 + [(10, wrong)] * 200 + [(0, 1)] * 600:
        evidence = evidence.after(factor * true * rng.normal(1, 0.01), true, 0.1)
    assert load_config("vehicle").channels[1].kind.diagnose(evidence).kind == kind


def test_a_fault_that_passes_long_after_its_last_sign_stays_on_record():
    drive = Drive("vehicle", 170, 8.0, lambda t: 0.2 * (20 < t < 28) - 0.2 * (100 < t < 108))
    result = drive.edit("imu", reads(lambda v, t: -v), 0, 40).run()
    assert [(f.sensor, f.ongoing) for f in result.health.faults.all] == [("imu", False)]


def fed(samples, engine, start, end):
    own = [sample for sample in samples if start <= (sample.stamp_ns - T0) / NS < end]
    return [estimate for sample in own for estimate in engine.add(sample)]


def test_an_alarm_soon_after_a_change_of_rates():
    samples, engine = car().edit("gps", north(lambda t: 40), 62).samples, Engine(design("vehicle"))
    fed(samples, engine, 0, 60)
    engine.retune(design("vehicle", {"sensors.gps.rate": 2}))
    assert len(fed(samples, engine, 60, 80)) == 200
    assert [fault.sensor for fault in engine.health.faults.all] == ["gps"]


def test_setting_the_pose_keeps_a_dead_encoder_out():
    drive, engine = car().edit("wheel", reads(lambda v, t: 0.0), 55), Engine(design("vehicle"))
    fed(drive.samples, engine, 0, 70)
    engine.set_pose(tuple(engine.latest.state[:3]), np.diag([1, 1, 0.01]))
    assert min(estimate.state[3] for estimate in fed(drive.samples, engine, 70, 75)) > 9


def test_an_invalid_speed_stays_out_across_a_retune():
    drive = car().edit("wheel", lambda s: s._replace(variances=(0.01,)))
    drive.edit("wheel", lambda s: s._replace(values=(0.0,), variances=(1e6,)), 20)
    fed(drive.samples, engine := Engine(design("vehicle")), 0, 30)
    engine.retune(design("vehicle"))
    fed(drive.samples, engine, 30, 40)
    assert engine.health.sensors["wheel"].counts["invalid"] == 200


def test_a_spike_before_a_long_gap_does_not_bridge_it():
    samples, engine = car().samples, Engine(design("vehicle"))
    fed(samples, engine, 0, 10)
    engine.add(Measurement("imu", T0 + 10 * NS, (5.0,), receipt_ns=T0 + 10 * NS))
    assert len(fed(list(map(late(1200), samples)), engine, 1210, 1212)) < 25


def test_a_gyro_that_freezes_after_an_outage_of_its_own():
    result = car().drop("imu", 5, 25).edit("imu", held(), 70).run()
    (fault,) = result.health.faults.all
    assert (fault.kind, result.worst_error(70) < 6) == ("frozen", True)


def test_an_outvoted_receiver_is_believed_once_it_is_the_only_one():
    drive = car().add("rear", 1, lambda now, noise: now.position + noise + 100j * (now.t > 20))
    rear = {"measures": ["position"], "rate": 1, "R": 2.25}
    result = drive.drop("gps", 35).run(
        {"filter.longest_fault": 20}, with_sensors("gps wheel imu rear", (4, 5), rear=rear)
    )
    assert (result.error(39), result.error(100)) == pytest.approx((0, 100), abs=5)
