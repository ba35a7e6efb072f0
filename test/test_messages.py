import math

import pytest
from support.bags import STORE

from mrkf_ros import MrkfError, load_config
from mrkf_ros.recordings.messages import make_decoder
from mrkf_ros.recordings.writers import blank_message
from mrkf_ros.sensors.fields import set_field


def decoded(config, sensor, kind, content, **settings):
    kind = kind.replace("/", "/msg/")
    changes = {f"sensors.{sensor}.{name}": value for name, value in settings.items()}
    source = next(s for s in load_config(config, changes).sources if s.name == sensor)
    message = blank_message(STORE, kind)
    if kind.endswith("Scan"):
        message.ranges = []
    for path, value in content.items():
        if "[" not in path:
            owner, _, name = path.rpartition(".")
            holder = message
            for part in filter(None, owner.split(".")):
                holder = getattr(holder, part)
            setattr(holder, name, value)
        else:
            set_field(message, path, value)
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
    from scipy.spatial.transform import Rotation

    rates = Rotation.from_euler("xyz", mounting).inv().apply([0.1, -0.2, 0.4])
    fields = {f"angular_velocity.{axis}": rate for axis, rate in zip("xyz", rates, strict=True)}
    assert decoded(
        "vehicle", "imu", "sensor_msgs/Imu", fields, mounting=mounting
    ).values == pytest.approx([0.4])
