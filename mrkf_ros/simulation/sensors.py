"""Simulated sensors, with jitter, latency, dropouts and outliers."""

import cmath
import heapq
import math
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.config.sensors import INPUT
from mrkf_ros.config.settings import Config, Sensor
from mrkf_ros.design.systems import white_share
from mrkf_ros.lmi.system import LinearModel
from mrkf_ros.sensors.measurement import NS, Measurement
from mrkf_ros.simulation.truth import Moment, linear_motion, route

_OUTLIER_SIZE = 50.0


class Truth(NamedTuple):
    """The true state at a step."""

    stamp_ns: int
    state: Array


def simulate(
    config: Config, seed: int, start_ns: int = 0
) -> Iterator[tuple[int, Truth | Measurement]]:
    """Yield times of arrival with what arrives, without end. Positions are in metres."""
    motion_rng, rng = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(2))
    model, dt = config.model, round(config.dt * NS)
    motion = (
        linear_motion(config, model, motion_rng)
        if isinstance(model, LinearModel)
        else route(model, motion_rng)
    )
    jitter = config["simulator.jitter"] / config.dt
    reach = math.ceil(3 * jitter) + 1
    slowest = min(config.sensors, key=lambda sensor: sensor.rate)
    roots = [
        np.linalg.cholesky(sensor.R * white_share(config, sensor)) for sensor in config.sensors
    ]
    moments = {step: next(motion) for step in range(reach + 1)}
    waiting: list[tuple[int, int, Truth | Measurement]] = []
    order = count()
    for step in count():
        now = start_ns + step * dt
        moments[step + reach + 1] = next(motion)
        moments.pop(step - reach - 1, None)
        heapq.heappush(waiting, (now, next(order), Truth(now, moments[step].state)))
        if moments[step].u:
            heapq.heappush(waiting, (now, next(order), Measurement(INPUT, now, moments[step].u)))
        for index, (sensor, root) in enumerate(zip(config.sensors, roots, strict=True)):
            for when in _sample_times(config, index, step):
                when += jitter * min(max(rng.standard_normal(), -3), 3) if jitter else 0
                moment = _between(moments, max(when, 0.0))
                lost, wild = rng.random(2) < (
                    config["simulator.dropouts"],
                    config["simulator.outliers"],
                )
                if lost or (moment.in_tunnel and sensor.is_position):
                    continue
                noise = root @ (rng.standard_normal(len(root)) + _OUTLIER_SIZE * wild)
                stamp = start_ns + round(max(when, 0.0) * dt + sensor.latency * NS)
                delay = round(config["simulator.latency"] * NS) * (sensor is slowest)
                sample = Measurement(
                    sensor.name, stamp, _reading(config, sensor, moment.state, noise)
                )
                heapq.heappush(waiting, (stamp + delay, next(order), sample))
        while waiting and waiting[0][0] <= now - (reach - 1) * dt:
            arrival, _, item = heapq.heappop(waiting)
            yield arrival, item


def _sample_times(config: Config, sensor: int, step: int) -> list[float]:
    """Return when, in steps, a sensor samples around this step."""
    schedule = config.schedule
    if step % schedule.period not in schedule.slots[sensor]:
        return []
    per_step = schedule.samples[sensor]
    first, stop = (math.ceil((step + half) * per_step - 1e-9) for half in (-0.5, 0.5))
    return [number / per_step for number in range(max(first, 0), stop)]


def _between(moments: dict[int, Moment], when: float) -> Moment:
    step, share = divmod(when, 1.0)
    before, after = moments[int(step)], moments[int(step) + 1]
    return before._replace(state=before.state + share * (after.state - before.state))


def _reading(config: Config, sensor: Sensor, x: Array, noise: Array) -> tuple[float, ...]:
    if isinstance(config.model, LinearModel):
        return tuple((sensor.C @ x + noise).tolist())
    east, north, heading, speed, _, yaw_rate, scale, gyro_bias, bias_east, bias_north = x.tolist()
    arm = complex(*sensor.lever_arm) * cmath.rect(1, heading)
    exact = {
        "x": east + arm.real + bias_east,
        "y": north + arm.imag + bias_north,
        "vx": speed / scale,
        "yaw_rate": yaw_rate,
        "gyro": yaw_rate + gyro_bias,
    }
    # Wheel encoders at rest count nothing, and so have no noise.
    return tuple(
        exact[quantity or ""] + error * bool(speed or quantity not in ("vx", "yaw_rate"))
        for quantity, error in zip(sensor.source.quantities, noise.tolist(), strict=True)
    )
