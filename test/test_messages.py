import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support.bags import filled

from mrkf_ros import MrkfError, load_config
from mrkf_ros.recordings.messages import encode, make_decoder
from mrkf_ros.sensors.fields import FIX
from mrkf_ros.sensors.measurement import ABSENT, Measurement


def source_of(config, sensor, **settings):
    changes = {f"sensors.{sensor}.{name}": value for name, value in settings.items()}
    return next(s for s in load_config(config, changes).sources if s.name == sensor)


def decoded(config, sensor, kind, content, **settings):
    kind = kind.replace("/", "/msg/")
    source, message = source_of(config, sensor, **settings), filled(kind, content)
    return make_decoder(source, kind, message)(message, 7)


@pytest.mark.parametrize(
    ("kind", "field", "C"),
    [
        ("nav_msgs/Odometry", "twist.twist.linear.x", "0 1 0"),
        ("nav_msgs/Odometry", "pose.pose.position.x", "1 0 0"),
        ("geometry_msgs/Twist", "linear.x", "0 1 0"),
        ("geometry_msgs/TwistStamped", "twist.linear.x", "0 1 0"),
        ("geometry_msgs/TwistWithCovarianceStamped", "twist.twist.linear.x", "0 1 0"),
        ("sensor_msgs/Imu", "linear_acceleration.x", "0 0 1"),
        ("geometry_msgs/PointStamped", "point.x", "1 0 0"),
        ("geometry_msgs/PoseWithCovarianceStamped", "pose.pose.position.x", "1 0 0"),
        ("std_msgs/Float64", "data", "0 1 0"),
    ],
)
def test_default_fields(kind, field, C):
    assert decoded("car", "wheel", kind, {field: 2.5}, C=C).values == (2.5,)


def test_any_field_by_path_with_a_scale():
    sample = decoded(
        "car",
        "wheel",
        "sensor_msgs/LaserScan",
        {"ranges[2]": 36.0, "header.stamp.sec": 3},
        fields="ranges[2]",
        scale=0.25,
    )
    assert (sample.values, sample.stamp_ns, sample.receipt_ns) == ((9.0,), 3 * 10**9, 7)


def test_a_list_that_is_too_short_gives_no_values():
    assert decoded("car", "wheel", "sensor_msgs/LaserScan", {}, fields="ranges[2]").values == ()


@pytest.mark.parametrize("path", ["twist.linear.w", "twist.linear", "header.frame_id", "a b"])
def test_a_bad_path_is_refused_by_name(path):
    with pytest.raises(MrkfError, match=r"sensors\.wheel\.fields"):
        decoded("car", "wheel", "geometry_msgs/TwistStamped", {}, fields=path)


def test_only_the_used_fields_are_read():
    fields = {
        "twist.twist.linear.x": 1.0,
        "twist.twist.linear.y": math.nan,
        "twist.covariance[0]": 0.5,
        "twist.covariance[7]": 1.79e308,
    }
    wheel = decoded("vehicle", "wheel", "nav_msgs/Odometry", fields)
    assert (wheel.values, wheel.variances, wheel.stamp_ns) == ((1.0,), (0.5,), None)
    fields = {
        "angular_velocity.z": 0.2,
        "angular_velocity.x": math.nan,
        "orientation_covariance[0]": -1,
    }
    assert decoded("vehicle", "imu", "sensor_msgs/Imu", fields).values == (0.2,)


def test_a_covariance_of_unknown_type_is_ignored():
    fields = {"position_covariance[0]": 9.0, "position_covariance[4]": 4.0}
    assert decoded("vehicle", "gps", "sensor_msgs/NavSatFix", fields).variances is None
    known = {**fields, "position_covariance_type": 2}
    assert decoded("vehicle", "gps", "sensor_msgs/NavSatFix", known).variances == (9, 4)


@pytest.mark.parametrize(
    "mounting", [(math.pi / 2, 0, -math.pi / 2), (math.pi, 0, 0), (0.3, -0.5, 1)]
)
def test_imu_mounting(mounting):
    rates = Rotation.from_euler("xyz", mounting).inv().apply([0.1, -0.2, 0.4])
    fields = {f"angular_velocity.{axis}": rate for axis, rate in zip("xyz", rates, strict=True)}
    assert decoded(
        "vehicle", "imu", "sensor_msgs/Imu", fields, mounting=mounting
    ).values == pytest.approx([0.4])


def quaternion(prefix, rotation):
    return {f"{prefix}.{axis}": v for axis, v in zip("xyzw", rotation.as_quat(), strict=True)}


@given(st.floats(-3, 3), st.lists(st.floats(-3, 3), min_size=3, max_size=3))
def test_the_heading_of_a_mounted_imu_on_a_slope(heading, mounting):
    seen = Rotation.from_euler("xyz", [0.1, -0.2, heading]) * Rotation.from_euler("xyz", mounting)
    settings = {"measures": ["heading"], "mounting": mounting}
    sample = decoded(
        "vehicle", "imu", "sensor_msgs/Imu", quaternion("orientation", seen), **settings
    )
    assert sample.values == pytest.approx([heading], abs=1e-9)


@pytest.mark.parametrize(
    ("kind", "prefix"),
    [
        ("geometry_msgs/QuaternionStamped", "quaternion"),
        ("geometry_msgs/PoseStamped", "pose.orientation"),
        ("geometry_msgs/PoseWithCovarianceStamped", "pose.pose.orientation"),
        ("nav_msgs/Odometry", "pose.pose.orientation"),
    ],
)
def test_the_heading_of_a_pose(kind, prefix):
    fields = quaternion(prefix, Rotation.from_euler("z", 2.5))
    assert decoded("vehicle", "imu", kind, fields, measures=["heading"]).values == pytest.approx(
        [2.5]
    )


@pytest.mark.parametrize(
    ("fields", "absent"),
    [
        ({"orientation.w": 1.0, "angular_velocity_covariance[0]": -1}, [True, False]),
        ({"orientation.w": 1.0, "orientation_covariance[0]": -1}, [False, True]),
        ({}, [False, True]),
    ],
)
def test_an_imu_says_what_it_does_not_measure(fields, absent):
    settings = {"measures": ["gyro", "heading"], "R": [1, 1]}
    values = decoded("vehicle", "imu", "sensor_msgs/Imu", fields, **settings).values
    assert [value is ABSENT for value in values] == absent


def test_a_gps_fix_has_a_position_and_a_velocity():
    fields = {
        "latitude": 48.1,
        "longitude": 11.5,
        "speed": 2.0,
        "track": 120.0,
        "status.status": 18,
    }
    settings = {"measures": ["position", "velocity"], "R": [1, 1]}
    sample = decoded("vehicle", "gps", "gps_msgs/GPSFix", fields, **settings)
    assert (sample.values, sample.fix_status) == (pytest.approx((48.1, 11.5, 0, 3**0.5, -1)), 18)


@pytest.mark.parametrize("kind", ["sensor_msgs/NavSatFix", "gps_msgs/GPSFix"])
@pytest.mark.parametrize("fields", [["latitude", "longitude"], ["longitude", "latitude"]])
def test_degrees_are_never_fused_as_metres(kind, fields):
    content = {"latitude": 48.1, "longitude": 11.5}
    sample = decoded("vehicle", "gps", kind, content, fields=fields)
    assert (sample.values[:2], sample.fix_status) == ((48.1, 11.5), 0)
    with pytest.raises(MrkfError, match=r"sensors\.gps\.fields would fuse degrees"):
        decoded("car", "gps", kind, content, fields=fields[:1])


@pytest.mark.parametrize(
    ("names", "rates", "settings"),
    [
        (["right_wheel_joint", "left_wheel_joint"], [12, 8], {}),
        (["fl_wheel", "fr_wheel", "rl_wheel", "rr_wheel", "left_steering"], [7, 11, 9, 13, 5], {}),
        (
            ["a", "b"],
            [8, -12],
            {"left_joints": "a", "right_joints": "b", "wheel_radius": [0.1, -0.1]},
        ),
    ],
)
def test_left_and_right_wheels(names, rates, settings):
    settings = {"wheel_radius": 0.1, "wheel_track": 0.5, "R": [1, 1], **settings}
    content = {"name": names, "velocity": np.array(rates, float)}
    sample = decoded("vehicle", "wheel", "sensor_msgs/JointState", content, **settings)
    assert sample.values == pytest.approx((1.0, 0.8))


def test_joints_need_a_radius_and_wheels():
    with pytest.raises(MrkfError, match=r"sensors\.wheel\.wheel_radius"):
        decoded("vehicle", "wheel", "sensor_msgs/JointState", {})
    arm = {"name": ["elbow"], "velocity": np.ones(1)}
    assert (
        decoded("vehicle", "wheel", "sensor_msgs/JointState", arm, wheel_radius=1).values[0]
        is ABSENT
    )


def test_ackermann_steering():
    content = {"drive.speed": -2.0, "drive.steering_angle": math.pi / 4}
    kind = "ackermann_msgs/AckermannDriveStamped"
    assert decoded(
        "vehicle", "wheel", kind, content, wheelbase=4, R=[1, 1]
    ).values == pytest.approx((-2, -0.5))


@pytest.mark.parametrize(
    ("kind", "measures", "settings"),
    [
        (
            "sensor_msgs/JointState",
            "speed yaw_rate",
            {"wheel_radius": [0.1, -0.2], "wheel_track": 0.6},
        ),
        ("ackermann_msgs/AckermannDriveStamped", "speed yaw_rate", {"wheelbase": 2.5}),
        ("ackermann_msgs/AckermannDrive", "yaw_rate speed", {"wheelbase": 2.5}),
        ("sensor_msgs/Imu", "gyro heading", {"mounting": [0.3, -0.5, 1], "scale": [1, -1]}),
        ("nav_msgs/Odometry", "position heading speed", {}),
        ("gps_msgs/GPSFix", "velocity", {}),
        ("geometry_msgs/TwistWithCovarianceStamped", "velocity", {}),
    ],
)
def test_what_is_simulated_decodes_to_itself(kind, measures, settings):
    kind, measures = kind.replace("/", "/msg/"), measures.split()
    source = source_of("vehicle", "wheel", measures=measures, R=[1] * len(measures), **settings)
    values, message = (1.5, -0.4, 0.7, 2.0)[: len(source.quantities)], filled(kind, {})
    encode(source, kind, Measurement("wheel", 5, values), message, "base_link")
    assert make_decoder(source, kind, message)(message, 7).values == pytest.approx(values)


def test_a_tracks_variance_survives_playback():
    source, message = source_of("car", "gps"), filled(FIX, {})
    encode(source, FIX, Measurement.fix("gps", 5, 48.1, 11.5, variances=(9.0,)), message, "")
    assert make_decoder(source, FIX, message)(message, 7).variances == (9,)
