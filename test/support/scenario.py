"""Scripted drives that feed the estimator without middleware."""

import cmath
import math
from dataclasses import astuple, dataclass, replace
from typing import NamedTuple

import numpy as np
import pymap3d

from mrkf_ros import Measurement
from mrkf_ros.config.building import with_changes
from mrkf_ros.fusion.engine import Engine
from support.common import NS, design, rms

T0 = 1_700_000_000 * NS
DATUM = (48.1, 11.5)
_DRIVEN = {}


def constant(value):
    return value if callable(value) else lambda t: value


class Moment(NamedTuple):
    t: float
    position: complex
    heading: float
    speed: float
    yaw_rate: float

    def at(self, lever_arm):
        return self.position + lever_arm * cmath.rect(1, self.heading)

    def velocity(self, lever_arm=0):
        return (self.speed + 1j * self.yaw_rate * lever_arm) * cmath.rect(1, self.heading)


def compass(offset=0.0, std=0.03):
    return lambda now, noise: (math.remainder(now.heading - offset + std * noise.real, math.tau),)


def doppler(lever_arm=0, std=0.1):
    def reading(now, noise):
        velocity = now.velocity(lever_arm) + std * noise
        return velocity.real, velocity.imag

    return reading


def with_sensors(names, speeds, **sensors):
    """Returns changes to the vehicle's config. A narrow range of speeds designs quickly."""
    settings = {f"sensors.{n}.{key}": v for n, own in sensors.items() for key, v in own.items()}
    limits = dict(zip(("model.min_speed", "model.max_speed"), speeds, strict=True))
    return {"sensors.names": names.split(), **limits, **settings}


@dataclass
class Drive:
    """GPS at 1 Hz, wheels at 10 Hz and, for the vehicle, a gyro at 50 Hz."""

    model: str
    seconds: float = 60
    speed: object = 10.0
    yaw_rate: object = 0.0
    heading: float = 0.7
    gps_std: float = 1.0
    gyro_bias: float = 0.0
    lever_arm: complex = 0j
    datum: tuple = DATUM
    start: complex = 0j

    def __post_init__(self):
        key = astuple(self)
        if key not in _DRIVEN:
            self._drive()
            _DRIVEN[key] = self.samples, self.truth
        self.samples, self.truth = map(list, _DRIVEN[key])

    def _drive(self):
        rng, self.samples, self.truth = np.random.default_rng(1), [], []
        position, heading = self.start, self.heading
        for tick in range(round(self.seconds * 50)):
            t, stamp = tick / 50, T0 + tick * NS // 50
            speed, yaw_rate = constant(self.speed)(t), constant(self.yaw_rate)(t)
            self.truth.append((position, heading))
            if tick % 50 == 0:
                noise = self.gps_std * complex(*rng.standard_normal(2))
                place = self.geodetic(position + self.lever_arm * cmath.rect(1, heading) + noise)
                self.samples.append(
                    Measurement.fix("gps", stamp, *place, altitude=0.0, receipt_ns=stamp)
                )
            if tick % 5 == 0:
                reading = speed + 0.05 * rng.standard_normal() * bool(speed)
                self.samples.append(Measurement("wheel", stamp, (reading,), receipt_ns=stamp))
            if self.model == "vehicle":
                reading = yaw_rate + self.gyro_bias + 0.01 * rng.standard_normal()
                self.samples.append(Measurement("imu", stamp, (reading,), receipt_ns=stamp))
            speed, yaw_rate = constant(self.speed)(t + 0.01), constant(self.yaw_rate)(t + 0.01)
            position += cmath.rect(speed / 50, heading + yaw_rate / 100)
            heading += yaw_rate / 50

    def add(self, name, rate, reading):
        """Adds a sensor. `reading` takes a Moment and the noise, and gives values or a fix."""
        rng = np.random.default_rng(sum(name.encode()))
        for tick in range(0, len(self.truth), round(50 / rate)):
            t, stamp = tick / 50, T0 + tick * NS // 50
            now = Moment(t, *self.truth[tick], constant(self.speed)(t), constant(self.yaw_rate)(t))
            values = reading(now, complex(*rng.standard_normal(2)))
            self.samples.append(
                Measurement.fix(name, stamp, *self.geodetic(values), altitude=0.0, receipt_ns=stamp)
                if isinstance(values, complex)
                else Measurement(name, stamp, values, receipt_ns=stamp)
            )
        self.samples.sort(key=lambda sample: sample.receipt_ns)
        return self

    def geodetic(self, point):
        drop = abs(point) ** 2 / 2 / 6.37e6
        return tuple(
            map(float, pymap3d.enu2geodetic(point.real, point.imag, -drop, *self.datum, 0)[:2])
        )

    def edit(self, sensor, change, start=0.0, end=np.inf):
        """Replaces each of a sensor's samples in a span by change(sample), or drops it for None."""
        edited = (
            change(s) if s.sensor == sensor and start <= (s.receipt_ns - T0) / NS < end else s
            for s in self.samples
        )
        self.samples = sorted(filter(None, edited), key=lambda sample: sample.receipt_ns)
        return self

    def drop(self, sensor, start=0.0, end=np.inf):
        return self.edit(sensor, lambda sample: None, start, end)

    def run(self, changes=None, designed=None):
        """`changes` leave the gains as they are; `designed` need new ones."""
        made = design(self.model, designed)
        return Result(self, replace(made, config=with_changes(made.config, changes or {})))


class Result:
    def __init__(self, drive, made):
        self.drive, self.warnings = drive, []
        names = made.config["sensors.names"]
        self.engine = Engine(made, self.warnings.append)
        self.estimates = list(
            self.engine.run_through(s for s in drive.samples if s.sensor in names)
        )
        self.health = self.engine.health
        self.counts = {name: sensor.counts for name, sensor in self.health.sensors.items()}
        self.states = np.array([estimate.state for estimate in self.estimates])
        self.stamps = np.array([estimate.stamp_ns for estimate in self.estimates])

    def at(self, t):
        return self.estimates[int(np.abs(self.stamps - T0 - round(t * NS)).argmin())]

    def error(self, t):
        """Metres from the truth, through latitude and longitude."""
        estimate = self.at(t)
        east, north, _ = pymap3d.geodetic2enu(*estimate.geodetic, 0, *self.drive.datum, 0)
        miss = complex(east, north) - self.drive.truth[round((estimate.stamp_ns - T0) / NS * 50)][0]
        return abs(
            (miss * cmath.rect(1, -self.drive.heading)).real if self.drive.model == "car" else miss
        )

    def worst_error(self, start, end=None):
        return max(self.error(t) for t in np.arange(start, end or self.drive.seconds - 1, 0.7))

    def rms_error(self, start, end=None):
        return rms([self.error(t) for t in np.arange(start, end or self.drive.seconds - 1, 0.7)])

    def state(self, t, name):
        return self.at(t).state[self.engine.config.states.index(name)]

    def heading_error(self, t):
        return abs(
            np.angle(np.exp(1j * (self.at(t).state[2] - self.drive.truth[round(t * 50)][1])))
        )

    def warned(self, *words):
        return any(all(word in text for word in words) for text in self.warnings)
