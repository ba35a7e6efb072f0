"""The parameters that only the vehicle has."""

from mrkf_ros.parameters.parameter import Parameter
from mrkf_ros.parameters.values import FLAG, NAMES, NUMBER, NUMBERS, TEXT


def _live(name: str, default: float, unit: str, low: float, high: float, text: str) -> Parameter:
    return Parameter(f"model.{name}", NUMBER, default, text, unit, low, high, live=True)


# fmt: off
PARAMETERS = (
    Parameter("odom_frame", TEXT, "odom", "The continuous frame. Unset, it is taken from the "
              "wheels' Odometry or from /tf."),
    Parameter("world_frame", TEXT, None, "The frame of the estimate: map_frame or odom_frame. In "
              "odom, the node leaves map→odom to others. Unset: the map if a sensor gives a "
              "position."),
    Parameter("two_d_mode", FLAG, False, "Whether the pose and the transforms stay planar, "
              "although tilt or height is estimated."),
    Parameter("publish_tf", FLAG, True, "Whether to broadcast transforms."),
    Parameter("odom_source", TEXT, "auto", "Where odom→base_link comes from: the pose in the wheel "
              "Odometry, /tf, or this node (own). auto is own unless another node publishes it.",
              choices=("auto", "wheel", "tf", "own")),
    Parameter("transform_time_offset", NUMBER, 0.0, "Added to the stamp of map→odom, so that a "
              "look-up at the newest odometry need not wait. Nav2 needs about 3 dt.", "s", 0, 60),
    Parameter("publish_rate", NUMBER, 0.0, "How often the pose and the transforms go out, carried "
              "forward to the present. 0 is once a step, at its stamp.", "Hz", 0, 200),
    Parameter("zero_altitude", FLAG, False, "Whether odometry/gps and fromLL give 0 for z, and not "
              "the height above the datum."),
    Parameter("wait_for_datum", FLAG, False, "Whether fixes are dropped until datum is set, by "
              "the parameter or the service."),
    Parameter("global_from_ll", FLAG, False, "Whether a node in a namespace also serves /fromLL, "
              "which is the name that Nav2 calls."),
    _live("position_noise", 0.15, "m/√s", 1e-3, 100,
          "Motion that wheels and heading do not explain, such as slip."),
    _live("heading_noise", 0.005, "rad/√s", 1e-5, 10,
          "Turning that the yaw rate does not explain."),
    _live("speed_noise", 0.1, "m/s/√s", 1e-3, 100, "Sudden changes of speed."),
    _live("acceleration_std", 1.0, "m/s²", 1e-3, 100, "Typical acceleration."),
    _live("acceleration_time", 2.0, "s", 0.01, 1e3, "How long an acceleration lasts."),
    _live("yaw_rate_std", 0.3, "rad/s", 1e-3, 10, "Typical yaw rate."),
    _live("yaw_rate_time", 1.0, "s", 0.01, 1e3, "How long a yaw rate lasts."),
    _live("lateral_acceleration_std", 1.5, "m/s²", 1e-2, 100,
          "Typical speed × yaw rate. Limits turning at speed when no sensor measures yaw rate."),
    _live("wheel_scale_std", 0.02, "", 1e-4, 0.5, "Typical relative error of the wheel speed."),
    _live("wheel_scale_time", 600.0, "s", 1, 1e5, "How long a wheel scale error lasts."),
    _live("gyro_bias_std", 0.005, "rad/s", 1e-5, 1, "Typical gyro bias."),
    _live("gyro_bias_time", 3000.0, "s", 1, 1e5, "How long a gyro bias lasts."),
    _live("gps_bias_share", 0.5, "", 0.001, 0.99,
          "Share of the GPS variance R that is a slow bias and not white noise."),
    _live("gps_bias_time", 60.0, "s", 0.1, 1e4, "How long a GPS bias lasts."),
    Parameter("model.latency_std", NUMBER, None, "Typical error of the fixes' latency, which is "
              "learned as the wheels' speed changes. 0 learns nothing. Unset: the latency is taken "
              "as exact, until the evidence is overwhelming.", "s", 0, 1, live=True),
    _live("heading_offset_std", 0.1, "rad", 1e-3, 1,
          "Typical size of a heading sensor's offset that is not given. Motion also finds a far "
          "larger one."),
    _live("heading_offset_noise", 0.001, "rad/√s", 1e-5, 1, "How fast such an offset wanders."),
    _live("tilt_noise", 0.002, "rad/√s", 1e-5, 1, "Tilting that the gyro does not explain."),
    _live("height_noise", 0.05, "m/√s", 1e-3, 100, "Climbing that the slope does not explain."),
    _live("min_speed", 0.5, "m/s", 0.05, 100, "Lowest speed that must have designed gains. "
          "At 0.5 or less, those that can be proved are added down to 0.1 m/s."),
    _live("max_speed", 40.0, "m/s", 0.1, 200, "The designed gains reach at least this speed."),
    _live("standstill_speed", 0.01, "m/s", 0, 1,
          "A wheel speed below this counts as not rolling. 0 turns standstill detection off."),
    Parameter("sensors.NAME.measures", NAMES, None, "Any of position (which goes first), speed, "
              "yaw_rate (from wheels), gyro (yaw rate with a bias), heading, velocity (east and "
              "north), lateral_speed, tilt and height. "
              "Unset: from the name gps, wheel or imu, or else from the type."),
    Parameter("sensors.NAME.averaging", TEXT, "none", "Whether a speed or yaw rate is the mean "
              "since the last sample (trailing), about its stamp (centred) or until the next "
              "(leading), or is an instant (none). "
              "auto is centred for a sensor that reports in at most half of the steps.",
              choices=("none", "auto", "trailing", "centred", "leading")),
    Parameter("sensors.NAME.differential", FLAG, False, "Whether a pose is used through its "
              "increments. It then gives a speed and a yaw rate, and R and scale are theirs."),
    Parameter("sensors.NAME.lever_arm", NUMBERS, (0.0, 0.0), "[forward, left], and perhaps up, "
              "from base_link to the point whose position, velocity or twist it gives. Unset: from "
              "/tf_static, except for a velocity.", "m", live=True),
    Parameter("sensors.NAME.tilt_from", TEXT, None, "What shows its tilt. Unset: the orientation "
              "if the first message has one that is not exactly level, and else the accelerometer.",
              choices=("accelerometer", "orientation"), live=True),
    Parameter("sensors.NAME.frame_pose", NUMBERS, (0.0, 0.0, 0.0), "[x, y, yaw] in the map of the "
              "frame that a localiser's messages are in. Unset: from /tf_static.", "m, rad",
              live=True),
    Parameter("sensors.NAME.learn_frame", FLAG, False, "Whether that pose is learned from another "
              "position sensor. Unset: true if the messages' frame is not joined to the map.",
              live=True),
    Parameter("sensors.NAME.mounting", NUMBERS, (0.0, 0.0, 0.0), "[roll, pitch, yaw] of an Imu, or "
              "of a twist's or a quaternion's frame, in base_link, as in a URDF. CSV values are "
              "taken as already rotated. Unset: from /tf_static.", "rad", live=True),
    Parameter("sensors.NAME.heading_offset", NUMBER, None, "Added to a heading reading to give the "
              "heading from east. Unset: 0; without a position, it makes the first reading 0.",
              "rad", -6.3, 6.3),
    Parameter("sensors.NAME.learn_heading_offset", FLAG, None, "Whether motion corrects that "
              "offset. Unset: true unless heading_offset is set."),
    Parameter("sensors.NAME.wheel_radius", NUMBERS, None, "For wheel rates in rad/s, as in a "
              "JointState: one radius, or [left, right]. Negative for a motor that counts "
              "backwards.", "m"),
    Parameter("sensors.NAME.wheel_track", NUMBER, None, "Distance between the left and right "
              "wheels, which gives their yaw rate.", "m", 0.01, 100),
    Parameter("sensors.NAME.wheelbase", NUMBER, None, "Distance between the axles, which gives a "
              "steering angle's yaw rate.", "m", 0.01, 100),
    Parameter("sensors.NAME.left_joints", NAMES, None, "A JointState's left wheels. Unset: the "
              "joints named left, other than for steering."),
    Parameter("sensors.NAME.right_joints", NAMES, None, "Its right wheels, likewise."),
)
# fmt: on
