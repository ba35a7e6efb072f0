"""Scripted drives that feed the estimator without middleware."""

import cmath
from dataclasses import dataclass, replace

import numpy as np
import pymap3d

from mrkf_ros import Measurement
from mrkf_ros.config.building import with_changes
from mrkf_ros.fusion.engine import Engine
from support.common import NS, design

T0 = 1_700_000_000 * NS
DATUM = (48.1, 11.5)


def constant(value):
    return value if callable(value) else lambda t: value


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
        self.engine = Engine(made, self.warnings.append)
        self.estimates = list(self.engine.run_through(drive.samples))
        self.health = self.engine.health
        self.counts = {name: sensor.counts for name, sensor in self.health.sensors.items()}
        self.states = np.array([estimate.state for estimate in self.estimates])
        self.stamps = np.array([estimate.stamp_ns for estimate in self.estimates])

    def at(self, t):
        return self.estimates[int(np.abs(self.stamps - T0 - round(t * NS)).argmin())]

    def error(self, t):
        """Metres from the truth, through latitude and longitude."""
        estimate = self.at(t)
        truth = self.drive.geodetic(self.drive.truth[round((estimate.stamp_ns - T0) / NS * 50)][0])
        east, north, _ = pymap3d.geodetic2enu(*estimate.geodetic, 0, *truth, 0)
        if self.drive.model == "car":
            return abs((complex(east, north) * cmath.rect(1, -self.drive.heading)).real)
        return abs(complex(east, north))

    def worst_error(self, start, end=None):
        return max(self.error(t) for t in np.arange(start, end or self.drive.seconds - 1, 0.7))

    def heading_error(self, t):
        return abs(
            np.angle(np.exp(1j * (self.at(t).state[2] - self.drive.truth[round(t * 50)][1])))
        )

    def warned(self, *words):
        return any(all(word in text for word in words) for text in self.warnings)
