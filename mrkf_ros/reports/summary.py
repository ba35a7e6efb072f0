"""The summary of a replay, as a few lines of text or as plain data."""

import math
from dataclasses import asdict
from typing import Any, NamedTuple

from mrkf_ros.config.settings import Config
from mrkf_ros.models.outputs import Learned
from mrkf_ros.sensors.faults import Fault
from mrkf_ros.sensors.health import Health


class Verdict(NamedTuple):
    """What a report leads with, in sentences."""

    accuracy: list[str]
    changes: list[str]


def text_summary(
    config: Config, health: Health, learned: list[Learned], verdict: Verdict | None
) -> str:
    """Return the share of steps on L_k, each sensor's counts, and what a report leads with."""
    lines = [overview(config, health)]
    for name, sensor in health.sensors.items():
        if sensor.received or name != "input":
            lines.append(f"{name}: {sensor.received} samples; {counts(health, name)}")
    lines += [f"{f.sensor}, from {span(f, health)} s: {f.text}." for f in health.faults.all]
    if verdict is None:
        return "\n".join(lines + [item.advice for item in learned if item.advice])
    return "\n".join([*lines, "", *verdict.accuracy, "", *(f"- {c}" for c in verdict.changes)])


def json_summary(
    config: Config, health: Health, learned: list[Learned], verdict: Verdict | None
) -> dict[str, Any]:
    """Return the same as plain data. docs/formats.md describes it."""
    return {
        "steps": health.steps,
        "start": health.start,
        "seconds": round(health.steps * config.dt, 6),
        "periodic_share": health.periodic_share,
        "overall_periodic_share": health.overall_share,
        "proved_share": health.proved_share,
        "resets": health.resets,
        "sensors": {
            sensor.name: {"samples": record.received, "counts": dict(record.counts)}
            for sensor in config.sensors
            for record in [health.sensors[sensor.name]]
        },
        "faults": [asdict(fault) for fault in health.faults.all],
        "learned": [item._asdict() for item in learned],
        **(verdict._asdict() if verdict else {}),
    }


def overview(config: Config, health: Health) -> str:
    """Return the steps, the share on the designed gains and the resets."""
    moving = "moving " * bool(config.model.ground)
    share = "the designed gains were never used"
    if health.periodic_steps:
        share = (
            f"start-up took {health.startup_steps * config.dt:.1f} s, and then "
            f"{health.periodic_share:.1%} of {moving}steps used the designed gains "
            f"({health.overall_share:.1%} over the whole drive); the stability proof covers "
            f"{health.proved_share:.1%}"
        )
    seconds = health.steps * config.dt
    return f"{health.steps} steps over {seconds:.1f} s; {share}; {health.resets} resets"


def counts(health: Health, name: str) -> str:
    """Return what happened to a sensor's samples."""
    parts = [f"{count} {reason}" for reason, count in health.sensors[name].counts.most_common()]
    seconds, reached = 0.0, -math.inf
    # The episodes of a sensor's kinds overlap.
    for start, end in sorted((f.start, f.end) for f in health.faults.all if f.sensor == name):
        seconds, reached = seconds + max(0.0, end - max(start, reached)), max(reached, end)
    if seconds:
        parts.insert(0, f"judged wrong for {seconds:.0f} s")
    return ", ".join(parts) or "none dropped"


def span(fault: Fault, health: Health) -> str:
    """Return an episode's seconds from the start."""
    return f"{fault.start - health.start:.0f} to {fault.end - health.start:.0f}"
