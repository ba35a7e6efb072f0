"""The speeds of base_link, from a twist in a frame that is turned and offset."""

from collections.abc import Sequence
from typing import Any

from mrkf_ros.models.vehicle.measurements.kind import Setup
from mrkf_ros.sensors.carriers import Carrier, along
from mrkf_ros.sensors.fields import TWISTS
from mrkf_ros.sensors.orientation import base_axis


def linear_speed(setup: Setup, message_type: str, axis: int) -> Carrier:
    """Return the carrier of the forward (0) or the left (1) part of v − ω × lever arm."""
    prefix, mounting = TWISTS[message_type][0], setup.option("mounting")
    speed = along(message_type, f"{prefix}linear", base_axis(mounting, axis))
    if not (arm := (setup.lever_arm.imag, -setup.lever_arm.real)[axis]):
        return speed
    yaw_rate = along(message_type, f"{prefix}angular", base_axis(mounting, 2))

    def read(message: Any) -> Sequence[float]:
        (own,), (turning,) = speed.read(message) or (), yaw_rate.read(message) or ()
        return (own + arm * turning,)

    return speed._replace(read=read)
