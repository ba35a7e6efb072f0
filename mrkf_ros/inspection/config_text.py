"""Writes parameters as YAML, with a comment beside each."""

import json
from typing import Any

import numpy as np

from mrkf_ros.inspection.probes import PLACING
from mrkf_ros.parameters.parameter import Values

# A parameter's value, and the comment beside it. With None, only the comment is written.
Entries = dict[str, tuple[Any, str]]


def rounded(value: float, digits: int = 2) -> float:
    """Return a figure with no more digits than its estimate deserves."""
    return float(f"{value:.{digits}g}")


def with_given(entries: Entries, given: Values) -> Entries:
    """Return the entries with the user's own, each in its section."""
    # Those that place a sensor have been followed already.
    own = {key: value for key, value in given.items() if key.rpartition(".")[2] not in PLACING}
    merged = entries | {key: (value, "given") for key, value in own.items()}
    firsts: dict[tuple[str, ...], int] = {}

    def order(key: str) -> list[int]:
        words = tuple(key.split("."))
        return [firsts.setdefault(words[: n + 1], len(firsts)) for n in range(len(words))]

    return {key: merged[key] for key in sorted(merged, key=order)}


def _one_line(text: str) -> str:
    """Return text that stays within a comment, and that YAML allows there."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def as_yaml(entries: Entries, command: str, remarks: list[str]) -> str:
    """Return the text of a config."""
    lines = [
        f"# Written by mrkf {command}. docs/parameters.md lists every setting.",
        *(f"# {_one_line(remark)}" for remark in remarks),
        "/**:",
        "  ros__parameters:",
    ]
    section: list[str] = []
    for key, (value, comment) in entries.items():
        *parents, name = key.split(".")
        for depth, parent in enumerate(parents):
            if section[: depth + 1] != parents[: depth + 1]:
                lines.append(f"{'  ' * (depth + 2)}{parent}:")
        section = parents
        if value is None:
            lines.append(f"{'  ' * (len(parents) + 2)}# {name}: {comment}")
            continue
        text = (
            np.format_float_positional(value, trim="0")
            if isinstance(value, float)
            else json.dumps(value)
        )
        line = f"{'  ' * (len(parents) + 2)}{name}: {text}"
        lines.append(f"{line:<42} # {_one_line(comment)}" if comment else line)
    return "\n".join(lines) + "\n"
