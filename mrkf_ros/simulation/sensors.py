"""Simulated sensors, with jitter, latency, dropouts and outliers."""

import heapq
import math
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.config.settings import Config
from mrkf_ros.models.model import Moment
from mrkf_ros.sensors.measurement import NS, Measurement
from mrkf_ros.sensors.sensor import INPUT, Sensor

# In standard deviations: far beyond any gate.
_OUTLIER_SIZE = 50.0
# Jitter is cut off here, so that only a few steps of the truth need be kept.
_JITTER_SIGMAS = 3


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
    motion = model.true_motion(motion_rng)
    jitter = config["simulator.jitter"] / config.dt
    reach = math.ceil(_JITTER_SIGMAS * jitter) + 1
    slowest = min(config.sensors, key=lambda sensor: sensor.rate)
    roots = [np.linalg.cholesky(_white_noise(sensor)) for sensor in config.sensors]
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
                if jitter:
                    when += jitter * min(
                        max(rng.standard_normal(), -_JITTER_SIGMAS), _JITTER_SIGMAS
                    )
                moment = _between(moments, max(when, 0.0))
                lost, wild = rng.random(2) < (
                    config["simulator.dropouts"],
                    config["simulator.outliers"],
                )
                if lost or (moment.in_tunnel and sensor.source.kinds[0].from_receiver):
                    continue
                noise = root @ (rng.standard_normal(len(root)) + _OUTLIER_SIZE * wild)
                stamp = start_ns + round(max(when, 0.0) * dt + sensor.latency * NS)
                delay = round(config["simulator.latency"] * NS) * (sensor is slowest)
                sample = Measurement(sensor.name, stamp, model.reading(sensor, moment.state, noise))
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


def _white_noise(sensor: Sensor) -> Array:
    """Return the part of R that is not in the true state."""
    R = sensor.R.copy()
    for kind, own in sensor.source.parts():
        R[own, own] *= kind.white_share
    return R
