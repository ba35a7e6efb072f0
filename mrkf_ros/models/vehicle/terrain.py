"""The true sideways speed, tilt and height of a simulated drive, for a vehicle that has them."""

import math

import numpy as np

from mrkf_ros.models.vehicle.equations import climb
from mrkf_ros.models.vehicle.layout import StateLayout

# The size of a wave and the metres in a radian of it: side slip, roll and pitch.
_WAVES = ((0.15, 60.0), (0.05, 40.0), (0.08, 150.0))


class Terrain:
    """Gentle waves along the way, so that all rests when the vehicle does."""

    def __init__(self, layout: StateLayout, dt: float, rng: np.random.Generator) -> None:
        self._layout, self._dt, self._rng = layout, dt, rng
        self._travel = self._height = 0.0

    def follow(self, x: list[float], speed: float) -> complex:
        """Set these states of a published x. Return the level velocity in the vehicle's frame."""
        layout, travel = self._layout, self._travel
        slip, *angles = (size * math.sin(travel / length) for size, length in _WAVES)
        rates = [size * math.cos(travel / length) * speed / length for size, length in _WAVES[1:]]
        for index, value in (
            *zip(layout.tilt, angles, strict=False),
            *zip(layout.tilt_rates, rates, strict=False),
        ):
            x[index] = value
        if layout.sideways:
            x[layout.sideways] = slip * speed
        if layout.height:
            x[layout.height] = self._height
            walk = layout.all[layout.height].walk * math.sqrt(self._dt) * bool(speed)
            self._height += climb(x, layout, speed * self._dt) + walk * self._rng.standard_normal()
        self._travel += speed * self._dt
        forward = speed * math.cos(angles[1]) if layout.tilt else speed
        return complex(forward, x[layout.sideways] if layout.sideways else 0.0)
