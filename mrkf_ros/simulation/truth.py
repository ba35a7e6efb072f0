"""True motion for simulations: the linear model itself, or a route for the vehicle."""

import cmath
import math
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array, square_root
from mrkf_ros.config.sensors import sized
from mrkf_ros.config.settings import Config
from mrkf_ros.lmi.system import LinearModel
from mrkf_ros.models.vehicle import dynamics as vehicle


class Moment(NamedTuple):
    """The true state at a step, the input over it, and whether a tunnel hides the sky."""

    state: Array
    u: tuple[float, ...] = ()
    in_tunnel: bool = False


def initial_state(config: Config) -> Array:
    """Return x0 of a linear model."""
    n = len(config.states)
    return np.array(sized(config.values, "simulator.x0", n) or np.zeros(n))


def input_at(config: Config, model: LinearModel, step: int) -> tuple[float, ...]:
    """Return u(k) of a linear model."""
    angle = config["simulator.input_frequency"] * step * config.dt
    return (float(config["simulator.input_amplitude"]) * math.sin(angle),) * len(model.B.T)


def linear_motion(config: Config, model: LinearModel, rng: np.random.Generator) -> Iterator[Moment]:
    """Yield x(k+1) = A x(k) + B u(k) + w(k) without end."""
    x, G = initial_state(config), square_root(model.Q)
    for step in count():
        u = input_at(config, model, step)
        yield Moment(x, u)
        x = model.A @ x + model.B @ np.array(u) + G @ rng.standard_normal(G.shape[1])


def route(model: vehicle.VehicleModel, rng: np.random.Generator) -> Iterator[Moment]:
    """Yield laps of turns, a tunnel, stops and reversing, in the published form of the state.

    The manoeuvres are scripted. Slip, wheel scale and the biases follow the model's settings.
    """
    dt, slow = model.dt, slice(vehicle.SCALE, None)
    decay, spread = np.array(model.decay[slow]), np.sqrt(model.typical_variance[slow])
    drifting = spread * rng.standard_normal(4)
    position, heading, speed, yaw_rate = 0j, rng.uniform(-math.pi, math.pi), 0.0, 0.0
    smoothing = 1 - math.exp(-dt / 0.7)
    for seconds, target_speed, curvature, in_tunnel in _legs(rng):
        for _ in range(max(1, round(seconds / dt))):
            change = min(max(smoothing * (target_speed - speed), -2.5 * dt), 1.5 * dt)
            if not target_speed and abs(speed) < 0.1:
                change = -speed
            scale, *biases = drifting
            rates = (speed, change / dt, yaw_rate, 1 + scale)
            yield Moment(
                np.array([position.real, position.imag, heading, *rates, *biases]), (), in_tunnel
            )
            next_yaw_rate = yaw_rate + smoothing * (curvature * speed - yaw_rate)
            next_yaw_rate *= speed + change != 0
            turn = dt * (yaw_rate + next_yaw_rate) / 2
            position += cmath.rect(dt * (speed + change / 2), heading + turn / 2)
            east, north, spin = math.sqrt(dt) * rng.standard_normal(3) * (speed != 0)
            position += model.position_noise * complex(east, north)
            heading += turn + model.heading_noise * spin
            speed, yaw_rate = speed + change, next_yaw_rate
            drifting = decay * drifting + spread * np.sqrt(1 - decay**2) * rng.standard_normal(4)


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
