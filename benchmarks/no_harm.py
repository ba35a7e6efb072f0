"""Fault detection beside none, on sound robots whose receivers err."""

import numpy as np
from support.brisk import GRADES, RECEIVERS, Brisk

SEEDS = range(100, 120)


def run():
    for grade, (_, _, std) in GRADES.items():
        for receiver in RECEIVERS:
            robots = [Brisk(seed, grade, receiver) for seed in SEEDS]
            on, off = ([r.score(find_faults=flag) for r in robots] for flag in (True, False))
            errors, plain = (np.array([score[:2] for score in own]) for own in (on, off))
            worse = np.sum(errors[:, 0] > 1.25 * plain[:, 0] + std / 2)
            convicted = sum(any(fault.sensor != "gps" for fault in own.faults) for own in on)
            yield (
                f"{grade}, {receiver}: {errors.mean(0).round(2)} m and rad; without "
                f"{plain.mean(0).round(2)}; materially worse in {worse} of {len(robots)}, "
                f"and a rate convicted in {convicted}"
            )
