"""A simulated drive."""

import math
from collections.abc import Iterator

import numpy as np

from mrkf_ros.models.model import Moment
from mrkf_ros.models.vehicle.equations import Equations, displacement
from mrkf_ros.models.vehicle.layout import HEADING, SCALE, X
from mrkf_ros.models.vehicle.terrain import Terrain

# An unhurried driver: seconds to respond, m/s² to speed up and to brake, m/s to come to a stop.
_RESPONSE, _SPEEDING_UP, _BRAKING, _STOPPING = 0.7, 1.5, 2.5, 0.1


def route(equations: Equations, rng: np.random.Generator) -> Iterator[Moment]:
    """Yield laps of turns, a tunnel, stops and reversing, in the published form of the state.

    The manoeuvres are scripted. Slip, wheel scale and the biases follow the model's settings.
    """
    dt, states = equations.dt, equations.layout.all[: equations.layout.published]
    decay = np.array(equations.decay[SCALE : len(states)])
    spread = np.array([state.std for state in states[SCALE:]])
    drift = np.array(equations.noise_std[SCALE : len(states)])
    drifting = spread * rng.standard_normal(len(decay))
    position, heading, speed, yaw_rate = 0j, rng.uniform(-math.pi, math.pi), 0.0, 0.0
    heading *= equations.layout.has_position  # The odom frame starts along the vehicle.
    terrain = Terrain(equations.layout, dt, rng)
    smoothing = 1 - math.exp(-dt / _RESPONSE)
    for seconds, target_speed, curvature, in_tunnel in _legs(rng):
        for _ in range(max(1, round(seconds / dt))):
            change = min(max(smoothing * (target_speed - speed), -_BRAKING * dt), _SPEEDING_UP * dt)
            if not target_speed and abs(speed) < _STOPPING:
                change = -speed
            scale, *biases = drifting
            x = [position.real, position.imag, heading, speed, change / dt, yaw_rate, 1 + scale]
            x += biases
            level = terrain.follow(x, speed)
            yield Moment(np.array(x), (), in_tunnel)
            next_yaw_rate = yaw_rate + smoothing * (curvature * speed - yaw_rate)
            next_yaw_rate *= speed + change != 0
            turn = dt * (yaw_rate + next_yaw_rate) / 2
            position += complex(*displacement(dt, heading, turn)) * (level + change / 2)
            east, north, spin = math.sqrt(dt) * rng.standard_normal(3) * (speed != 0)
            position += states[X].walk * complex(east, north)
            heading += turn + states[HEADING].walk * spin
            speed, yaw_rate = speed + change, next_yaw_rate
            drifting = decay * drifting + drift * rng.standard_normal(len(decay))


def _legs(rng: np.random.Generator) -> Iterator[tuple[float, float, float, bool]]:
    """Yield seconds, speed, curvature and tunnel, about three minutes a lap."""
    while True:
        cruise = rng.uniform(5, 20)
        yield rng.uniform(2, 6), 0, 0, False
        for _ in range(3):
            corner = cruise * rng.uniform(0.5, 1)
            sharpness = min(rng.uniform(0.1, 0.45), 3 / corner) / corner
            yield rng.uniform(12, 22), cruise, 0, False
            yield rng.uniform(3, 8), corner, sharpness * rng.choice([-1, 1]), False
        yield 10, cruise, 0, False
        yield rng.uniform(15, 30), cruise, rng.uniform(-0.04, 0.04) / cruise, True
        yield 25, cruise, 0, False
        yield 14, 0, 0, False
        yield 12, -rng.uniform(1, 3), rng.uniform(-0.1, 0.1), False
        yield 6, 0, 0, False
