"""Rewrites a node's parameter arguments, so that rcl reads them as `mrkf` does.

Left alone, rcl refuses [1, 0.1], takes the y in [x, y] for a boolean, and silently keeps a
number that a later list should replace.
"""

from pathlib import Path
from typing import Any

import yaml

from mrkf_ros.config.loading import find_config
from mrkf_ros.errors import MrkfError
from mrkf_ros.parameters.yaml_text import read_assignment, read_sections


def with_merged_parameters(arguments: list[str], merged_file: Path) -> list[str]:
    """Return the arguments with every parameter file and -p replaced by `merged_file`."""
    sections: dict[str, dict[str, Any]] = {}
    others, words = [], iter(arguments)
    for word in words:
        if word == "--params-file":
            for node, values in read_sections(find_config(next(words, ""))).items():
                for name, value in values.items():
                    _assign(sections, node, name, value)
        elif word in ("-p", "--param"):
            target, value = read_assignment(next(words, ""))
            node, _, name = target.rpartition(":")
            _assign(sections, node or "/**", name, value)
        else:
            others.append(word)
    if not sections:
        return others
    content = {node: {"ros__parameters": values} for node, values in sections.items() if values}
    merged_file.write_text(yaml.dump(content, Dumper=_QuotingDumper, sort_keys=False), "utf-8")
    return [*others, "--ros-args", "--params-file", str(merged_file)]


def _assign(sections: dict[str, dict[str, Any]], node: str, name: str, value: Any) -> None:
    if node == "/**":
        for values in sections.values():
            values.pop(name, None)
    sections.setdefault(node, {})[name] = _uniform(name, value)


def _uniform(key: str, value: Any) -> Any:
    """Return a value that ROS can hold: lists of one type, and a list of rows as text."""
    if not isinstance(value, list):
        return value
    kinds = set(map(type, value))
    if kinds == {list}:
        return "; ".join(" ".join(map(str, row)) for row in value)
    if kinds == {int, float}:
        return [float(item) for item in value]
    if len(kinds) > 1 or dict in kinds:
        raise MrkfError(f"{key} is {value}. Give a list of only numbers, or of only names.")
    return value or ""


class _QuotingDumper(yaml.SafeDumper):
    def represent_scalar(self, tag: str, value: Any, style: str | None = None) -> yaml.ScalarNode:
        return super().represent_scalar(tag, value, '"' if tag.endswith(":str") else style)
