"""Notices a gyro's bias that moves faster than the config allows, as while the gyro warms up.

The heading then lags, and the fixes pull the position to one side again and again. Slip is as
often to the left as to the right, so a t-test of those corrections tells the two apart.
"""

import math

from mrkf_ros.models.plant import Update
from mrkf_ros.models.vehicle.layout import HEADING, SPEED, StateLayout, Y
from mrkf_ros.models.vehicle.state import SidePull, VehicleState

# The seconds over which corrections are summed, and the t-statistic that is no chance.
_SECONDS, _SIGNIFICANT = 20.0, 3.5
# The sum must also be more than the fixes' own error: this many of their standard deviations.
_BEYOND_THE_FIXES = 10.0


def allow_for_drift(
    state: VehicleState, layout: StateLayout, update: Update, time: float, variance: float
) -> bool:
    """Test a fix's update, whose sensor has this variance. Return whether P has been widened."""
    if not layout.gyro_biases or state.alignment is not None or state.stopped:
        return False
    old, speed = state.side_pull, state.x[SPEED]
    left, kept = float(update.K[Y].dot(update.innovation)), math.exp((old.time - time) / _SECONDS)
    total = kept * old.total + math.copysign(1.0, speed) * left
    squares, travel = (
        kept**2 * old.squares + left**2,
        kept * old.travel + abs(speed) * min(time - old.time, _SECONDS),
    )
    if total**2 < max(_SIGNIFICANT**2 * squares, _BEYOND_THE_FIXES**2 * variance) or travel < abs(
        total
    ):
        state.side_pull = SidePull(time, total, squares, travel)
        return False
    # The angle between the path and the heading, and the bias that builds it up in that time.
    angle, state.side_pull = total / travel, SidePull(time)
    state.band = None  # The proof does not cover this step.
    state.shift(HEADING, 0.0, angle**2)
    for bias in layout.gyro_biases:
        state.shift(bias, 0.0, (angle / _SECONDS) ** 2)
    return True
