"""Finds the most probable calibration and noise, and how well the recording shows each part."""

import math
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.inspection.likelihood import Calibration, Innovations, Likelihood

NAMES = Calibration._fields
# These are sizes, which are fitted by their logs. Their deviations are relative.
NOISES = NAMES[NAMES.index("white") :]
# These stay as they were expected unless the recording speaks clearly against that.
_PLAIN = ("latency", "wheel_latency", "forward", "left")
# That takes this many deviations. Such a value may then be this many times the usual size.
_SIGNIFICANT, _ONCE_SHOWN = 3.0, 3.0
# The share of the fixes' slow error that may grow evenly across the area of a drive.
_BY_PLACE = 0.5
# In deviations of the prior: the step of a derivative, and a slope that counts as level.
_NUDGE, _LEVEL = 1e-5, 0.1
_MOST_ROUNDS = 25
# Blocks in a row whose errors may be alike.
_CLUSTER = 8


class Fit(NamedTuple):
    """`std` is each value's uncertainty. `rms_error` is that of one that was left plain."""

    value: Calibration
    std: Calibration
    rms_error: dict[str, float]


def fit(
    likelihood: Likelihood,
    expected: Calibration,
    spread: Calibration,
    tick: Callable[[], object],
    usual: Mapping[str, tuple[float, float]],
) -> Fit:
    """Maximise the likelihood times a Gaussian prior. A `spread` of 0 holds a value fixed.

    `usual` holds narrower priors, as mean and deviation, for values that turn out to fit them.
    """
    problem = _Problem(likelihood, expected, spread, tick)
    free = [index for index, size in enumerate(spread) if size]
    point, covariance = problem.solved(np.zeros(len(NAMES)), free)
    std, rms_error = np.sqrt(covariance.diagonal()) * spread, {}
    # A latency and a lever arm can stand in for each other, so the weaker goes first.
    while unsure := [
        (abs(point[i]) / math.sqrt(covariance[i, i]), i)
        for i in free
        if NAMES[i] in _PLAIN and point[i] ** 2 < _SIGNIFICANT**2 * covariance[i, i]
    ]:
        index = min(unsure)[1]
        free.remove(index)
        std[index] = math.sqrt(covariance[index, index]) * spread[index]
        rms_error[NAMES[index]] = math.hypot(point[index] * spread[index], std[index])
        gain = covariance[index] / covariance[index, index]
        point = point - gain * point[index]
        covariance = covariance - np.outer(gain, covariance[index])
    wider = np.where(np.isin(NAMES, _PLAIN), _ONCE_SHOWN, 1.0)
    found, point, spread = problem.calibration(point), point / wider, Calibration(*wider * spread)
    known = list(free)
    # Multipath depends on the place, so it can stretch the whole map, however often that is driven.
    stretch = {"wheel_scale": _BY_PLACE * found.fixes_std / likelihood.radius * found.wheel_scale}
    for name, (mean, size) in usual.items():
        index = NAMES.index(name)
        whole = math.hypot(std[index], stretch.get(name, 0.0))
        if index in free and abs(found[index] - mean) < _SIGNIFICANT * math.hypot(size, whole):
            size *= std[index] / whole
            expected, spread = expected._replace(**{name: mean}), spread._replace(**{name: size})
            point[index] = (found[index] - mean) * size / (size**2 + std[index] ** 2)
            known.remove(index)
    problem = _Problem(likelihood, expected, spread, tick)
    point, covariance = problem.solved(point, free)
    std[known] = (np.sqrt(covariance.diagonal()) * spread)[known]
    return Fit(problem.calibration(point), Calibration(*std.tolist()), rms_error)


class _Problem:
    """A point holds each value's distance from what was expected, in deviations of its prior."""

    def __init__(
        self,
        likelihood: Likelihood,
        expected: Calibration,
        spread: Calibration,
        tick: Callable[[], object],
    ) -> None:
        self._likelihood, self._tick = likelihood, tick
        self._expected, self._spread = np.array(expected), np.array(spread)

    def calibration(self, point: Array) -> Calibration:
        change, is_size = point * self._spread, np.isin(NAMES, NOISES)
        sizes = self._expected * np.exp(change * is_size)
        return Calibration(*np.where(is_size, sizes, self._expected + change).tolist())

    def solved(self, start: Array, free: Collection[int]) -> tuple[Array, Array]:
        """Return the best point, and its covariance."""
        from scipy.optimize import minimize

        axes = np.eye(len(NAMES))[list(free)]

        @lru_cache(maxsize=4)
        def at(own: tuple[float, ...]) -> tuple[float, Array, Array]:
            self._tick()
            points = own @ axes + _NUDGE * np.vstack([0 * axes[0], axes])
            innovations = self._likelihood.innovations(
                [self.calibration(point) for point in points]
            )
            cost = innovations.cost[:, 0].sum() + np.dot(own, own) / 2
            scores = (innovations.cost[:, 1:] - innovations.cost[:, :1]) / _NUDGE
            return float(cost), scores, _information(innovations) + np.eye(len(own))

        best = minimize(
            lambda own: at(tuple(own))[0],
            axes @ start,
            jac=lambda own: at(tuple(own))[1].sum(axis=0) + own,
            hess=lambda own: at(tuple(own))[2],
            method="trust-exact",
            options={"gtol": _LEVEL, "maxiter": _MOST_ROUNDS, "max_trust_radius": 2.0},
        ).x
        _, scores, information = at(tuple(best))
        return best @ axes, axes.T @ _covariance(scores, information) @ axes


def _information(innovations: Innovations) -> Array:
    """Return Fisher's information, from the nudged calibrations."""
    innovation, S = ((part[:, 1:] - part[:, :1]) / _NUDGE for part in innovations[:2])
    inverse, weight = np.linalg.inv(innovations.S[:, 0]), innovations.weight[:, 0]
    relative = inverse[:, None] @ S
    of_mean = np.einsum("k,kai,kij,kbj->ab", weight, innovation, inverse, innovation, optimize=True)
    return np.asarray(of_mean + np.einsum("kaij,kbji->ab", relative, relative, optimize=True) / 2)


def _covariance(scores: Array, information: Array) -> Array:
    """Widen the model's covariance where the parts of the drive disagree more than it allows."""
    covariance = np.linalg.inv(information)
    clusters = np.add.reduceat(scores - scores.mean(axis=0), np.arange(0, len(scores), _CLUSTER))
    seen = np.sum((clusters @ covariance) ** 2, axis=0)
    wider = np.sqrt(np.maximum(1.0, seen / covariance.diagonal()))
    return np.asarray(covariance * np.outer(wider, wider))
