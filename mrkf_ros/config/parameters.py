"""Every parameter, defined once. Descriptors, checks and the reference page come from here."""

from dataclasses import replace

from mrkf_ros.models.catalogue import MODELS
from mrkf_ros.parameters.parameter import Parameter
from mrkf_ros.parameters.values import FLAG, INTEGER, INTEGERS, MATRIX, NAMES, NUMBER, NUMBERS, TEXT

# fmt: off
_SHARED = (
    Parameter("dt", NUMBER, 0.1, "Length of a step. One estimate is published a step.",
              "s", 1e-4, 3600),
    Parameter("datum", NUMBERS, None, "[latitude, longitude] of the map's or the track's origin. "
              "Unset: the first good fix.", "°"),
    Parameter("map_frame", TEXT, "map", "Frame of the estimate: east, north, up at the datum."),
    Parameter("base_link_frame", TEXT, "base_link", "Frame of the vehicle. Unset, a vehicle "
              "takes it from its wheels' Odometry or from /tf_static."),
    Parameter("disabled_at_startup", FLAG, False, "Whether the node waits for its enable service."),
    Parameter("executor", TEXT, "auto", "Accepted, and without effect: the node polls its inputs.",
              choices=("auto", "events", "default")),
    Parameter("table.time_column", TEXT, None, "The column of the time, in each table that has "
              "it. Unset: found by name."),
    Parameter("table.time_unit", TEXT, None, "The form of a table's time, if that is a number. "
              "Unset: by its header, its size and its steps.",
              choices=("s", "ms", "us", "ns", "hhmmss", "hhmmssmmm")),
    Parameter("model.type", TEXT, "linear", "The kind of model.", choices=tuple(MODELS)),
    Parameter("sensors.names", NAMES, None, "The sensors in use. Required."),
    Parameter("sensors.NAME.topic", TEXT, None, "Its topic. Unset: the sensor's name."),
    Parameter("sensors.NAME.type", TEXT, None, "Its message type. Unset: taken from the topic."),
    Parameter("sensors.NAME.rate", NUMBER, None, "How often it reports. Required.",
              "Hz", 1e-6, 1e5, live=True),
    Parameter("sensors.NAME.guessed", NAMES, None, "Lists rate, R or both as placeholders, which "
              "the node and mrkf replay measure in the first seconds. Only a position's R changes: "
              "it is lowered to the variance in its messages."),
    Parameter("sensors.NAME.offset", INTEGER, 0, "Step of the schedule at which it first reports.",
              "steps", 0, live=True),
    Parameter("sensors.NAME.slots", INTEGERS, None, "The steps at which it reports, if they are "
              "uneven. They repeat so as to give its mean rate: [0, 1, 5] at 3 Hz, every second. "
              "Unset: evenly spaced.", "steps", live=True),
    Parameter("sensors.NAME.R", MATRIX, None, "Noise covariance of one sample, or its diagonal; "
              "for the vehicle, one variance for each entry of measures. Required.", live=True),
    Parameter("sensors.NAME.fields", NAMES, None, "Path of the message field for each row, such as "
              "twist.linear.x or data[2]. Unset: the type's defaults."),
    Parameter("sensors.NAME.file", TEXT, None, "Its file in a drive, or FILE:/TOPIC in an export "
              "of several topics. Unset: NAME.csv, or else the one table with its columns."),
    Parameter("sensors.NAME.columns", NAMES, None, "Column of its CSV file for each row. "
              "Unset: found by name."),
    Parameter("sensors.NAME.scale", NUMBERS, (1.0,), "Factor on the fields or columns: one, or "
              "one each."),
    Parameter("sensors.NAME.latency", NUMBER, 0.0, "How long before its stamp a sample was taken.",
              "s", -1e6, 1e6, live=True),
    Parameter("sensors.NAME.use_covariance", FLAG, None, "Whether a message that reports more than "
              "twice R is given less weight. Unset: true for positions. Other kinds are then "
              "dropped only where their variance marks them as not valid.", live=True),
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
    Parameter("filter.reacquire_after", NUMBER, 3.0, "If a sensor fails the gate for this long, "
              "and three times in a row, the estimate is reset to it, unless it is excluded.",
              "s", 0, 600, live=True),
    Parameter("filter.find_faults", FLAG, True, "Whether the vehicle detects and excludes a faulty "
              "sensor. It needs the outlier gate.", live=True),
    Parameter("filter.longest_fault", NUMBER, 45.0, "The longest time for which the only receiver "
              "is excluded as faulty. It is then accepted again.", "s", 0, 3600,
              live=True),
    Parameter("filter.max_gap", NUMBER, 60.0, "Longest silence of all sensors that is bridged by "
              "prediction. A longer one resets the filter.", "s", 1, 3600, live=True),
    Parameter("simulator.seed", INTEGER, 0, "Seed of all simulated noise.", "", 0),
    Parameter("simulator.duration", NUMBER, 0.0, "Simulated time after which the simulator exits. "
              "0 runs until stopped.", "s", 0),
    Parameter("simulator.speed", NUMBER, 1.0, "Multiple of real time. Other than 1 needs "
              "use_sim_time, with which the simulator publishes /clock.", "", 0.01, 1000),
    Parameter("simulator.jitter", NUMBER, 0.0, "Standard deviation of the sampling times.",
              "s", 0, 10),
    Parameter("simulator.latency", NUMBER, 0.0, "Delay from stamp to arrival, for the slowest "
              "sensor.", "s", 0, 60),
    Parameter("simulator.dropouts", NUMBER, 0.0, "Chance that a sample is lost.", "", 0, 1),
    Parameter("simulator.outliers", NUMBER, 0.0, "Chance that a sample is 50 standard deviations "
              "off.", "", 0, 1),
    Parameter("simulator.fault", TEXT, "none", "A fault to inject: the sensor reads zero, repeats "
              "its last value, is negated, is multiplied by fault_size, is fault_size off, or "
              "drifts away by fault_size a second.",
              choices=("none", "zero", "frozen", "negated", "scaled", "offset", "drift")),
    Parameter("simulator.fault_sensor", TEXT, None, "The sensor that has it."),
    Parameter("simulator.fault_size", NUMBER, 2.0, "In the sensor's own units."),
    Parameter("simulator.fault_start", NUMBER, 30.0, "Its start.", "s", 0),
    Parameter("simulator.fault_duration", NUMBER, 20.0, "Its length; 0 is for ever.", "s", 0),
)
# fmt: on
PARAMETERS = _SHARED + tuple(
    replace(parameter, model=name)
    for name, model in MODELS.items()
    for parameter in model.parameters
)


def parameters_for(model_type: str | None, sensors: tuple[str, ...]) -> dict[str, Parameter]:
    """Return the parameters of this kind of model (None: of any) by their full names."""
    return {
        parameter.name.replace("NAME", sensor): parameter
        for parameter in PARAMETERS
        if model_type is None or parameter.model in (None, model_type)
        for sensor in (sensors if "NAME" in parameter.name else ("",))
    }
