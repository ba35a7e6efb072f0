"""Fault detection does no harm to a sound robot, and poor streams are mended before the filter."""

import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.brisk import GRADES, RECEIVERS, Brisk
from support.common import NS, SHARED, design, needs_recordings
from support.scenario import T0, Drive, compass, with_sensors
from support.trips import car, corners

from mrkf_ros.faults import constants
from mrkf_ros.faults.detection import Cusum
from mrkf_ros.fusion.engine import Engine
from mrkf_ros.recordings.drive import Drive as Recording

RTK = {"sensors.gps.rate": 5, "sensors.gps.R": 4e-4, "model.min_speed": 0.8, "model.max_speed": 1.1}


def rover(speed=1.0, seconds=100):
    drive = Drive("vehicle", seconds, speed, lambda t: 2 * corners(t)).drop("gps")
    return drive.add("gps", 5, lambda now, noise: now.position + 0.014 * noise)


def seconds_of(sample):
    return (sample.stamp_ns - T0) / NS


def worst_sigmas(result, times):
    return max(result.error(t) / np.hypot(*result.at(t).std[:2]) for t in times)


@pytest.mark.parametrize("receiver", RECEIVERS)
@pytest.mark.parametrize("grade", GRADES)
@settings(max_examples=3)
@given(seed=st.integers(0, 10**6))
@pytest.mark.slow
def test_on_a_sound_robot_it_is_not_materially_worse_than_none(grade, receiver, seed):
    robot = Brisk(seed, grade, receiver, 100)
    on, off = (robot.score(find_faults=flag) for flag in (True, False))
    assert {fault.sensor for fault in on.faults} <= {"gps"}
    assert on.twist < off.twist + 0.1
    assert on.position < 1.25 * off.position + GRADES[grade][2] / 2


@pytest.mark.parametrize(("mean", "least", "most"), [(0, 0, 5), (2, 6000, 9000)])
def test_the_cusum_rarely_alarms_on_noise_and_soon_on_a_shift(mean, least, most):
    """A shift of 2σ gains about 1σ a sample on the allowance, so it alarms every 6 or 7 samples."""
    cusum, alarms = Cusum(), 0
    for east, north in np.random.default_rng(0).normal(size=(50_000, 2)).tolist():
        error = complex(east + mean, north)
        cusum = cusum.after(error, abs(error) ** 2, 0.0, 1.0, constants.ALLOWANCE, 0.0)
        if cusum.alarms:
            cusum, alarms = Cusum(), alarms + 1
    assert least <= alarms < most


@needs_recordings
@pytest.mark.parametrize(
    ("name", "blamed"), [("nav2_healthy", []), ("nav2_parked", []), ("nav2_jump", ["gps"])]
)
@pytest.mark.slow
def test_under_nav2_only_a_receiver_that_jumps_is_blamed(name, blamed):
    folder = SHARED / "drives" / name
    made = design(str(folder / "config.yaml"), {"model.max_speed": 1.1})
    engine = Engine(made)
    samples = Recording(folder).measurements(made.config.sources)[1]
    states = np.array([estimate.state for estimate in engine.run_through(samples)])
    assert [fault.sensor for fault in engine.health.faults.all] == blamed
    assert np.abs(states[:, 3]).max() < 1.3
    assert np.abs(np.diff(states[200:, :2], axis=0)).max() < 0.5


def test_a_frozen_fix_with_jitter_convicts_no_wheels_and_the_covariance_covers_both():
    rng, first = np.random.default_rng(0), {}

    def frozen(sample):
        held = first.setdefault("values", sample.values)
        return sample._replace(values=(*(held[:2] + 1e-8 * rng.normal(size=2)).tolist(), held[2]))

    result = rover().edit("gps", frozen, 52, 77).run(designed=RTK)
    assert {fault.sensor for fault in result.health.faults.all} <= {"gps"}
    assert worst_sigmas(result, range(55, 99)) < 4
    assert np.abs(result.states[500:, 3] - 1).max() < 0.2
    assert result.worst_error(80) < 0.1


def test_wheels_and_gyro_that_both_read_zero():
    drive = car(130)
    for sensor in ("wheel", "imu"):
        drive.edit(sensor, lambda sample: sample._replace(values=(0.0,)), 60, 110)
    result = drive.run()
    assert {fault.sensor for fault in result.health.faults.all} == {"wheel", "imu"}
    assert worst_sigmas(result, np.arange(62, 129, 0.5)) < 4


def test_fixes_that_jump_move_neither_the_estimate_nor_the_twist():
    def jumped(sample):
        return sample._replace(values=(sample.values[0] + 0.5 / 111_200, *sample.values[1:]))

    clean, result = rover().run(designed=RTK), rover().edit("gps", jumped, 55, 65).run(designed=RTK)
    assert result.worst_error(50) < 0.2
    np.testing.assert_allclose(result.states[:, 3:6], clean.states[:, 3:6], atol=0.02)


def test_wheels_that_spin_get_no_advice_on_their_scale():
    drive = rover(lambda t: np.clip(abs(t - 62) - 11, 0, 0.5) * 2)
    spinning = drive.edit(
        "wheel", lambda s: s._replace(values=(1 + 0.02 * np.sin(99 * seconds_of(s)),)), 50.5, 73.5
    )
    (fault,) = spinning.run(designed=RTK).health.faults.all
    assert fault.kind == "slipping"
    assert "scale" not in fault.remedy


@pytest.mark.parametrize(("sensor", "factor"), [("wheel", 2.8), ("wheel", 0.4), ("imu", 4)])
def test_advice_on_a_scale_is_right_within_its_stated_uncertainty(sensor, factor):
    drive = car(130).edit(sensor, lambda s: s._replace(values=(factor * s.values[0],)), 20)
    (fault,) = drive.run().health.faults.all
    value, std = map(float, fault.remedy.split(" by ")[1].split(" ± "))
    assert value == pytest.approx(1 / factor, abs=3 * std)
    assert std < 0.3 * value


def test_a_heading_that_says_it_is_invalid_is_not_fused():
    designed = with_sensors("gps wheel imu compass", (4, 5), compass={"rate": 10, "R": 0.03**2})
    drive = car(60).add("compass", 10, compass())
    without = copy.copy(drive).drop("compass", 0, 25).run(designed=designed)
    drive.edit("compass", lambda s: s._replace(values=(1.57,), variances=(1000.0,)), 0, 25)
    result = drive.run(designed=designed)
    np.testing.assert_array_equal(result.states[:590], without.states[:590])
    assert result.counts["compass"]["invalid"] == 250


@pytest.mark.parametrize(("start", "dropped"), [(0, 0), (10, 100)])
def test_a_speed_is_invalid_only_if_its_driver_has_ever_said_otherwise(start, dropped):
    drive = car(20).edit("wheel", lambda s: s._replace(variances=(0.01,)))
    result = drive.edit("wheel", lambda s: s._replace(variances=(1e6,)), start).run()
    assert result.counts["wheel"]["invalid"] == dropped


def test_a_gyros_spikes_are_dropped_and_its_steps_are_not():
    drive = Drive("vehicle", 60, 2.0, lambda t: 1.5 * (30 < t < 32))

    def spiked(sample):
        is_spike = round(seconds_of(sample) * 50) % 100 == 37
        return sample._replace(values=(sample.values[0] + 2.0 * is_spike,))

    clean, result = drive.run(), drive.edit("imu", spiked).run()
    assert (clean.counts["imu"]["spike"], result.counts["imu"]["spike"]) == (0, 30)
    assert result.heading_error(59) < clean.heading_error(59) + 0.01


def test_samples_that_are_stamped_in_bursts_are_spread_out():
    def bunched(sample):
        since = sample.stamp_ns - T0
        stamp = T0 + -(-since // (NS // 4)) * (NS // 4) + since % (NS // 4) // 250
        return sample._replace(stamp_ns=stamp, receipt_ns=stamp)

    result = rover().edit("imu", bunched).edit("wheel", bunched).run(designed=RTK)
    steps = []
    list(Engine(design("vehicle", RTK), observer=steps.append).run_through(result.drive.samples))
    # Unmended, the gyro would miss three steps in five, and be 0.125 s late on average.
    assert np.mean([2 in step.readings.offsets for step in steps[50:]]) > 0.99
    truth = np.array([heading for _, heading in result.drive.truth[::5]])
    errors = [step.outcome.state.x[2] - truth[step.number] for step in steps[250:990]]
    assert np.abs(errors).max() < 0.04
    assert result.warned("imu", "bursts")


def test_a_gyro_that_warms_up_is_named_and_followed():
    def warming(sample):
        return sample._replace(values=(sample.values[0] + 2e-4 * seconds_of(sample),))

    result = rover(seconds=150).edit("imu", warming).run(designed=RTK)
    assert max(result.heading_error(t) for t in range(30, 149)) < 0.12
    assert result.warned("imu", "bias")
    assert not rover(seconds=150).run(designed=RTK).counts["imu"]
