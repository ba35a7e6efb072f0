"""A sound robot under a real controller, with a receiver that errs as real ones do."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mrkf_ros import Measurement
from mrkf_ros.config.building import with_changes
from mrkf_ros.fusion.engine import Engine
from support.common import NS, design, rms

TICK = 0.02
SLOW = {"model.max_speed": 2}
# The config's changes, the fixes' rate and their standard deviation.
GRADES = {
    "plain": (SLOW, 1, 1.5),
    "rtk": (
        SLOW | {"sensors.gps.rate": 5, "sensors.gps.R": 4e-4, "sensors.wheel.R": 4e-4},
        5,
        0.02,
    ),
}


def _slow(rng, times, seconds):
    """A Gauss-Markov process of unit variance on each axis."""
    noise = rng.normal(size=len(times)) + 1j * rng.normal(size=len(times))
    decay = np.exp(-(times[1] - times[0]) / seconds)
    for k in range(1, len(times)):
        noise[k] = decay * noise[k - 1] + np.sqrt(1 - decay**2) * noise[k]
    return noise


def _direction(rng):
    return np.exp(2j * np.pi * rng.random())


def _hopping(rng, times):
    """It holds an offset for some seconds, and is right in between."""
    offsets, start = np.zeros(len(times), complex), rng.uniform(15, 40)
    while start < times[-1]:
        end = start + rng.uniform(1, 20)
        offsets[(start <= times) & (times < end)] = rng.uniform(2, 20) * _direction(rng)
        start = end + rng.uniform(2, 40)
    return offsets


def _snapping(rng, times):
    """It drifts away slowly, and snaps back."""
    period = rng.uniform(30, 60)
    return times % period / period * rng.uniform(4, 15) * _direction(rng)


# Errors beyond the usual noise, in the receiver's standard deviations.
RECEIVERS = {
    "sound": lambda rng, times: 0 * times,
    "smooth": lambda rng, times: 0 * times,
    "wandering": lambda rng, times: rng.uniform(1, 4) * _slow(rng, times, rng.uniform(10, 60)),
    "hopping": _hopping,
    "snapping": _snapping,
    "settling": lambda rng, times: (
        rng.uniform(5, 40) * _direction(rng) * np.exp(-times / rng.uniform(1, 10))
    ),
}


class Score(NamedTuple):
    """RMS errors in m and rad, the twist's worst error over a second, and the faults."""

    position: float
    heading: float
    twist: float
    faults: list


class Brisk:
    """The commands step between stops, reversing, full speed and turns on the spot."""

    def __init__(self, seed, grade, receiver, seconds=150):
        rng, (self.changes, rate, std) = np.random.default_rng(seed), GRADES[grade]
        self.t = t = np.arange(0, seconds, TICK)
        ends = np.cumsum([rng.uniform(3, 25), *rng.uniform(0.5, 8, seconds * 2)])
        speeds = rng.uniform(0.4, 1.8) * rng.choice([0, 1, 1, 1, 1, 0.5, -0.3], len(ends))
        turns = rng.choice([0, 0, 0, 0, 0.3, -0.3, 1.5, -1.5], len(ends))
        speeds[0] = turns[0] = 0
        leg = np.searchsorted(ends, t)
        self.speed = _limited(speeds[leg], rng.uniform(1, 5))
        self.turn = _limited(turns[leg], rng.uniform(2, 6))
        self.heading = rng.uniform(-3, 3) + np.cumsum(self.turn) * TICK
        self.place = np.cumsum(self.speed * np.exp(1j * self.heading)) * TICK

        every = round(1 / rate / TICK)
        times = t[::every]
        white = _slow(rng, times, 5 if receiver == "smooth" else 1e-3)
        errors = (white + _slow(rng, times, 60)) / 2**0.5 + RECEIVERS[receiver](rng, times)
        fixes = self.place[::every] + std * errors
        wheels = self.speed[::5] * (1.01 + 0.02 * rng.normal(size=len(t[::5])))
        gyro = self.turn + 0.002 + 0.005 * rng.normal(size=len(t))
        rows = [(time, "gps", (fix.real, fix.imag)) for time, fix in zip(times, fixes, strict=True)]
        rows += [(time, "wheel", (value,)) for time, value in zip(t[::5], wheels, strict=True)]
        rows += [(time, "imu", (value,)) for time, value in zip(t, gyro, strict=True)]
        self.samples = [
            Measurement(name, round(time * NS), tuple(map(float, values)))
            for time, name, values in sorted(rows)
        ]

    def score(self, *, find_faults):
        made = design("vehicle", self.changes)
        config = with_changes(made.config, {"filter.find_faults": find_faults})
        engine = Engine(replace(made, config=config))
        x = np.array([estimate.state for estimate in engine.run_through(self.samples)])
        x = x[: len(self.t) // 5]
        place, heading, speed = (
            own[::5][: len(x)] for own in (self.place, self.heading, self.speed)
        )
        late = self.t[::5][: len(x)] > 40
        return Score(
            rms((x[:, 0] + 1j * x[:, 1] - place)[late]),
            rms(np.angle(np.exp(1j * (x[:, 2] - heading)))[late]),
            np.abs(np.convolve(x[:, 3] - speed, np.ones(10) / 10)).max(),
            list(engine.health.faults.all),
        )


def _limited(commands, limit):
    values = np.zeros(len(commands))
    for k in range(1, len(values)):
        values[k] = values[k - 1] + np.clip(
            commands[k] - values[k - 1], -limit * TICK, limit * TICK
        )
    return values
