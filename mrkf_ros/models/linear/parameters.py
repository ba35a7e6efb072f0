"""The parameters that only a linear model has."""

from mrkf_ros.parameters.parameter import Parameter
from mrkf_ros.parameters.values import MATRICES, MATRIX, NAMES, NUMBER, NUMBERS, TEXT

# fmt: off
PARAMETERS = (
    Parameter("track_bearing", NUMBER, None, "Direction of a one-axis track, clockwise from north. "
              "Unset: learned over the first 200 m.", "°", -360, 360),
    Parameter("model.states", NAMES, None, "Names of the n states. Required."),
    Parameter("model.A", MATRIX, None, "n×n transition over one step. Required.",
              live=True),
    Parameter("model.A_corners", MATRICES, None, "n×n matrices whose convex hull holds the true A. "
              "The gains then minimise the worst case. Unset: A is exact.", live=True),
    Parameter("model.B", MATRIX, None, "n×p effect of the input u.", live=True),
    Parameter("model.Q", MATRIX, None, "n×n process noise covariance of one step, or its diagonal. "
              "Required.", live=True),
    Parameter("input.topic", TEXT, "control", "Topic of the input u, where the model has B. "
              "u is 0 until the first message, and then holds its last value."),
    Parameter("input.type", TEXT, None, "Its message type. Unset: taken from the topic."),
    Parameter("input.fields", NAMES, None, "Path of the message field for each column of B."),
    Parameter("input.scale", NUMBERS, (1.0,), "Factor on the fields: one, or one each."),
    Parameter("sensors.NAME.C", MATRIX, None, "m×n rows that it measures. Required.",
              live=True),
    Parameter("simulator.x0", NUMBERS, None, "Initial state. Unset: zeros."),
    Parameter("simulator.input_amplitude", NUMBER, 0.0, "a in u = a sin(ωt)."),
    Parameter("simulator.input_frequency", NUMBER, 0.5, "ω in u = a sin(ωt).", "rad/s"),
)
# fmt: on
