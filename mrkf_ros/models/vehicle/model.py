"""The planar vehicle: its states and sensors, assembled from a config."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.errors import MrkfError
from mrkf_ros.lmi.band import Band
from mrkf_ros.lmi.goal import DesignGoal
from mrkf_ros.lmi.system import PeriodicSystem
from mrkf_ros.models.model import Ground, Model, Moment, Rate
from mrkf_ros.models.vehicle.design.bands import middle
from mrkf_ros.models.vehicle.design.designer import VehicleDesigner
from mrkf_ros.models.vehicle.design.outlook import outlook
from mrkf_ros.models.vehicle.equations import Equations
from mrkf_ros.models.vehicle.error_model import ErrorModel
from mrkf_ros.models.vehicle.layout import SCALE, SPEED, StateLayout
from mrkf_ros.models.vehicle.measurements.building import (
    add_integrals,
    averaging_of,
    build_kinds,
)
from mrkf_ros.models.vehicle.parameters import PARAMETERS
from mrkf_ros.models.vehicle.plant import VehiclePlant
from mrkf_ros.models.vehicle.route import route
from mrkf_ros.models.vehicle.state import Shown
from mrkf_ros.parameters.parameter import Values
from mrkf_ros.sensors.quantities import state_indices
from mrkf_ros.sensors.sensor import Sensor, build_sensor

# Keeps the design of all bands to minutes.
_LONGEST_PERIOD = 200
_RUN_TIME_ONLY = ("model.standstill_speed", "model.latency_std")


class VehicleModel(Model):
    """docs/parameters.md describes the settings."""

    parameters = PARAMETERS

    def __init__(self, values: Values) -> None:
        super().__init__(values)
        layout = StateLayout(values)
        self._kinds_of = {n: build_kinds(values, n, layout) for n in values["sensors.names"]}
        self.kinds = tuple(kind for kinds in self._kinds_of.values() for kind in kinds)
        if not any(kind.is_position for kind in self.kinds):
            raise MrkfError(
                "sensors.names: the vehicle needs a position sensor. Check each sensor's measures."
            )
        self._averaging = {
            f"sensors.{name}.averaging": averaging_of(values, name, kinds)
            for name, kinds in self._kinds_of.items()
        }
        for kinds, averaging in zip(self._kinds_of.values(), self._averaging.values(), strict=True):
            add_integrals(kinds, averaging)
        self.hidden_states = len(layout.integrals)
        self.equations = Equations(layout, self.dt)
        self.error_model = ErrorModel(
            self.equations, self.kinds, values["model.lateral_acceleration_std"]
        )
        self.states, self.fixed_states = layout.names, layout.fixed
        self.indices = state_indices(self.states)
        self.sensors = tuple(map(self._sensor, self._kinds_of))
        wheels = (
            s for s in self.sensors if any(Shown.ROLLING in k.shows for k in self._kinds_of[s.name])
        )
        odometer = next((sensor.source for sensor in wheels), None)
        rates = [
            Rate(channel, kind.rate, kind.bias, SCALE if kind.rate == SPEED else None)
            for channel, kind in enumerate(self.kinds)
            if kind.rate is not None and not kind.integrated
        ]
        rates.sort(key=lambda rate: rate.bias is None)  # Wheels skid in turns, and gyros do not.
        self.ground = Ground(values["model.position_noise"] ** 2 / self.dt, odometer, tuple(rates))
        self._lay_out(_LONGEST_PERIOD)
        self._designer = VehicleDesigner(values, self.error_model, self.kinds, self.R, self.present)
        self.scheduled = self._designer

    def systems(self) -> list[PeriodicSystem]:
        return list(map(self._designer.system, self._designer.speeds))

    def design(self, goal: DesignGoal) -> tuple[Band, ...]:
        return self._designer.required(goal)

    def outlook(self, bands: Sequence[Band]) -> list[dict[str, Any]]:
        withheld = np.array([kind.from_receiver for kind in self.kinds for _ in kind.quantities])
        return outlook(bands, list(map(middle, self._designer.speeds)), withheld, self.dt)

    def design_inputs(self) -> dict[str, Any]:
        keys = [key for key in self.values if key.startswith("model.")]
        keys += [
            f"{kind.setup.key}.lever_arm" for kind in self.kinds if "lever_arm" in kind.options
        ]
        means = {key: value for key, value in self._averaging.items() if value != "none"}
        return {key: self.values[key] for key in keys if key not in _RUN_TIME_ONLY} | means

    def decided(self, saved: Mapping[str, Any] | None = None) -> dict[str, Any]:
        return {
            key: own if saved is None else saved.get(key, "none")
            for key, own in self._averaging.items()
            if self.values[key] == "auto"
        }

    def plant(self, bands: Sequence[Band]) -> VehiclePlant:
        return VehiclePlant(self.values, self.error_model, self.channels, self.kinds, self.R, bands)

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
        return build_sensor(self.values, name, kinds, C, R)
