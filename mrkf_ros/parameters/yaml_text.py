"""Reads ROS parameter YAML. The nodes and `mrkf` both use it, so a file means the same to each."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from mrkf_ros.errors import MrkfError
from mrkf_ros.files import open_text
from mrkf_ros.parameters.yaml_limits import MOST_CHARACTERS, BoundedLoader, YamlLimitError

_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_INTEGER = re.compile(r"[-+]?\d{1,18}", re.ASCII)
_REAL = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?", re.ASCII | re.IGNORECASE)
# Only robot_localization has such a parameter.
_MASK = re.compile(r"(odom|pose|twist|imu)\d+_config")
_MARKER = "ros__parameters"


def read_sections(path: Path) -> dict[str, dict[str, Any]]:
    """Return the parameters of each node pattern in a file, by their dotted names."""
    sections: dict[str, dict[str, Any]] = {}
    leaves = list(read_leaves(path))
    names = {keys[-1] for keys, _ in leaves if keys}
    if any(map(_MASK.fullmatch, names)) and not names & {"names", "sensors.names"}:
        raise MrkfError(
            f"{path} is a config of robot_localization. Turn it into one of ours first: "
            f"mrkf convert {path} -o my.yaml"
        )
    for keys, value in leaves:
        if _MARKER not in keys[1:-1]:
            raise MrkfError(
                f"{path}: {'.'.join(keys) or 'the content'} is outside a parameter section. "
                f"Start the file with the lines '/**:' and '  {_MARKER}:', and indent the rest."
            )
        marker = keys.index(_MARKER)
        node = "/" + "/".join(key.strip("/") for key in keys[:marker])
        sections.setdefault(node, {})[".".join(keys[marker + 1 :])] = value
    return sections


def read_leaves(path: Path) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Yield each value in a file, with the keys that lead to it."""
    with open_text(path, largest=MOST_CHARACTERS) as file:
        return _leaves(_parse(file.read(), str(path)), ())


def read_assignment(text: str) -> tuple[str, Any]:
    """Return the name and value of `name:=value`."""
    name, separator, value = text.partition(":=")
    if not separator or not name:
        raise MrkfError(f"-p {text}: write it as name:=value.")
    return name.strip(), read_value(value, f"-p {name}")


def read_value(text: str, origin: str) -> Any:
    """Return one value written as YAML."""
    return _parse(text, origin)


def _parse(text: str, origin: str) -> Any:
    try:
        return _plain(yaml.compose(text, Loader=BoundedLoader), origin)
    except MrkfError:
        raise
    except YamlLimitError as error:
        raise MrkfError(f"{origin}, {error}") from None
    except (yaml.YAMLError, RecursionError, ValueError, OverflowError) as error:
        cause = " ".join(str(error).replace('in "<unicode string>",', "at").split())
        raise MrkfError(
            f"{origin} is not valid YAML: {cause} Check quotes, and indent with spaces."
        ) from None


def _plain(node: yaml.Node | None, origin: str) -> Any:
    if node is None:
        return ""
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item, origin) for item in node.value]
    if isinstance(node, yaml.ScalarNode):
        return node.value if node.style else _scalar(node.value)
    mapping = {}
    for key, value in node.value:
        if str(key.value) in mapping:
            line = key.start_mark.line + 1
            raise MrkfError(f"{origin}, line {line}: {key.value} is given twice. Keep one.")
        mapping[str(key.value)] = _plain(value, origin)
    return mapping


def _scalar(text: str) -> Any:
    if _INTEGER.fullmatch(text):
        return int(text)
    if _REAL.fullmatch(text):
        return float(text)
    return "" if text in ("null", "~") else _FLAGS.get(text.lower(), text)


def _leaves(tree: Any, keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    if isinstance(tree, dict):
        for key, branch in tree.items():
            yield from _leaves(branch, (*keys, key))
    elif keys[-1:] != (_MARKER,) or tree != "":
        yield keys, tree
