"""Poses as inputs: increments, a localiser's jumps and frame, and twists in frames of their own."""

import cmath
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support.bags import filled, write_topics
from support.common import NS, flags, read_csv
from support.mounted import link
from support.scenario import DATUM, T0, Drive, with_sensors

from mrkf_ros import Measurement, MrkfError, load_config
from mrkf_ros.recordings.frames import Frames
from mrkf_ros.recordings.guesses import Guesses
from mrkf_ros.recordings.messages import make_decoder
from mrkf_ros.sensors.fields import IMU, ODOMETRY, TF
from mrkf_ros.timing.increments import Increments

POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
SUMMED = {"sensors.names": ["wheel"], "sensors.wheel.differential": True}
SUMMED |= {"sensors.wheel.measures": ["position", "heading"], "sensors.wheel.R": [0.001, 0.001]}
SLAM = {"measures": ["position", "heading"], "rate": 2, "R": [0.0025, 0.0004], "heading_offset": 0}
BOTH = with_sensors("gps pose wheel imu", (0.9, 1.2), pose=SLAM) | {"datum": list(DATUM)}


def weaving(t):
    return 0.25 * math.sin(t / 4)


def seen_from(origin, turn, std=0.05):
    def reading(now, noise):
        place = (now.position - origin) * cmath.rect(1, -turn) + std * noise
        return place.real, place.imag, math.remainder(now.heading - turn, math.tau)

    return reading


@given(st.floats(-3, 3), st.floats(0.01, 2), st.floats(-3, 3), st.complex_numbers(max_magnitude=1))
def test_the_increments_of_an_arc_are_its_rates(speed, yaw_rate, heading, arm):
    changes = SUMMED | {"sensors.wheel.lever_arm": [arm.real, arm.imag]}
    increments = Increments(load_config("vehicle", changes).sensors[0], pytest.fail)
    found = []
    for step in range(4):
        facing = heading + yaw_rate * step / 10
        place = 7j + (arm - 1j * speed / yaw_rate) * cmath.rect(1, facing)
        pose = (place.real, place.imag, math.remainder(facing, math.tau))
        found.append(increments.rates(Measurement("wheel", T0 + step * NS // 10, pose)))
    assert found[0] is None
    assert found[3].stamp_ns == T0 + NS // 4
    assert found[3].values == pytest.approx((speed, yaw_rate), abs=1e-6)


def test_an_odometry_survives_resets_of_its_pose_and_samples_that_are_none():
    drive = Drive("vehicle", 60, 1.0, weaving).drop("wheel")
    starts = [drive.truth[tick] for tick in (0, 1000, 2000)]
    drive.add("wheel", 10, lambda now, noise: seen_from(*starts[int(now.t // 20)], 0)(now, noise))
    drive.edit("wheel", lambda s: s._replace(values=(math.nan, 0.0, 0.0)), 30, 30.15)
    drive.edit("wheel", lambda s: s._replace(values=(1.0,)), 50, 50.05)
    result = drive.run(designed=SUMMED)
    travel = (drive.truth[59 * 50][0] - starts[0][0]) * cmath.rect(1, -starts[0][1])
    assert complex(*result.at(59).state[:2]) == pytest.approx(travel, abs=0.3)
    counts = result.counts["wheel"]
    assert (counts["pose_jumped"], counts["not_finite"], counts["unreadable"]) == (2, 2, 1)


@pytest.mark.parametrize(
    "changes",
    [
        SUMMED,
        {"sensors.names": ["wheel", "imu"], "sensors.imu.differential": True},
        {"sensors.wheel.differential": True, "model.min_speed": 9, "model.max_speed": 10},
    ],
)
@pytest.mark.slow
def test_a_differential_sensor_is_simulated_and_replayed(mrkf, tmp_path, changes):
    words = flags(changes | {"sensors.wheel.lever_arm": [0.5, 0.2]})
    assert mrkf("simulate", "vehicle", "-o", tmp_path / "b.db3", "--steps", 250, *words)[0] == 0
    mrkf("replay", tmp_path / "b.db3", "--config", "vehicle", "-o", tmp_path / "o.csv", *words)
    plain = flags({key: value for key, value in changes.items() if key.startswith("model")})
    mrkf("simulate", "vehicle", "-o", tmp_path / "p.db3", "--steps", 250, *plain)
    mrkf("replay", tmp_path / "p.db3", "--config", "vehicle", "-o", tmp_path / "p.csv", *plain)
    ours, usual = (read_csv(tmp_path / name)[-20:] for name in ("o.csv", "p.csv"))
    for rate, tolerance in (("speed", 0.6), ("yaw_rate", 0.05)):
        assert ours[rate].mean() == pytest.approx(usual[rate].mean(), abs=tolerance)
    assert usual["speed"].mean() > 4


def test_increments_give_each_rate_once():
    changes = SUMMED | {"sensors.wheel.measures": ["position", "speed"]}
    with pytest.raises(MrkfError, match="differential gives one speed"):
        load_config("vehicle", changes)


def test_a_loop_closure_is_followed_within_seconds():
    drive = Drive("vehicle", 60, 1.0, weaving)
    drive.add(
        "pose", 2, lambda now, noise: seen_from(3j * now.t / 40 * (now.t < 40), 0)(now, noise)
    )
    result = drive.run(designed=BOTH | {"sensors.names": ["pose", "wheel", "imu"]})
    assert abs(complex(*result.at(44).state[:2]) - drive.truth[44 * 50][0]) < 0.2
    assert not result.warned("sky")


@pytest.mark.parametrize("measures", [["position", "heading"], ["position"]])
@pytest.mark.slow
def test_a_localisers_frame_is_learned_and_carries_the_map_indoors(measures):
    rows, own = 1 + len(measures), {"sensors.pose.measures": measures}
    own |= {"sensors.pose.R": SLAM["R"][: len(measures)]}
    own |= {} if "heading" in measures else {"sensors.pose.heading_offset": None}
    drive = Drive("vehicle", 400, 1.0, weaving, gyro_bias=0.003, gps_std=1.5).drop("gps", 100, 350)
    drive.add("pose", 2, lambda *both: seen_from(40 - 70j, 2.5)(*both)[:rows]).drop("pose", 0, 30)
    drive.edit("imu", lambda s: s._replace(values=(s.values[0] + 0.002,)), 150)
    result = drive.run({"sensors.pose.learn_frame": True}, BOTH | own)
    alone = drive.run(designed=with_sensors("gps wheel imu", (0.9, 1.2)) | {"datum": list(DATUM)})
    assert result.error(345) < 3 * math.hypot(*result.at(345).std[:2]) < alone.error(345)
    assert result.worst_error(360) < 2.5
    assert not result.health.faults.all


def test_a_localiser_that_starts_a_new_frame_does_not_move_the_vehicle():
    drive = Drive("vehicle", 160, 1.0, weaving).drop("gps", 80)
    drive.add("pose", 2, lambda now, noise: seen_from(50j * (now.t > 110), 1.0)(now, noise))
    assert drive.run({"sensors.pose.learn_frame": True}, BOTH).worst_error(80) < 4


def as_message(place, heading, frame):
    fields = {"pose.pose.position.x": place.real, "pose.pose.position.y": place.imag}
    fields |= {"pose.pose.orientation.z": math.sin(heading / 2), "header.frame_id": frame}
    return fields | {"pose.pose.orientation.w": math.cos(heading / 2)}


@pytest.mark.parametrize("is_on_tf", [True, False])
@pytest.mark.slow
def test_replay_places_a_frame_by_tf_static_or_learns_it(mrkf, tmp_path, is_on_tf):
    drive = Drive("vehicle", 70, 1.0, weaving).add("pose", 2, seen_from(40 - 70j, 2.5))
    makers = {
        "gps": lambda *fix: dict(zip(("latitude", "longitude", "altitude"), fix, strict=True)),
        "pose": lambda x, y, heading: as_message(complex(x, y), heading, "slam"),
        "wheel": lambda speed: {"twist.twist.linear.x": speed},
        "imu": lambda rate: {"angular_velocity.z": rate},
    }
    config, kinds = load_config("vehicle", BOTH), {"pose": POSE, "wheel": ODOMETRY}
    topics = {
        f"/{source.topic}": (
            source.type or kinds[source.name],
            [
                (s.stamp_ns, makers[s.sensor](*s.values))
                for s in drive.samples
                if s.sensor == source.name
            ],
        )
        for source in config.sources
    }
    links = [link("map", "slam", (40, -70, 0), (0, 0, 2.5))]
    bag = write_topics(tmp_path / "bag", topics, static=links * is_on_tf)
    for more in ([], ["--smooth"]):
        words = ["--config", "vehicle", "-o", tmp_path / "o.csv", *flags(BOTH), *more]
        assert "warning" not in mrkf("replay", bag, *words)[2]
        track = read_csv(tmp_path / "o.csv")[200:]
        true = np.array([place for place, _ in drive.truth[1000::5]])
        assert np.abs(track["x"] + 1j * track["y"] - true).max() < (0.25 if is_on_tf else 2)


@given(st.tuples(*[st.floats(-3, 3)] * 3), st.floats(-1, 1), st.floats(-1, 1))
def test_a_twist_is_turned_into_base_link_by_its_frame(angles, forward, left):
    both = {"sensors.wheel.measures": ["speed", "yaw_rate"], "sensors.wheel.R": [1, 1]}
    config = load_config("vehicle", both | {"base_link_frame": "base_link"})
    frames, spin = Frames(config, print, pytest.fail), np.array([0, 0, 0.4])
    to_camera = Rotation.from_euler("xyz", angles).inv()
    linear = to_camera.apply(np.add([1.5, 0, 0], np.cross(spin, [forward, left, 0.3])))
    fields = {f"twist.twist.linear.{axis}": v for axis, v in zip("xyz", linear, strict=True)}
    fields |= {
        f"twist.twist.angular.{a}": v for a, v in zip("xyz", to_camera.apply(spin), strict=True)
    }
    message = filled(ODOMETRY, fields | {"child_frame_id": "camera", "header.frame_id": "odom"})
    frames.note_message(config.sources[1], ODOMETRY, message)
    static = filled(TF, {"transforms": [link("base_link", "camera", (forward, left, 0.3), angles)]})
    source = load_config("vehicle", both | frames.note_static(static)).sources[1]
    values = make_decoder(source, ODOMETRY, message)(message, 0).values
    assert values == pytest.approx((1.5, 0.4), abs=0.005)


@pytest.mark.parametrize(
    ("std", "claim", "expected"),
    [(0.5, 0.25, 0.25), (0.0, 1e-6, 0.0025), (3.0, 0.01, None), (0.5, 0.0, None)],
)
def test_a_guessed_variance_falls_to_a_claim_that_the_scatter_allows(std, claim, expected):
    guesses = Guesses(load_config("vehicle", {"sensors.gps.guessed": ["rate", "R"]}), print)
    drive = Drive("vehicle", 4, 1.0).drop("gps")
    for sample in drive.add("gps", 5, lambda now, noise: now.position + std * noise).samples:
        guesses.add(sample._replace(variances=(claim, claim)))
    settings = guesses.settings()
    assert (settings["sensors.gps.rate"], settings.get("sensors.gps.R")) == (5, expected)
    assert not guesses.settings()


def test_an_imus_yaw_is_read_through_its_increments():
    config = load_config(
        "vehicle", {"sensors.imu.differential": True, "sensors.imu.measures": ["heading"]}
    )
    message = filled(IMU, {"orientation.z": math.sin(0.2), "orientation.w": math.cos(0.2)})
    assert make_decoder(config.sources[2], IMU, message)(message, 0).values == pytest.approx((0.4,))
    assert config.channels[2].kind.name == "gyro"
