"""Says which topics, files and columns of a recording a config leaves out, and why."""

import re
import textwrap
from collections.abc import Collection

import numpy as np

from mrkf_ros.inspection.choice import FEWEST_SAMPLES, good_fixes, is_derived
from mrkf_ros.inspection.stream import IMU_AXES, PLACE, Stream
from mrkf_ros.sensors.fields import TF

# The kinds that each stream in use gives, by the stream's label and device.
Used = dict[tuple[str, str | None], Collection[str]]
_BOOKKEEPING = re.compile(r"(^|[./])header[./]|frame_id$", re.IGNORECASE)
_ALIKE = {"gyro": "yaw_rate", "yaw_rate": "gyro", IMU_AXES: "gyro", "tilt_rate": "tilt"}
_WHY_NOT = {
    "speed": "a receiver's speed is no wheel speed",
    "yaw_rate": "the gyro serves, or it never changes",
    "position": "an odometry's pose is no position",
    "velocity": "the wheels serve, or it does not match the fixes' travel",
    "heading": "it may be dead-reckoned, and nothing shows that it knows north",
    "lateral_speed": "the base does not slide",
    "tilt": "the tilt is too small to matter",
}
_WIDTH = 100


def unused_lines(streams: list[Stream], used: Used) -> list[str]:
    """Return a line on each stream that is left out, and on what is left out of the others."""
    lines = []
    for stream in (s for s in streams if not s.source.topic.endswith("/tf_static")):
        label, kinds = stream.source.topic, used.get((stream.source.topic, stream.device))
        if kinds is None:
            is_part = sum(other.source.topic == label for other in streams) > 1
            own = dict.fromkeys(name for names in stream.names.values() for name in names)
            lines += [f"{label}{f' ({_listed(own)})' * is_part}: {_reason(stream, used)}."]
        else:
            lines += [f"{label}: {line}." for line in _rest(stream, kinds)]
    for label in dict.fromkeys(s.source.topic for s in streams if s.values):
        parts = [stream for stream in streams if stream.source.topic == label]
        known = {name for part in parts for names in part.names.values() for name in names}
        if any("covariance" in name for name in known):  # Its diagonal is in use.
            known |= {name for part in parts for name in part.others if "position_cov" in name}
        if others := _listed([name for p in parts for name in p.others if name not in known]):
            lines.append(f"{label}: {others}: not needed, or not named like a signal.")
    return sorted(lines, key=lambda line: re.split(r"[ :]", line)[0])


def unused_text(streams: list[Stream], used: Used) -> str:
    """Return those lines for a terminal, or nothing."""
    lines = [
        textwrap.fill(line, _WIDTH, initial_indent="  ", subsequent_indent="      ")
        for line in unused_lines(streams, used)
    ]
    where = "topic:=… and fields" if any(s.source.type for s in streams) else "file:=… and columns"
    hint = f"To use one, run this again with -p sensors.NAME.{where} or measures as needed."
    return "\n".join(["Not used:", *lines, hint]) if lines else ""


def _reason(stream: Stream, used: Used) -> str:
    """Return why a whole stream is left out."""
    offered = [kind for kind in ("position", "speed", "gyro", "heading") if kind in stream.values]
    if stream.reasons:
        return "; ".join(stream.reasons.values())
    if stream.source.type == TF:
        return "only /tf_static is read, for the sensors' places"
    if len(stream.times) < FEWEST_SAMPLES:
        return f"it has fewer than {FEWEST_SAMPLES} samples"
    if not stream.values:
        held = _listed(stream.others)
        return "it holds no whole position, speed, turn or heading" + f", only {held}" * bool(held)
    if is_derived(stream):
        return "its name says that it is a command, a reference or a filter's output"
    if "position" in offered and np.count_nonzero(good_fixes(stream)) < FEWEST_SAMPLES:
        return "it has too few usable fixes: latitude and longitude must be in decimal degrees"
    if not used:
        return f"it has a {' and a '.join(offered) or 'pose'}, which is not enough for a config"
    for kind in offered:
        if rivals := [label for (label, _), kinds in used.items() if kind in kinds]:
            return f"{rivals[0]} gives the {kind}"
    if PLACE in stream.values and not stream.is_fixed:
        return "its pose may drift, or be in a frame of its own"
    reasons = [_WHY_NOT[kind] for kind in stream.values if kind in _WHY_NOT]
    return "; ".join(reasons[:2]) or "the config does not need it"


def _rest(stream: Stream, kinds: Collection[str]) -> list[str]:
    """Return why each other kind of a stream in use is left out."""
    lines = [f"its {kind}: {why}" for kind, why in stream.reasons.items() if kind not in kinds]
    taken = {name for kind in kinds for name in stream.names.get(kind, ())}
    for kind, names in sorted(stream.names.items(), key=lambda item: item[0] == "velocity"):
        rest = [name for name in names if name not in taken]
        is_told = kind in stream.reasons or _ALIKE.get(kind) in kinds
        is_told |= kind in stream.values and not np.isfinite(stream.values[kind]).any()
        if rest and not is_told and (why := _WHY_NOT.get(_ALIKE[kind] if kind == "gyro" else kind)):
            lines.append(f"{_listed(rest)}: {why}")
            taken.update(rest)
    return lines


def _listed(names: Collection[str]) -> str:
    """Return names without a message's header, and with each array as one."""
    kept = (name for name in names if not _BOOKKEEPING.search(name))
    return ", ".join(dict.fromkeys(re.sub(r"(?<=covariance).*", "", name) for name in kept))
