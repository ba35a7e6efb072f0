"""Finds and loads config files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mrkf_ros.config.building import build_config
from mrkf_ros.config.settings import Config
from mrkf_ros.errors import MrkfError
from mrkf_ros.parameters.yaml_text import read_sections


def load_config(config: str | Path, overrides: Mapping[str, Any] | None = None) -> Config:
    """Load a ROS parameter file, or a shipped config by name ("car", "vehicle").

    `overrides` maps dotted parameter names to values, as `-p name:=value` does.
    """
    path = find_config(config)
    parameters = read_parameters(path)
    try:
        return build_config({**parameters, **(overrides or {})})
    except MrkfError as error:
        overridden = str(error).split()[0] in (overrides or {})
        raise MrkfError(str(error) if overridden else f"{path}: {error}") from None


def read_parameters(path: Path) -> dict[str, Any]:
    """Return the parameters in a file that reach the fusion node, unchecked."""
    sections = read_sections(path)
    ours = [node for node in sections if node.rpartition("/")[2] in ("**", "*", "fusion_node")]
    if not any("sensors.names" in sections[node] for node in ours):
        renamed = [node for node in sections if "sensors.names" in sections[node]]
        if len(renamed) > 1:
            raise MrkfError(f"{path} configures {' and '.join(renamed)}. Keep one in the file.")
        ours = [node for node in sections if node in ours + renamed]
    return {key: value for node in ours for key, value in sections[node].items()}


def find_config(config: str | Path) -> Path:
    """Return the file that a path, or the name of a shipped config, stands for."""
    # Path.expanduser raises RuntimeError for an unknown user.
    path = Path(os.path.expanduser(config))
    if path.is_file():
        return path
    shipped = {file.stem: file for file in sorted(_shipped_folder().glob("*.yaml"))}
    if path.parent == Path() and path.name.removesuffix(".yaml") in shipped:
        return shipped[path.stem]
    raise MrkfError(
        f"There is no config file {config}. Give a path, or one of: {', '.join(shipped)}."
    )


def _shipped_folder() -> Path:
    package = Path(__file__).resolve().parents[1]
    if (package.parent / "package.xml").is_file():
        return package.parent / "config"
    installed = (prefix / "share" / "mrkf_ros" / "config" for prefix in package.parents)
    return next((folder for folder in installed if folder.is_dir()), package)
