"""The planar vehicle: its states and sensors, assembled from a config."""

from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from typing import Any

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.lmi.band import Band
from mrkf_ros.lmi.goal import DesignGoal
from mrkf_ros.lmi.system import PeriodicSystem
from mrkf_ros.models.model import Ground, Model, Moment, Rate
from mrkf_ros.models.vehicle.design.bands import middle
from mrkf_ros.models.vehicle.design.dead_reckoning import detectable_states, drift_outlook
from mrkf_ros.models.vehicle.design.designer import VehicleDesigner
from mrkf_ros.models.vehicle.design.outlook import outlook
from mrkf_ros.models.vehicle.equations import Equations
from mrkf_ros.models.vehicle.error_model import ErrorModel
from mrkf_ros.models.vehicle.layout import SCALE, SPEED, StateLayout
from mrkf_ros.models.vehicle.measurements.building import (
    add_integrals,
    averaging_of,
    build_kinds,
    check_together,
    classes_of,
)
from mrkf_ros.models.vehicle.measurements.differential import with_poses
from mrkf_ros.models.vehicle.measurements.kind import VehicleKind
from mrkf_ros.models.vehicle.measurements.own_frame import add_frame
from mrkf_ros.models.vehicle.parameters import PARAMETERS
from mrkf_ros.models.vehicle.plant import VehiclePlant
from mrkf_ros.models.vehicle.route import route
from mrkf_ros.models.vehicle.state import Shown
from mrkf_ros.models.vehicle.tables import table_of_dead_reckoning, tables_of_bands
from mrkf_ros.parameters.parameter import Values
from mrkf_ros.sensors.fields import FIXES
from mrkf_ros.sensors.quantities import state_indices
from mrkf_ros.sensors.sensor import Sensor, build_sensor, type_of

# Keeps the design of all bands to minutes.
_LONGEST_PERIOD = 200
_RUN_TIME_ONLY = ("model.standstill_speed", "model.latency_std")


class VehicleModel(Model):
    """docs/parameters.md describes the settings."""

    parameters = PARAMETERS

    def __init__(self, values: Values) -> None:
        super().__init__(values)
        names = values["sensors.names"]
        has_position = any(kind.is_position for n in names for kind in classes_of(values, n))
        layout = StateLayout(values, has_position=has_position)
        self._kinds_of = {name: build_kinds(values, name, layout) for name in names}
        self.kinds = tuple(kind for kinds in self._kinds_of.values() for kind in kinds)
        check_together(self.kinds)
        self._averaging = {
            f"sensors.{name}.averaging": averaging_of(values, name, kinds)
            for name, kinds in self._kinds_of.items()
        }
        for kinds, averaging in zip(self._kinds_of.values(), self._averaging.values(), strict=True):
            add_integrals(kinds, averaging)
        # The design is that of the states so far. The running filter may have more.
        self.error_model = self._running = self._error_model(deepcopy(layout))
        self.equations = self.error_model.equations
        if localisers := self._localisers():
            for kinds in localisers:
                add_frame(layout, kinds)
            self._running = self._error_model(layout)
        self.states, self.fixed_states = layout.names, layout.fixed
        self.indices = state_indices(self.states)
        self.indices |= {"vy": layout.sideways} if layout.sideways else {}
        self.indices |= dict(zip(("roll", "pitch"), layout.tilt, strict=False))
        self.indices |= dict(zip(("roll_rate", "pitch_rate"), layout.tilt_rates, strict=False))
        self.sensors = tuple(map(self._sensor, self._kinds_of))
        wheels = (
            s for s in self.sensors if any(Shown.ROLLING in k.shows for k in self._kinds_of[s.name])
        )
        odometer = next((sensor.read for sensor in wheels), None)
        rates = [
            Rate(channel, kind.rate, kind.bias, SCALE if kind.rate == SPEED else None)
            for channel, kind in enumerate(self.kinds)
            if kind.rate is not None and not kind.integrated
        ]
        sideways = (i for i, kind in enumerate(self.kinds) if kind.quantities == ("vy",))
        rates += [Rate(channel, layout.sideways, None, SCALE) for channel in sideways]
        rates.sort(key=lambda rate: rate.bias is None)  # Wheels skid in turns, and gyros do not.
        self.ground = Ground(values["model.position_noise"] ** 2 / self.dt, odometer, tuple(rates))
        self._lay_out(_LONGEST_PERIOD)
        self._designer = VehicleDesigner(values, self.error_model, self.kinds, self.R, self.present)
        self.scheduled = self._designer if has_position else None
        self._designed = list(range(len(self.equations.layout.all)))
        if not has_position:
            self._designed = detectable_states(layout, self.kinds)

    def systems(self) -> list[PeriodicSystem]:
        if self.scheduled:
            return list(map(self._designer.system, self._designer.speeds))
        rows = np.arange(len(self.R))
        return [self._designer.system_at(0.0).part(np.array(self._designed), rows)]

    @property
    def designed_states(self) -> int:
        return len(self._designed)

    def design(self, goal: DesignGoal) -> tuple[Band, ...]:
        return self._designer.required(goal) if self.scheduled else super().design(goal)

    def outlook(self, bands: Sequence[Band]) -> list[dict[str, Any]]:
        if not self.scheduled:
            gyros = {
                kind.bias: kind.setup.variance / channel.sensor.rate
                for kind, channel in zip(self.kinds, self.channels, strict=True)
                if kind.bias is not None and kind.rate is not None
            }
            system_at, certificate = self._designer.system_at, bands[0].certificate
            return drift_outlook(system_at, self._designed, certificate, gyros, self.dt)
        withheld = np.array([kind.from_receiver for kind in self.kinds for _ in kind.quantities])
        return outlook(bands, list(map(middle, self._designer.speeds)), withheld, self.dt)

    def design_inputs(self) -> dict[str, Any]:
        keys = [key for key in self.values if key.startswith("model.")]
        arms = [f"{kind.setup.key}.lever_arm" for kind in self.kinds if kind.from_receiver]
        keys += [f"{kind.setup.key}.tilt_from" for kind in self.kinds if kind.name == "tilt"]
        means = {key: value for key, value in self._averaging.items() if value != "none"}
        inputs = {key: self.values[key] for key in keys if key not in _RUN_TIME_ONLY}
        return inputs | {key: self.values[key][:2] for key in arms} | means

    def decided(self, saved: Mapping[str, Any] | None = None) -> dict[str, Any]:
        return {
            key: own if saved is None else saved.get(key, "none")
            for key, own in self._averaging.items()
            if self.values[key] == "auto"
        }

    def plant(self, bands: Sequence[Band]) -> VehiclePlant:
        model, channels = self._running, self.channels
        if self.scheduled:
            tables = tables_of_bands(model.layout, channels, self.kinds, bands)
        else:
            whole = self._designer.system_at(0.0)
            tables = table_of_dead_reckoning(whole, self._designed, channels, bands)
        return VehiclePlant(self.values, model, channels, self.kinds, self.R, tables)

    def true_motion(self, rng: np.random.Generator) -> Iterator[Moment]:
        return route(self.equations, rng)

    def reading(self, sensor: Sensor, state: Array, noise: Array, mean: Array) -> tuple[float, ...]:
        errors = noise.tolist()
        values: list[float] = []
        for kind in self._kinds_of[sensor.name]:
            x = self.equations.unpublished((mean if kind.window else state).tolist())
            values += kind.reading(x, errors[len(values) :])
        return tuple(values)

    def advice(self, states: Array) -> list[str]:
        if np.mean(states[:, SPEED] < 0) <= 0.5:
            return []
        return [
            "The vehicle mostly reverses. If it did not, the heading is off by 180°: "
            "change the sign of the wheel sensor's scale."
        ]

    def labels(self) -> list[str]:
        layout = self.equations.layout
        return [f"{state.name} ({state.unit})" for state in layout.all[: layout.published]]

    def _sensor(self, name: str) -> Sensor:
        kinds = self._kinds_of[name]
        R = np.diag([kind.setup.variance for kind in kinds for _ in kind.quantities])
        rows = [kind in kinds for kind in self.kinds for _ in kind.quantities]
        C = self.error_model.C(1.0)[rows]
        if not self.values[f"sensors.{name}.differential"]:
            return build_sensor(self.values, name, kinds, C, R)
        unread = dict.fromkeys((f"sensors.{name}.fields", f"sensors.{name}.columns"))
        return with_poses(build_sensor({**self.values, **unread}, name, kinds, C, R), self.values)

    def _error_model(self, layout: StateLayout) -> ErrorModel:
        grip = self.values["model.lateral_acceleration_std"]
        return ErrorModel(Equations(layout, self.dt), self.kinds, grip)

    def _localisers(self) -> list[tuple[VehicleKind, ...]]:
        """Return the kinds of each position sensor that may turn out to have a frame of its own."""
        placing = [kinds for kinds in self._kinds_of.values() if kinds[0].is_position]
        return [
            kinds
            for kinds in placing
            if len(placing) > 1
            and (kinds[0].in_own_frame or type_of(self.values, kinds[0].setup.key) not in FIXES)
        ]
