"""Reads and checks model.A_corners."""

import numpy as np

from mrkf_ros.errors import MrkfError
from mrkf_ros.lmi.hull import Hull
from mrkf_ros.lmi.system import PeriodicSystem
from mrkf_ros.parameters.parameter import Values
from mrkf_ros.parameters.values import shaped

KEY = "model.A_corners"
# Five parameters that vary independently. The node carries a covariance for each corner.
_MOST_CORNERS = 32
# Of corners × N × (n + size of z)³. It keeps a design to minutes.
_MOST_WORK = 300_000


def hull_of(values: Values, system: PeriodicSystem) -> Hull | None:
    """Return the hull, or None if every corner is the nominal A."""
    given, n = values[KEY], len(system.A)
    if not given:
        return None
    if len(given) > _MOST_CORNERS:
        raise MrkfError(f"{KEY} has {len(given)} corners; the limit is {_MOST_CORNERS}. Use fewer.")
    if any(len(A) > n and not len(A) % n for A in given):
        raise MrkfError(f"{KEY} has a corner of more than {n} rows. Put | between the matrices.")
    corners = [shaped(f"Corner {i} of {KEY}", A, n, n) for i, A in enumerate(given, 1)]
    hull = Hull(system, np.array(corners))
    if not len(hull.T):
        return None
    if values["design.l2_gain"] or values["design.objective"] == "l2":
        raise MrkfError(
            f"{KEY} does not combine with design.l2_gain or design.objective: l2. Remove either."
        )
    if unstable := hull.unstable_part():
        index, radius, states = unstable
        where = f"at corner {index + 1}" if index < len(corners) else "between the corners"
        raise MrkfError(
            f"{KEY}: the uncertainty acts on {', '.join(states)}, and that is not stable: a pole "
            f"has size {radius:.4g} {where}. The term (A - model.A) x then drives the error "
            "without bound, whatever the gains. Let the corners differ from model.A only in how "
            "stable states act, and cover the rest with a larger model.Q."
        )
    if (work := len(corners) * system.period * (n + len(hull.T)) ** 3) > _MOST_WORK:
        raise MrkfError(
            f"{KEY}: {len(corners)} corners and a frame of {system.period} steps are "
            f"{work / _MOST_WORK:.2g} times the limit for a model of this size. Use fewer corners, "
            "or shorten the frame by raising dt or the slowest sensor's rate."
        )
    return hull
