"""Saved designs: JSON with a format version and a checksum. docs/formats.md describes it."""

import hashlib
import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mrkf_ros.config.building import with_changes
from mrkf_ros.config.settings import Config
from mrkf_ros.design.result import Design
from mrkf_ros.errors import MrkfError
from mrkf_ros.files import open_text, write_text
from mrkf_ros.lmi.band import Band, Further
from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.lmi.switching import Switching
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
    bands, further = list(map(_stored, design.bands)), design.further
    # Inside the first band, these are under the checksum, and readers that lack them skip them.
    if further:
        bands[0]["optional_bands"] = [
            {"speeds": band.envelope.speeds, **_stored(band)}
            for band in further.bands
            if band.envelope
        ]
    if further and (switching := further.switching):
        bands[0]["across_bands"] = {
            "acceleration": switching.acceleration,
            "knots": switching.knots,
            "lyapunov": switching.X.tolist(),
        }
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
        design = _restored(made_for, content["bands"])
    except MrkfError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, IndexError, RecursionError):
        raise MrkfError(f"this is damaged, or is not a saved design. {_REMEDY}") from None
    if config.goal.constrained:
        for band in design.bands:
            if failure := _failure(band, config):
                raise MrkfError(f"the design does not meet this config: {failure}. {_REMEDY}")
    if config.goal.constrained and design.further:
        optional = tuple(band for band in design.further.bands if not _failure(band, config))
        design = replace(design, further=design.further._replace(bands=optional))
    return design


def _failure(band: Band, config: Config) -> str | None:
    return replace(band.certificate, goal=config.goal).failure


def _stored(band: Band) -> dict[str, Any]:
    stored: dict[str, Any] = {"method": band.method, "trace_bound": band.trace_bound}
    if band.envelope:
        stored.update(yaw_rate=band.envelope.yaw_rate, lyapunov=band.envelope.X.tolist())
    return {**stored, "gains": band.certificate.L.tolist()}


def _restored(config: Config, stored: list[dict[str, Any]]) -> Design:
    """Return the design, with every certificate and proof checked again."""
    scheduled = config.model.scheduled
    if scheduled is None:
        pairs = zip(config.model.systems(), stored, strict=True)
        return Design(config, tuple(_band(config, *pair) for pair in pairs))

    def proved(speeds: tuple[float, float], own: dict[str, Any]) -> Band:
        band = _band(config, scheduled.system(speeds), own)
        if (envelope := scheduled.envelope(speeds, band.certificate, own)) is None:
            raise _refusal("its proof of stability does not hold")
        return replace(band, envelope=envelope)

    bands = tuple(proved(*pair) for pair in zip(scheduled.speeds, stored, strict=True))
    if "optional_bands" not in stored[0]:
        return Design(config, bands)
    optional = tuple(proved(_speeds(own), own) for own in stored[0]["optional_bands"])
    switching = None
    if across := stored[0].get("across_bands"):
        knots = tuple(map(float, across["knots"]))
        X = np.array(across["lyapunov"], dtype=float)
        X = X.reshape(len(knots), *bands[0].certificate.F.shape)
        switching = Switching(float(across["acceleration"]), knots, X)
        if not scheduled.holds_across(bands, switching):
            raise _refusal("its proof across bands does not hold")
    return Design(config, bands, Further(optional, switching))


def _speeds(stored: dict[str, Any]) -> tuple[float, float]:
    low, high = map(float, stored["speeds"])
    if not (low < high and 0 < low * high < math.inf):
        raise ValueError
    return low, high


def _band(config: Config, system: PeriodicSystem, stored: dict[str, Any]) -> Band:
    L = np.array(stored["gains"], dtype=float).reshape(system.period, *system.C.T.shape)
    certificate = Certificate(system, config.goal, L * system.present[:, None, :])
    if certificate.failure:
        raise _refusal(certificate.failure)
    return Band(certificate, stored["trace_bound"], stored["method"])


def _refusal(failure: str) -> MrkfError:
    return MrkfError(f"the design fails its check: {failure}. {_REMEDY}")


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
