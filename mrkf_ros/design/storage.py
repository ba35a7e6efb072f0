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
from mrkf_ros.lmi.band import Band, Extras
from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.lmi.envelope import Envelope
from mrkf_ros.lmi.switching import Switching
from mrkf_ros.lmi.system import PeriodicSystem
from mrkf_ros.lmi.worst_case import RobustCertificate

_FORMAT, _VERSION = "mrkf_ros design", 1
_ONLY_IF_SET = (".slots", ".A_corners")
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
    bands, extras = list(map(_stored, design.bands)), design.further
    # Inside the first band, these are under the checksum, and readers that lack them skip them.
    if extras:
        bands[0]["optional_bands"] = [
            {"speeds": band.envelope.speeds, **_stored(band)}
            for band in extras.bands
            if band.envelope
        ]
    if extras and (switching := extras.switching):
        bands[0]["across_bands"] = {
            "acceleration": switching.acceleration,
            "wheel_scale": switching.wheel_scale,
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
    if not config.goal.constrained or _goal_of(config) == _goal_of(made_for):
        return design
    for band in design.bands:
        if failure := _failure(band, config):
            raise MrkfError(f"the design does not meet this config: {failure}. {_REMEDY}")
    if design.further:
        optional = tuple(band for band in design.further.bands if not _failure(band, config))
        design = replace(design, further=design.further._replace(bands=optional))
    return design


def _failure(band: Band, config: Config) -> str | None:
    return replace(band.certificate, goal=config.goal).failure


def _stored(band: Band) -> dict[str, Any]:
    stored: dict[str, Any] = {"method": band.method, "trace_bound": band.trace_bound}
    if envelope := band.envelope:
        stored.update(yaw_rate=envelope.yaw_rate, lyapunov=None)
        if envelope.X is not None:
            stored.update(wheel_scale=envelope.wheel_scale, lyapunov=envelope.X.tolist())
    if isinstance(band.certificate, RobustCertificate):
        bound = band.certificate.bound
        stored["covariance_bound"] = None if bound is None else bound.tolist()
    return {**stored, "gains": band.certificate.L.tolist()}


def _restored(config: Config, stored: list[dict[str, Any]]) -> Design:
    """Return the design, with every certificate and proof checked again.

    A proof without `wheel_scale` was made for an A that lacked some terms. If it does not hold for
    the whole A, the gains are kept without it.
    """
    scheduled = config.model.scheduled
    if scheduled is None:
        (system,), (own,) = config.model.systems(), stored
        band = _band(config, system, own)
        if band.certificate.failure:
            raise _refusal(band.certificate.failure)
        return Design(config, (band,))

    def checked(speeds: tuple[float, float], own: dict[str, Any]) -> Band:
        band, X = _band(config, scheduled.system(speeds), own), own["lyapunov"]
        if X is not None:
            X = np.array(X, dtype=float).reshape(band.certificate.F.shape)
        for scale in _scales(own):
            envelope = Envelope(speeds, float(own["yaw_rate"]), scale, X)
            if not band.certificate.failure and scheduled.holds(band.certificate, envelope):
                return replace(band, envelope=envelope)
        if "wheel_scale" in own:
            raise _refusal(band.certificate.failure or "its proof of stability does not hold")
        return replace(band, envelope=replace(envelope, X=None))

    bands = tuple(checked(*pair) for pair in zip(scheduled.speeds, stored, strict=True))
    if "optional_bands" not in stored[0]:
        return Design(config, bands)
    optional = tuple(checked(_speeds(own), own) for own in stored[0]["optional_bands"])
    if not (across := stored[0].get("across_bands")):
        return Design(config, bands, Extras(optional))
    knots = tuple(map(float, across["knots"]))
    X = np.array(across["lyapunov"], dtype=float).reshape(len(knots), *bands[0].certificate.F.shape)
    for scale in _scales(across):
        proof = Switching(float(across["acceleration"]), scale, knots, X)
        if scheduled.holds_across(bands, proof):
            return Design(config, bands, Extras(optional, proof))
    if "wheel_scale" in across:
        raise _refusal("its proof across bands does not hold")
    return Design(config, bands, Extras(optional, lost_switching=True))


def _scales(proof: dict[str, Any]) -> tuple[float, ...]:
    """Return the errors of the wheel scale for which to check a proof, widest first."""
    return (float(proof["wheel_scale"]),) if "wheel_scale" in proof else (0.03, 0.01, 0.0)


def _speeds(stored: dict[str, Any]) -> tuple[float, float]:
    low, high = map(float, stored["speeds"])
    if not (low < high and 0 < low * high < math.inf):
        raise ValueError
    return low, high


def _band(config: Config, system: PeriodicSystem, stored: dict[str, Any]) -> Band:
    L = np.array(stored["gains"], dtype=float).reshape(system.period, *system.C.T.shape)
    certificate = Certificate(system, config.goal, L * system.present[:, None, :])
    if hull := config.model.hull:
        bound, size = stored["covariance_bound"], sum(hull.T.shape)
        if bound is not None:
            bound = np.array(bound, dtype=float).reshape(system.period, size, size)
        certificate = RobustCertificate(system, config.goal, certificate.L, hull, bound)
    return Band(certificate, stored["trace_bound"], stored["method"])


def _refusal(failure: str) -> MrkfError:
    return MrkfError(f"the design fails its check: {failure}. {_REMEDY}")


def _check_model(stored: dict[str, Any], ours: dict[str, Any]) -> None:
    absent = {key: None for key in ours if key.endswith(_ONLY_IF_SET)}
    for key, value in (absent | stored).items():
        if ours.get(key) != value and not (key.endswith(".C") and _is_close(value, ours.get(key))):
            raise MrkfError(
                f"the design was made for another model: {key} was {value} and is now "
                f"{ours.get(key)}. {_REMEDY}"
            )


def _is_close(stored: Any, ours: Any) -> bool:
    """A derived matrix may differ by rounding between releases."""
    return np.shape(stored) == np.shape(ours) and np.allclose(stored, ours, rtol=1e-12, atol=0)


def _model_of(config: Config) -> dict[str, Any]:
    values = {key: config[key] for key in ("model.type", "dt", "sensors.names")}
    values.update(config.model.design_inputs())
    for sensor in config.sensors:
        key = sensor.source.key
        values.update({f"{key}.rate": sensor.rate, f"{key}.offset": sensor.offset})
        values.update({f"{key}.C": sensor.C.tolist(), f"{key}.R": sensor.R.tolist()})
        if sensor.pattern:
            values[f"{key}.slots"] = sensor.pattern.slots
    return dict(json.loads(json.dumps(values)))


def _goal_of(config: Config) -> dict[str, Any]:
    keys = (key for key in config.values if key.startswith("design.") and key != "design.file")
    return {key: config[key] for key in keys}


def _checksum(body: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()
