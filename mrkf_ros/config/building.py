"""From flat parameters, as ROS holds them, to a checked Config."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np

from mrkf_ros.config.parameters import parameters_for
from mrkf_ros.config.settings import Config
from mrkf_ros.errors import MrkfError, did_you_mean
from mrkf_ros.lmi.goal import DesignGoal
from mrkf_ros.models.catalogue import MODELS
from mrkf_ros.models.model import Model
from mrkf_ros.parameters.parameter import check_names, required, sized
from mrkf_ros.parameters.values import shaped
from mrkf_ros.sensors.sensor import INPUT

_OWNED_BY_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides")
# No robot has more, and the time to check a config grows with the square of their number.
_MOST_SENSORS = 1000
# With those that sensors add. A design's memory grows with n⁴, to several gigabytes here.
_MOST_STATES = 50
# A design holds a few square matrices of all rows for each step of the frame: 4 GB with this many.
_MOST_ENTRIES = 10**8


def build_config(given: Mapping[str, Any]) -> Config:
    """Check parameters by their dotted names, and fill in the defaults."""
    values = _read_values(given)
    _check_map(values)
    model = MODELS[values["model.type"]](values)
    goal = _goal(values, model.designed_states)
    _check_size(model, goal)
    named = frozenset(key for key in values if _is_set(given.get(key)))
    return Config(MappingProxyType(values), values["dt"], model, goal, named)


def with_changes(config: Config, changes: Mapping[str, Any]) -> Config:
    """Return `config` with some parameters changed."""
    return replace(build_config({**config.values, **changes}), given=config.given | set(changes))


def _is_set(raw: Any) -> bool:
    return raw is not None and not (isinstance(raw, str) and not raw.strip())


def _read_values(given: Mapping[str, Any]) -> dict[str, Any]:
    given = {key: raw for key, raw in given.items() if key.split(".")[0] not in _OWNED_BY_ROS}
    fixed = parameters_for(None, ())
    head = {key: fixed[key].read(key, given.get(key)) for key in ("model.type", "sensors.names")}
    names = head["sensors.names"] or ()
    # A whole sensor may stay in the file when sensors.names leaves it out.
    spare = tuple(m[1] for key in given if (m := re.fullmatch(r"sensors\.(\w+)\.rate", key)))
    spare = tuple(name for name in spare if f"sensors.{name}.R" in given)
    if (count := len({*names, *spare})) > _MOST_SENSORS:
        raise MrkfError(
            f"sensors.names and the sensors' settings name {count} sensors; "
            f"the limit is {_MOST_SENSORS}. Remove some."
        )
    known = parameters_for(head["model.type"], names + spare)
    for key in given:
        if key in known:
            continue
        if other := parameters_for(None, names + spare).get(key):
            raise MrkfError(f"{key} applies to model.type {other.model} only. Remove it.")
        raise MrkfError(f"{key} is not a parameter.{did_you_mean(key, known) or ' Remove it.'}")
    check_names("sensors.names", required(head, "sensors.names"), reserved=(INPUT, "names"))
    for name in names:
        if not any(key.startswith(f"sensors.{name}.") for key in given):
            hint = did_you_mean(name, spare) or f" Add sensors.{name}.rate and the rest."
            raise MrkfError(f"sensors.names lists {name}, which has no settings.{hint}")
    used = parameters_for(head["model.type"], names)
    return {key: parameter.read(key, given.get(key)) for key, parameter in used.items()}


def _check_map(values: Mapping[str, Any]) -> None:
    datum = values["datum"]
    # robot_localization's third entry, a heading, is harmless when it is 0.
    if datum and (len(datum) < 2 or any(datum[2:]) or abs(datum[0]) > 90 or abs(datum[1]) > 180):
        raise MrkfError(f"datum is {list(datum)}. Give [latitude, longitude] in degrees.")
    frames = [
        values[key] for key in ("map_frame", "odom_frame", "base_link_frame") if key in values
    ]
    if len(set(frames)) < len(frames):
        raise MrkfError("map_frame, odom_frame and base_link_frame must differ. Rename one.")
    if values.get("world_frame") not in (None, values["map_frame"], values.get("odom_frame")):
        raise MrkfError("world_frame must equal map_frame or odom_frame. Correct it, or remove it.")


def _check_size(model: Model, goal: DesignGoal) -> None:
    if (n := len(goal.weights)) > _MOST_STATES:
        raise MrkfError(
            f"sensors.names: these sensors bring the model to {n} states; "
            f"the limit is {_MOST_STATES}. Leave some out."
        )
    period = model.schedule.period
    most = math.isqrt(_MOST_ENTRIES // period)
    for key, rows in (("sensors.names", len(model.R)), ("design.l2_output", len(goal.l2_output))):
        if rows > most:
            raise MrkfError(
                f"{key} gives {rows} rows; with a frame of {period} steps the limit is {most}. "
                "Use fewer, or shorten the frame by raising dt."
            )


def _goal(values: Mapping[str, Any], n: int) -> DesignGoal:
    weights = np.array(sized(values, "design.weights", n) or np.ones(n))
    if weights.min() <= 0:
        raise MrkfError("design.weights must all be above 0. Use a small weight in place of 0.")
    output = values["design.l2_output"] or ((1.0,),)
    if not np.any(output):
        raise MrkfError("design.l2_output is all zeros. Select at least one state.")
    if np.size(output) == 1:
        output = output[0][0] * np.eye(n)
    plain = ("objective", "pole_radius", "l2_gain", "l2_scale", "refine", "solver")
    return DesignGoal(
        weights=weights,
        l2_output=shaped("design.l2_output", output, None, n),
        **{name: values[f"design.{name}"] for name in plain},
    )
