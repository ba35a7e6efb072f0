"""Builds the vehicle's sensors from their parameters."""

from collections.abc import Sequence

import numpy as np

from mrkf_ros.errors import MrkfError, did_you_mean
from mrkf_ros.models.vehicle.layout import Integral, StateLayout
from mrkf_ros.models.vehicle.measurements.catalogue import KINDS
from mrkf_ros.models.vehicle.measurements.differential import rate_classes
from mrkf_ros.models.vehicle.measurements.gyro import Gyro
from mrkf_ros.models.vehicle.measurements.heading import Heading
from mrkf_ros.models.vehicle.measurements.integrated_rate import IntegratedRate
from mrkf_ros.models.vehicle.measurements.kind import Setup, VehicleKind, shown_by
from mrkf_ros.models.vehicle.measurements.own_frame import FramedHeading, FramedPosition
from mrkf_ros.models.vehicle.measurements.position import Position
from mrkf_ros.models.vehicle.measurements.tilt import Tilt, TiltRate
from mrkf_ros.models.vehicle.state import Shown
from mrkf_ros.parameters.parameter import Values, required, sized
from mrkf_ros.sensors.sensor import type_of

# A little over a whole turn. A larger angle must be in degrees.
_LARGEST_ANGLE = 6.3
# The share of a mean's interval that follows its stamp.
LEADS = {"trailing": 0.0, "centred": 0.5, "leading": 1.0}
# With no more samples a step than this, much of the motion lies between them.
_SLOW = 0.5
_UNSET = (False, "learn_frame")


def build_kinds(values: Values, sensor: str, layout: StateLayout) -> tuple[VehicleKind, ...]:
    """Return what a sensor measures. Each kind adds its own states."""
    key, classes = f"sensors.{sensor}", classes_of(values, sensor)
    if max(map(abs, sized(values, f"{key}.mounting", 3))) > _LARGEST_ANGLE:
        raise MrkfError(
            f"{key}.mounting is {list(values[f'{key}.mounting'])}. Give radians, not degrees."
        )
    if len(arm := values[f"{key}.lever_arm"]) not in (2, 3):
        raise MrkfError(f"{key}.lever_arm is {list(arm)}. Give [forward, left], or add up.")
    sized(values, f"{key}.frame_pose", 3)
    for option in dict.fromkeys(option for kind in KINDS for option in kind.options):
        value = values[f"{key}.{option}"]
        is_set = value not in (None, (0.0, 0.0), (0.0, 0.0, 0.0)) and (value, option) != _UNSET
        if is_set and not any(option in kind.options for kind in classes):
            users = " or ".join(kind.name for kind in KINDS if option in kind.options)
            raise MrkfError(f"{key}.{option} applies to a {users} sensor only. Remove it.")
    variances = np.ravel(required(values, f"{key}.R")).tolist()
    if len(variances) != len(classes) or min(variances) <= 0:
        names = ", ".join(kind.name for kind in classes)
        raise MrkfError(f"{key}.R needs one variance above 0 for each of: {names}.")
    if values[f"{key}.learn_frame"]:
        framed: dict[type, type[VehicleKind]] = {Position: FramedPosition, Heading: FramedHeading}
        classes = [framed.get(kind, kind) for kind in classes]
    if Tilt in classes and Gyro in classes:
        classes, variances = [*classes, TiltRate], [*variances, variances[classes.index(Gyro)]]
    pairs = zip(classes, variances, strict=True)
    return tuple(kind(Setup(sensor, variance, values, layout)) for kind, variance in pairs)


def averaging_of(values: Values, sensor: str, kinds: tuple[VehicleKind, ...]) -> str:
    """Return how a sensor averages its rates, with auto decided."""
    key, has_rates = f"sensors.{sensor}", any(kind.rate is not None for kind in kinds)
    chosen: str = values[f"{key}.averaging"]
    if chosen not in ("none", "auto") and not has_rates:
        raise MrkfError(f"{key}.averaging applies to a speed or a yaw rate only. Remove it.")
    if values[f"{key}.slots"]:
        if chosen not in ("none", "auto"):
            raise MrkfError(f"{key}.averaging needs even intervals. Remove it, or {key}.slots.")
        return "none"
    if chosen != "auto":
        return chosen
    is_slow = required(values, f"{key}.rate") * values["dt"] <= _SLOW
    # These are laid out for the states that are published.
    weighted = values["design.weights"] or values["design.l2_output"]
    return "centred" if has_rates and is_slow and not weighted else "none"


def add_integrals(kinds: tuple[VehicleKind, ...], averaging: str) -> None:
    """Give each rate of a sensor that averages its hidden state."""
    for kind in kinds if averaging != "none" else ():
        if kind.rate is None:
            continue
        setup = kind.setup
        interval = 1 / required(setup.values, f"{setup.key}.rate")
        if interval < (dt := setup.values["dt"]):
            raise MrkfError(
                f"{setup.key}.averaging is for a sensor with at most one sample in dt. Remove it."
            )
        kind.window = (interval, interval * LEADS[averaging])
        name, integral = f"{setup.sensor}_{kind.name}_sum", Integral(kind.rate, kind.bias)
        kind.integrated = IntegratedRate(
            name, setup.layout, integral, setup.variance, kind.window, dt
        )
        kind.extra_noise = kind.integrated.extra_noise


def classes_of(values: Values, sensor: str) -> list[type[VehicleKind]]:
    """Return the kinds that a sensor's settings call for."""
    key, known = f"sensors.{sensor}", {kind.name: kind for kind in KINDS}
    measures = values[f"{key}.measures"] or ()
    if unknown := [name for name in measures if name not in known]:
        hint = did_you_mean(unknown[0], known) or f" Give any of {', '.join(known)}."
        raise MrkfError(f"{key}.measures holds {unknown[0]}, which is not known.{hint}")
    usual = (
        [kind for kind in KINDS if sensor in kind.sensor_names]
        or [kind for kind in KINDS if type_of(values, key) in kind.message_types]
        or [kind for kind in KINDS if sensor in kind.spare_names]
    )
    implied = [kind for kind in KINDS if any(values[f"{key}.{name}"] for name in kind.implied_by)]
    classes = [known[name] for name in measures] or usual + implied
    if not classes:
        raise MrkfError(f"Set {key}.measures to any of {', '.join(known)}.")
    if values[f"{key}.differential"]:
        return rate_classes(values, sensor, classes)
    if any(kind.takes_fix for kind in classes[1:]):
        raise MrkfError(f"{key}.measures may hold position once, and first. Reorder it, and R.")
    return classes


def check_together(kinds: Sequence[VehicleKind]) -> None:
    """Raise unless these kinds can carry a pose between them."""
    if positions := [kind for kind in kinds if kind.is_position]:
        if all(kind.in_own_frame for kind in positions):
            raise MrkfError(
                f"{positions[0].setup.key}.learn_frame needs another position sensor, in the map. "
                "Remove it: a localiser that is alone defines the map."
            )
        return
    for kind in (kind for kind in kinds if kind.from_receiver):
        raise MrkfError(
            f"{kind.setup.key}.measures: a {kind.name} needs a position sensor "
            "too. Add the receiver's fixes, or leave it out."
        )
    shown = shown_by(kinds)
    needs = {Shown.ROLLING: "a speed", Shown.TURNING: "a yaw rate, a gyro or a heading"}
    if lacking := [text for what, text in needs.items() if what not in shown]:
        raise MrkfError(
            f"sensors.names: a vehicle without a position sensor needs {', and '.join(lacking)}. "
            "Check each sensor's measures: wheels that give both take [speed, yaw_rate]."
        )
