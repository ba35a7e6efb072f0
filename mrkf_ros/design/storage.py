"""Saved designs: JSON with a format version and a checksum. docs/formats.md describes it."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from mrkf_ros.config.building import with_changes
from mrkf_ros.config.settings import Config
from mrkf_ros.design.result import Design
from mrkf_ros.errors import MrkfError
from mrkf_ros.files import open_text, write_text
from mrkf_ros.lmi.band import Band
from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.lmi.system import PeriodicSystem

_FORMAT, _VERSION = "mrkf_ros design", 1
_REMEDY = "Make it again with mrkf design -o."


def save_design(design: Design, path: str | Path) -> None:
    """Write a design atomically."""
    write_text(Path(path), design_to_text(design))


def load_design(path: str | Path, config: Config) -> Design:
    """Read a design that was made for this config's model, and check it again. Needs no solver."""
    with open_text(Path(path).expanduser()) as file:
        text = file.read()
    try:
        return design_from_text(text, config)
    except MrkfError as error:
        raise MrkfError(f"{path}: {error}") from None


def design_inputs(config: Config) -> dict[str, Any]:
    """Return, as plain data, every parameter that the gains depend on."""
    return {**_model_of(config), **_goal_of(config)}


def design_to_text(design: Design) -> str:
    """Return the content of a design file."""
    bands = []
    for band in design.bands:
        stored: dict[str, Any] = {"method": band.method, "trace_bound": band.trace_bound}
        if band.envelope:
            stored.update(yaw_rate=band.envelope.yaw_rate, lyapunov=band.envelope.X.tolist())
        bands.append({**stored, "gains": band.certificate.L.tolist()})
    body = {"model": _model_of(design.config), "goal": _goal_of(design.config), "bands": bands}
    content = {"format": _FORMAT, "version": _VERSION, "sha256": _checksum(body), **body}
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def design_from_text(text: str, config: Config) -> Design:
    """Return the design in the content of a design file."""
    try:
        content = json.loads(text)
        if content["format"] != _FORMAT:
            raise KeyError
        if content["version"] != _VERSION:
            raise MrkfError(
                f"format version {content['version']} is unknown to this release. Upgrade mrkf_ros."
            )
        if content["sha256"] != _checksum({k: content[k] for k in ("model", "goal", "bands")}):
            raise MrkfError(f"the design is damaged: its checksum does not match. {_REMEDY}")
        config = with_changes(config, config.model.decided(content["model"]))
        _check_model(content["model"], _model_of(config))
        made_for = with_changes(config, content["goal"])
        systems = enumerate(zip(config.model.systems(), content["bands"], strict=True))
        bands = tuple(_band(made_for, index, *pair) for index, pair in systems)
    except MrkfError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise MrkfError(f"this is damaged, or is not a saved design. {_REMEDY}") from None
    for band in bands if config.goal.constrained else ():
        if failure := Certificate(band.certificate.system, config.goal, band.certificate.L).failure:
            raise MrkfError(f"the design does not meet this config: {failure}. {_REMEDY}")
    return Design(made_for, bands)


def _band(config: Config, index: int, system: PeriodicSystem, stored: dict[str, Any]) -> Band:
    L = np.array(stored["gains"], dtype=float).reshape(system.period, *system.C.T.shape)
    certificate = Certificate(system, config.goal, L * system.present[:, None, :])
    try:
        if certificate.failure:
            raise MrkfError(certificate.failure)
        envelope = config.model.envelope(index, certificate, stored)
    except MrkfError as failure:
        raise MrkfError(f"the design fails its check: {failure}. {_REMEDY}") from None
    return Band(certificate, stored["trace_bound"], stored["method"], envelope)


def _check_model(stored: dict[str, Any], ours: dict[str, Any]) -> None:
    for key, value in stored.items():
        if ours.get(key) != value:
            raise MrkfError(
                f"the design was made for another model: {key} was {value} and is now "
                f"{ours.get(key)}. {_REMEDY}"
            )


def _model_of(config: Config) -> dict[str, Any]:
    values = {key: config[key] for key in ("model.type", "dt", "sensors.names")}
    values.update(config.model.design_inputs())
    for sensor in config.sensors:
        key = sensor.source.key
        values.update({f"{key}.rate": sensor.rate, f"{key}.offset": sensor.offset})
        values.update({f"{key}.C": sensor.C.tolist(), f"{key}.R": sensor.R.tolist()})
    return dict(json.loads(json.dumps(values)))


def _goal_of(config: Config) -> dict[str, Any]:
    keys = (key for key in config.values if key.startswith("design.") and key != "design.file")
    return {key: config[key] for key in keys}


def _checksum(body: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()
