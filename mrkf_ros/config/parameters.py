"""Every parameter, defined once. Descriptors, checks and the reference page come from here."""

import math
from dataclasses import dataclass
from typing import Any

from mrkf_ros.errors import MrkfError
from mrkf_ros.parameters.values import FLAG, INTEGER, MATRIX, NAMES, NUMBER, NUMBERS, TEXT, Kind


@dataclass(frozen=True)
class Parameter:
    """One parameter. A default of None means unset, which ROS shows as empty text."""

    name: str
    kind: Kind
    default: Any
    description: str
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    live: bool = False
    model: str | None = None

    @property
    def allowed(self) -> str:
        """The range or the choices, in words."""
        if self.choices:
            return "one of " + ", ".join(self.choices)
        if self.high < math.inf:
            return f"from {self.low:g} to {self.high:g}"
        return f"at least {self.low:g}" if self.low > -math.inf else ""

    def read(self, key: str, raw: Any) -> Any:
        """Return the checked value of `raw`, given under the full name `key`."""
        if raw is None or (isinstance(raw, str) and not raw.strip()):
            return self.default
        try:
            value = self.kind.read(raw)
        except (TypeError, ValueError, OverflowError):
            raise MrkfError(f"{key} is {raw!r}, but must be {self.kind.expected}.") from None
        if self.choices:
            value = value.lower()
        outside = self.kind in (NUMBER, INTEGER) and not self.low <= value <= self.high
        if outside or (self.choices and value not in self.choices):
            raise MrkfError(f"{key} is {raw!r}, but must be {self.allowed}.")
        return value


def _vehicle(name: str, default: float, unit: str, low: float, high: float, text: str) -> Parameter:
    return Parameter(
        f"model.{name}", NUMBER, default, text, unit, low, high, live=True, model="vehicle"
    )


# fmt: off
PARAMETERS = (
    Parameter("dt", NUMBER, 0.1, "Length of a step. One estimate is published a step.",
              "s", 1e-4, 3600),
    Parameter("datum", NUMBERS, None, "[latitude, longitude] of the map's or the track's origin. "
              "Unset: the first good fix.", "°"),
    Parameter("track_bearing", NUMBER, None, "Direction of a one-axis track, clockwise from north. "
              "Unset: learned over the first 200 m.", "°", -360, 360, model="linear"),
    Parameter("map_frame", TEXT, "map", "Frame of the estimate: east, north, up at the datum."),
    Parameter("base_link_frame", TEXT, "base_link", "Frame of the vehicle."),
    Parameter("odom_frame", TEXT, "odom", "The continuous frame.", model="vehicle"),
    Parameter("world_frame", TEXT, None, "If set, it must equal map_frame: the estimate is always "
              "global.", model="vehicle"),
    Parameter("publish_tf", FLAG, True, "Whether to broadcast transforms.", model="vehicle"),
    Parameter("odom_source", TEXT, "auto", "Where odom→base_link comes from: the pose in the wheel "
              "Odometry, /tf, or this node (own). auto is wheel for an Odometry input, else own.",
              choices=("auto", "wheel", "tf", "own"), model="vehicle"),

    Parameter("model.type", TEXT, "linear", "The kind of model.", choices=("linear", "vehicle")),
    Parameter("model.states", NAMES, None, "Names of the n states. Required.", model="linear"),
    Parameter("model.A", MATRIX, None, "n×n transition over one step. Required.",
              live=True, model="linear"),
    Parameter("model.B", MATRIX, None, "n×p effect of the input u.", live=True, model="linear"),
    Parameter("model.Q", MATRIX, None, "n×n process noise covariance of one step, or its diagonal. "
              "Required.", live=True, model="linear"),
    _vehicle("position_noise", 0.15, "m/√s", 1e-3, 100,
             "Motion that wheels and heading do not explain, such as slip."),
    _vehicle("heading_noise", 0.005, "rad/√s", 1e-5, 10,
             "Turning that the yaw rate does not explain."),
    _vehicle("speed_noise", 0.1, "m/s/√s", 1e-3, 100, "Sudden changes of speed."),
    _vehicle("acceleration_std", 1.0, "m/s²", 1e-3, 100, "Typical acceleration."),
    _vehicle("acceleration_time", 2.0, "s", 0.01, 1e3, "How long an acceleration lasts."),
    _vehicle("yaw_rate_std", 0.3, "rad/s", 1e-3, 10, "Typical yaw rate."),
    _vehicle("yaw_rate_time", 1.0, "s", 0.01, 1e3, "How long a yaw rate lasts."),
    _vehicle("lateral_acceleration_std", 1.5, "m/s²", 1e-2, 100,
             "Typical speed × yaw rate. Limits turning at speed when no sensor measures yaw rate."),
    _vehicle("wheel_scale_std", 0.02, "", 1e-4, 0.5, "Typical relative error of the wheel speed."),
    _vehicle("wheel_scale_time", 600.0, "s", 1, 1e5, "How long a wheel scale error lasts."),
    _vehicle("gyro_bias_std", 0.005, "rad/s", 1e-5, 1, "Typical gyro bias."),
    _vehicle("gyro_bias_time", 3000.0, "s", 1, 1e5, "How long a gyro bias lasts."),
    _vehicle("gps_bias_share", 0.5, "", 0.001, 0.99,
             "Share of the GPS variance R that is a slow bias and not white noise."),
    _vehicle("gps_bias_time", 60.0, "s", 0.1, 1e4, "How long a GPS bias lasts."),
    _vehicle("min_speed", 0.5, "m/s", 0.05, 100, "Lowest speed with periodic gains."),
    _vehicle("max_speed", 40.0, "m/s", 0.1, 200, "Periodic gains reach at least this speed."),
    _vehicle("standstill_speed", 0.01, "m/s", 0, 1,
             "A wheel speed below this counts as not rolling. 0 turns standstill detection off."),

    Parameter("input.topic", TEXT, "control", "Topic of the input u, where the model has B. "
              "u is 0 until the first message, and then holds its last value.", model="linear"),
    Parameter("input.type", TEXT, None, "Its message type. Unset: taken from the topic.",
              model="linear"),
    Parameter("input.fields", NAMES, None, "Path of the message field for each column of B.",
              model="linear"),
    Parameter("input.scale", NUMBERS, (1.0,), "Factor on the fields: one, or one each.",
              model="linear"),

    Parameter("sensors.names", NAMES, None, "The sensors in use. Required."),
    Parameter("sensors.NAME.topic", TEXT, None, "Its topic. Unset: the sensor's name."),
    Parameter("sensors.NAME.type", TEXT, None, "Its message type. Unset: taken from the topic."),
    Parameter("sensors.NAME.rate", NUMBER, None, "How often it reports. Required.",
              "Hz", 1e-6, 1e5, live=True),
    Parameter("sensors.NAME.offset", INTEGER, 0, "Step of the frame at which it first reports.",
              "steps", 0, live=True),
    Parameter("sensors.NAME.C", MATRIX, None, "m×n rows that it measures. Required.",
              live=True, model="linear"),
    Parameter("sensors.NAME.R", MATRIX, None, "Noise covariance of one sample, or its diagonal; "
              "for the vehicle, one variance for each entry of measures. Required.", live=True),
    Parameter("sensors.NAME.measures", NAMES, None, "[position], or any of speed, yaw_rate (from "
              "wheels) and gyro (yaw rate with a bias). Unset: from the name gps, wheel or "
              "imu, or else from the type.", model="vehicle"),
    Parameter("sensors.NAME.fields", NAMES, None, "Path of the message field for each row, such as "
              "twist.linear.x or data[2]. Unset: the type's defaults."),
    Parameter("sensors.NAME.columns", NAMES, None, "Column of its CSV file for each row. "
              "Unset: found by name."),
    Parameter("sensors.NAME.scale", NUMBERS, (1.0,), "Factor on the fields or columns: one, or "
              "one each."),
    Parameter("sensors.NAME.latency", NUMBER, 0.0, "How long before its stamp a sample was taken.",
              "s", -1e6, 1e6, live=True),
    Parameter("sensors.NAME.lever_arm", NUMBERS, (0.0, 0.0), "[forward, left] from base_link to a "
              "position sensor's antenna.", "m", live=True, model="vehicle"),
    Parameter("sensors.NAME.mounting", NUMBERS, (0.0, 0.0, 0.0), "[roll, pitch, yaw] of an Imu in "
              "base_link, as in a URDF. A CSV yaw rate is taken as already rotated.", "rad",
              model="vehicle"),
    Parameter("sensors.NAME.use_covariance", FLAG, None, "Whether a message that reports more than "
              "twice R is given less weight. Unset: true for positions, else false.", live=True),
    Parameter("sensors.NAME.accept_unknown_status", FLAG, False, "Whether to use fixes with status "
              "-2, from a driver that never sets it.", live=True),

    Parameter("design.objective", TEXT, "covariance", "What is minimised: the weighted trace of "
              "the covariance, or the l2 gain.", choices=("covariance", "l2"), live=True),
    Parameter("design.weights", NUMBERS, None, "Diagonal of Γ. State i's variance counts with its "
              "weight squared. Unset: all 1.", live=True),
    Parameter("design.pole_radius", NUMBER, 1.0, "The error must shrink by this factor a step. "
              "1 asks for stability alone.", "", 1e-3, 1, live=True),
    Parameter("design.l2_gain", NUMBER, 0.0, "Bound γ on the gain from normalised noise to C_z e. "
              "0 sets none.", "", 0, live=True),
    Parameter("design.l2_output", MATRIX, None, "C_z: rows of n numbers, or one number for that "
              "multiple of the identity. Unset: the identity.", live=True),
    Parameter("design.l2_scale", NUMBER, 0.0, "The paper's α, which scales C_z and γ in the LMI. "
              "0 tries 1, then smaller values.", "", 0, live=True),
    Parameter("design.refine", FLAG, True, "Whether to lower the true covariance under the true "
              "constraints. false keeps the paper's LMI gains.", live=True),
    Parameter("design.solver", TEXT, "clarabel", "The SDP solver.", choices=("clarabel", "scs"),
              live=True),
    Parameter("design.file", TEXT, None, "A design saved by mrkf design -o, to load at start-up."),

    Parameter("filter.history", NUMBER, 2.0, "How late a sample may be and still be used.",
              "s", 0, 60, live=True),
    Parameter("filter.gate_probability", NUMBER, 0.9999, "Chance that a sound sample passes the "
              "outlier gate. 1 turns the gate off.", "", 0.5, 1, live=True),
    Parameter("filter.reacquire_after", NUMBER, 3.0, "A sensor that fails the gate this long, and "
              "three times running, is believed again.", "s", 0, 600, live=True),
    Parameter("filter.max_gap", NUMBER, 60.0, "Longest silence of all sensors that is bridged by "
              "prediction. A longer one resets the filter.", "s", 1, 3600, live=True),

    Parameter("simulator.seed", INTEGER, 0, "Seed of all simulated noise.", "", 0),
    Parameter("simulator.duration", NUMBER, 0.0, "Simulated time after which the simulator exits. "
              "0 runs until stopped.", "s", 0),
    Parameter("simulator.speed", NUMBER, 1.0, "Multiple of real time. Other than 1 needs "
              "use_sim_time, with which the simulator publishes /clock.", "", 0.01, 1000),
    Parameter("simulator.x0", NUMBERS, None, "Initial state. Unset: zeros.", model="linear"),
    Parameter("simulator.input_amplitude", NUMBER, 0.0, "a in u = a sin(ωt).", model="linear"),
    Parameter("simulator.input_frequency", NUMBER, 0.5, "ω in u = a sin(ωt).", "rad/s",
              model="linear"),
    Parameter("simulator.jitter", NUMBER, 0.0, "Standard deviation of the sampling times.",
              "s", 0, 10),
    Parameter("simulator.latency", NUMBER, 0.0, "Delay from stamp to arrival, for the slowest "
              "sensor.", "s", 0, 60),
    Parameter("simulator.dropouts", NUMBER, 0.0, "Chance that a sample is lost.", "", 0, 1),
    Parameter("simulator.outliers", NUMBER, 0.0, "Chance that a sample is 50 standard deviations "
              "off.", "", 0, 1),
)
# fmt: on


def parameters_for(model_type: str | None, sensors: tuple[str, ...]) -> dict[str, Parameter]:
    """Return the parameters of this kind of model (None: of any) by their full names."""
    return {
        parameter.name.replace("NAME", sensor): parameter
        for parameter in PARAMETERS
        if model_type is None or parameter.model in (None, model_type)
        for sensor in (sensors if "NAME" in parameter.name else ("",))
    }
