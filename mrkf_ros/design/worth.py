"""What each sensor is worth: the best accuracy that the others give without it."""

from dataclasses import replace
from typing import Any

import numpy as np

from mrkf_ros.config.settings import Config
from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.lmi.coordinates import riccati_gains
from mrkf_ros.lmi.observability import observability
from mrkf_ros.lmi.system import PeriodicSystem

# The work grows with the fourth power of their number, and nobody would read the table.
_MOST_SENSORS = 32


def sensor_worth(config: Config, system: PeriodicSystem) -> list[dict[str, Any]]:
    """Return the Kalman gains' RMSE with all sensors, and then without each in turn."""
    if len(config.sensors) > _MOST_SENSORS:
        return []
    found = []
    for sensor in (None, *config.sensors):
        kept = np.ones(len(system.C), bool)
        for channel in config.channels:
            kept[channel.rows] = channel.sensor is not sensor
        others = replace(system, present=system.present & kept)
        unseen, rmse = observability(others).undetectable_states, None
        if not unseen and (L := riccati_gains(others)) is not None:
            certificate = Certificate(others, config.goal, L)
            rmse = certificate.rmse(filtered=True) if np.isfinite(certificate.P).all() else None
        name = sensor and sensor.name
        found.append({"without": name, "filtered_rmse": rmse, "undetectable": list(unseen)})
    return found
