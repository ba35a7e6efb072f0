"""Simulated sensors, with jitter, latency, dropouts and outliers."""

import heapq
import math
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.config.settings import Config
from mrkf_ros.errors import MrkfError
from mrkf_ros.fusion.odom import DeadReckoning, Pose
from mrkf_ros.models.model import Moment
from mrkf_ros.sensors.measurement import NS, Measurement
from mrkf_ros.sensors.sensor import INPUT, Sensor
from mrkf_ros.simulation.faults import Injector

# In standard deviations: far beyond any gate.
_OUTLIER_SIZE = 50.0
# Jitter is cut off here, so that only a few steps of the truth need be kept.
_JITTER_SIGMAS = 3
# The samples of a step are made at once, and this many take a minute and a gigabyte.
_MOST_SAMPLES = 3_000_000


class Truth(NamedTuple):
    """The true state at a step."""

    stamp_ns: int
    state: Array


def simulate(
    config: Config, seed: int, start_ns: int = 0
) -> Iterator[tuple[int, Truth | Measurement]]:
    """Yield times of arrival with what arrives, without end. Positions are in metres."""
    fastest = max(config.sensors, key=lambda sensor: sensor.rate)
    if fastest.rate * config.dt > _MOST_SAMPLES:
        raise MrkfError(
            f"{fastest.source.key}.rate gives {fastest.rate * config.dt:,.0f} samples in dt, and "
            f"the simulator's limit is {_MOST_SAMPLES:,}. Lower either."
        )
    motion_rng, rng = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(2))
    model, dt, injector = config.model, round(config.dt * NS), Injector(config)
    motion = model.true_motion(motion_rng)
    jitter = config["simulator.jitter"] / config.dt
    dropouts, outliers = config["simulator.dropouts"], config["simulator.outliers"]
    reach = math.ceil(_JITTER_SIGMAS * jitter) + 1
    windows = [
        next((np.divide(k.window, config.dt) for k in sensor.source.kinds if k.window), None)
        for sensor in config.sensors
    ]
    kept = reach + math.ceil(max(0 if window is None else window[0] for window in windows))
    slowest = min(config.sensors, key=lambda sensor: sensor.rate)
    roots = [np.linalg.cholesky(_white_noise(sensor)) for sensor in config.sensors]
    delays = [round(config["simulator.latency"] * NS) * (s is slowest) for s in config.sensors]
    moments = {step: next(motion) for step in range(kept + 1)}
    waiting: list[tuple[int, int, Truth | Measurement]] = []
    order, reckoners = count(), [DeadReckoning(math.inf) for _ in config.sensors]
    for step in count():
        now = start_ns + step * dt
        moments[step + kept + 1] = next(motion)
        moments.pop(step - kept - 1, None)
        heapq.heappush(waiting, (now, next(order), Truth(now, moments[step].state)))
        if moments[step].u:
            heapq.heappush(waiting, (now, next(order), Measurement(INPUT, now, moments[step].u)))
        for index, (sensor, root) in enumerate(zip(config.sensors, roots, strict=True)):
            for when in _sample_times(config, index, step):
                if jitter:
                    when += jitter * min(
                        max(rng.standard_normal(), -_JITTER_SIGMAS), _JITTER_SIGMAS
                    )
                when, lost, wild = max(when, 0.0), rng.random() < dropouts, rng.random() < outliers
                hidden = moments[int(when)].in_tunnel and sensor.source.kinds[0].from_receiver
                if lost or hidden:
                    continue
                noise = rng.standard_normal(len(root))
                noise = root.dot(noise + _OUTLIER_SIZE if wild else noise)
                state, window = _between(moments, when), windows[index]
                mean = state if window is None else _mean(moments, when + window[1], window[0])
                values = model.reading(sensor, state, noise, mean)
                stamp = start_ns + round(when * dt + sensor.latency * NS)
                values = injector.spoil(sensor, when * config.dt, values)
                if sensor.poses:
                    values = _as_pose(sensor, reckoners[index], stamp, values)
                sample = Measurement(sensor.name, stamp, values)
                heapq.heappush(waiting, (stamp + delays[index], next(order), sample))
        while waiting and waiting[0][0] <= now - (reach - 1) * dt:
            arrival, _, item = heapq.heappop(waiting)
            yield arrival, item


def _as_pose(
    sensor: Sensor, reckoner: DeadReckoning, stamp: int, values: tuple[float, ...]
) -> tuple[float, ...]:
    """Return what a differential sensor sends: the sum of its rates."""
    rates = dict(zip(sensor.source.quantities, np.divide(values, sensor.source.scale), strict=True))
    pose = reckoner.advance(
        stamp, complex(rates.get("vx", 0), rates.get("vy", 0)), float(rates.get("yaw_rate", 0))
    )
    place, heading = pose.then(Pose(sensor.lever_arm))
    return (place.real, place.imag, math.remainder(heading, math.tau))[
        -len(sensor.read.quantities) :
    ]


def _sample_times(config: Config, sensor: int, step: int) -> list[float]:
    """Return when, in steps, a sensor samples around this step."""
    schedule = config.schedule
    if step % schedule.period not in schedule.slots[sensor]:
        return []
    per_step = schedule.samples[sensor]
    first, stop = (math.ceil((step + half) * per_step - 1e-9) for half in (-0.5, 0.5))
    return [number / per_step for number in range(max(first, 0), stop)]


def _between(moments: dict[int, Moment], when: float) -> Array:
    step, share = divmod(when, 1.0)
    before = moments[int(step)].state
    return before + share * (moments[int(step) + 1].state - before) if share else before


def _mean(moments: dict[int, Moment], end: float, length: float) -> Array:
    """Return the mean state over this many steps before `end`."""
    count = math.ceil(length - 1e-9)
    middles = end - (np.arange(count) + 0.5) * length / count
    return np.asarray(np.mean([_between(moments, max(when, 0.0)) for when in middles], axis=0))


def _white_noise(sensor: Sensor) -> Array:
    """Return the part of R that is not in the true state."""
    R = sensor.R.copy()
    for kind, own in sensor.source.parts():
        R[own, own] *= kind.white_share
    return R
