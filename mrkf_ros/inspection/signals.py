"""Series of samples: their noise, the turns of fixes, and an IMU's yaw axis."""

import math
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array

# A stretch of travel over which the fixes show a direction.
COURSE_SECONDS = 4.0
# Correlations with the turns: one that overrules gravity's sign, and the least that shows an axis.
_CONTRARY, _LEAST_AGREEMENT = -0.5, 0.4
# A correlation of fewer points says nothing.
_FEWEST_POINTS = 8
# Gravity is 1 or 9.8 in any usual unit. Larger readings than the second are glitches.
_LEAST_GRAVITY, _LARGEST_READING = 0.5, 1e3
# An axis this near the vertical is taken to be it: the rest is the slope of the ground.
_SNAP_COSINE = math.cos(math.radians(12))


class Series(NamedTuple):
    """Values at increasing times. A position is east + i north."""

    times: Array
    values: Array

    def finite(self) -> "Series":
        """Return the samples with believable values."""
        good = np.abs(self.values) < 1e9
        return Series(self.times[good], self.values[good])

    def integral_at(self, times: Array) -> Array:
        """Return the integral from the first sample to each of `times`."""
        areas = np.diff(self.times) * (self.values[1:] + self.values[:-1]) / 2
        return np.asarray(np.interp(times, self.times, np.concatenate([[0], np.cumsum(areas)])))

    def mean_about(self, times: Array, seconds: float) -> Array:
        """Return the mean over this many seconds about each of `times`."""
        ends = [self.integral_at(times + side * seconds / 2) for side in (-1, 1)]
        return np.asarray((ends[1] - ends[0]) / seconds)

    def times_by(self, factor: float) -> "Series":
        """Return it in another unit."""
        return Series(self.times, self.values * factor)


def white_variance(values: Array) -> float:
    """Return the variance of the noise on a smooth signal, from its second differences."""
    squares = np.sort(np.abs(np.diff(values, 2)) ** 2) / (12 if np.iscomplexobj(values) else 6)
    # The top 2% are manoeuvres and glitches. For Gaussian noise the rest has 87% of the mean.
    return float(squares[: max(1, round(0.98 * len(squares)))].mean() / 0.87)


def chords(fixes: Series, shortest: float = 0.0) -> tuple[Array, Array]:
    """Cut the fixes into stretches. Return the times of the cuts, and each stretch's travel."""
    cuts = [0]
    for index, (time, place) in enumerate(zip(*fixes, strict=True)):
        long_enough = time - fixes.times[cuts[-1]] >= COURSE_SECONDS
        if long_enough and abs(place - fixes.values[cuts[-1]]) >= shortest:
            cuts.append(index)
    return fixes.times[cuts], np.diff(fixes.values[cuts])


def course_rate(fixes: Series) -> Series:
    """Return how fast the direction of travel turns, over stretches of about four seconds."""
    stride = max(1, round(COURSE_SECONDS / np.median(np.diff(fixes.times))))
    times, chords = fixes.times[::stride], np.diff(fixes.values[::stride])
    lengths = np.minimum(np.abs(chords[1:]), np.abs(chords[:-1]))
    turns = np.angle(chords[1:] * chords[:-1].conj()) / np.maximum(
        (times[2:] - times[:-2]) / 2, 1e-3
    )
    moving: Array | list[bool] = (
        lengths > max(1.0, 0.3 * np.median(lengths)) if lengths.size else []
    )
    return Series(times[1:-1][moving], turns[moving])


def course_as_gyro(fixes: Series) -> Series:
    """Return a yaw rate at every fix, whose integral is the direction of travel."""
    reach = max(1, round(COURSE_SECONDS / 2 / np.median(np.diff(fixes.times))))
    padded = np.pad(fixes.values, reach, "edge")
    course = np.unwrap(np.angle(padded[2 * reach :] - padded[: -2 * reach]))
    middles = fixes.times[:-1] + np.diff(fixes.times) / 2
    return Series(middles, np.diff(course) / np.diff(fixes.times))


def agreement(signal: Series, reference: Series) -> float:
    """Return the correlation of a signal, averaged over two seconds, with another measure of it."""
    if min(len(reference.times), len(signal.times)) < _FEWEST_POINTS:
        return 0.0
    means = signal.mean_about(reference.times, 2.0)
    return (
        float(np.corrcoef(means, reference.values)[0, 1])
        if means.std() and reference.values.std()
        else 0.0
    )


def find_up(times: Array, imu: Array, turning: Series) -> tuple[Array, str]:
    """Return the vehicle's up direction in the IMU's axes, and what showed it."""
    usable = np.where(np.abs(imu) < _LARGEST_READING, imu, 0.0)
    gravity = np.median(usable[:, 3:], axis=0)
    if np.linalg.norm(gravity) > _LEAST_GRAVITY:
        up, evidence = gravity / np.linalg.norm(gravity), "gravity"
        if np.abs(up).max() > _SNAP_COSINE:
            up = np.round(up)
        if agreement(Series(times, usable[:, :3] @ up), turning) < _CONTRARY:
            return -up, "gravity, with the sign from the turns"
        return up, evidence
    scores = np.array([agreement(Series(times, rates), turning) for rates in usable[:, :3].T])
    best = int(np.abs(scores).argmax())
    if abs(scores[best]) < _LEAST_AGREEMENT:
        return np.array([0.0, 0.0, 1.0]), "no evidence, so check it"
    return np.eye(3)[best] * np.sign(scores[best]), "the turns"
