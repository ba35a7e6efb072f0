"""The planar vehicle: gains for each band of speed, with their proofs."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.errors import MrkfError
from mrkf_ros.lmi.band import Band
from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.lmi.envelope import Envelope
from mrkf_ros.lmi.goal import DesignGoal
from mrkf_ros.lmi.inequalities import Gains
from mrkf_ros.lmi.synthesis import rounded_up, synthesise
from mrkf_ros.lmi.system import PeriodicSystem
from mrkf_ros.models.model import Ground, Model, Moment
from mrkf_ros.models.vehicle.dynamics import Dynamics
from mrkf_ros.models.vehicle.kind import shown_by
from mrkf_ros.models.vehicle.outlook import outlook
from mrkf_ros.models.vehicle.parameters import PARAMETERS
from mrkf_ros.models.vehicle.plant import VehiclePlant
from mrkf_ros.models.vehicle.proof import Proof
from mrkf_ros.models.vehicle.route import route
from mrkf_ros.models.vehicle.sensors import add_tallies, averaging_of, build_kinds, measurement_rows
from mrkf_ros.models.vehicle.situation import Shown
from mrkf_ros.models.vehicle.states import HEADING, SPEED, States, X
from mrkf_ros.parameters.parameter import Values
from mrkf_ros.sensors.quantities import state_indices
from mrkf_ros.sensors.sensor import Sensor, build_sensor

# Keeps the design of all bands to minutes.
_LONGEST_PERIOD = 200
# One set of gains stays near the optimum over this ratio of speeds.
_BAND_RATIO = 1.5
# Neighbours overlap, so that noise in the speed does not switch between them.
_BAND_OVERLAP = 1.03
# Every this many bands, a wider envelope than the last band's is tried.
_WIDER_EVERY = 3
# Multiples of R. Gains that trust the sensors less are less sensitive to the speed, and are tried
# where the best ones have no proof. Their certificate uses the true R.
_CAUTIONS = (1.0, 4.0, 16.0, 64.0, 256.0)
_RUN_TIME_ONLY = ("model.standstill_speed", "model.latency_std")


class VehicleModel(Model):
    """docs/parameters.md describes the settings."""

    parameters = PARAMETERS

    def __init__(self, values: Values) -> None:
        super().__init__(values)
        states = States(values)
        self._kinds_of = {n: build_kinds(values, n, states) for n in values["sensors.names"]}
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
            add_tallies(kinds, averaging)
        self.hidden_states = len(states.integrals)
        self.bands = _bands(values["model.min_speed"], values["model.max_speed"])
        self.dynamics = Dynamics(values, states)
        self.states, self.fixed_states = states.names, states.fixed
        self.indices = state_indices(self.states)
        self.sensors = tuple(map(self._sensor, self._kinds_of))
        wheels = (
            s for s in self.sensors if any(Shown.ROLLING in k.shows for k in self._kinds_of[s.name])
        )
        odometer = next((sensor.source for sensor in wheels), None)
        self.ground = Ground(values["model.position_noise"] ** 2 / self.dt, odometer)
        self._lay_out(_LONGEST_PERIOD)

    def systems(self) -> list[PeriodicSystem]:
        dynamics, shown = self.dynamics, shown_by(self.kinds)
        errors = tuple(state.error or state.name for state in dynamics.states.all)
        return [
            PeriodicSystem(
                errors,
                dynamics.transition(speed),
                dynamics.process_noise(speed, shown),
                self._C_at(speed),
                self.R,
                self.present,
            )
            for speed in (math.sqrt(low * high) for low, high in self.bands)
        ]

    def design(self, goal: DesignGoal) -> tuple[Band, ...]:
        try:
            return self._designed(goal)
        except MrkfError as error:
            if not goal.constrained:
                raise
            raise MrkfError(f"{error} {self._suggestion(goal)}") from None

    def outlook(self, bands: Sequence[Band]) -> list[dict[str, Any]]:
        withheld = np.array([kind.from_receiver for kind in self.kinds for _ in kind.quantities])
        return outlook(
            bands, [math.sqrt(low * high) for low, high in self.bands], withheld, self.dt
        )

    def envelope(self, band: int, certificate: Certificate, stored: Any) -> Envelope:
        lyapunov = np.array(stored["lyapunov"], dtype=float).reshape(certificate.F.shape)
        envelope = Envelope(self.bands[band], float(stored["yaw_rate"]), lyapunov)
        if not Proof(self.dynamics, self._C_at, certificate, envelope.speeds).holds(envelope):
            raise MrkfError("its proof of stability does not hold")
        return envelope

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
        return VehiclePlant(self.values, self.dynamics, self.channels, self.kinds, bands)

    def true_motion(self, rng: np.random.Generator) -> Iterator[Moment]:
        return route(self.dynamics, rng)

    def reading(self, sensor: Sensor, state: Array, noise: Array, mean: Array) -> tuple[float, ...]:
        errors = noise.tolist()
        values: list[float] = []
        for kind in self._kinds_of[sensor.name]:
            values += kind.reading((mean if kind.window else state).tolist(), errors[len(values) :])
        return tuple(values)

    def advice(self, states: Array) -> list[str]:
        if np.mean(states[:, SPEED] < 0) <= 0.5:
            return []
        return [
            "The vehicle mostly reverses. If it did not, the heading is off by 180°: "
            "change the sign of the wheel sensor's scale."
        ]

    def labels(self) -> list[str]:
        states = self.dynamics.states
        return [f"{state.name} ({state.unit})" for state in states.all[: states.shown]]

    def _sensor(self, name: str) -> Sensor:
        kinds = self._kinds_of[name]
        R = np.diag([kind.setup.variance for kind in kinds for _ in kind.quantities])
        C = measurement_rows(kinds, 1.0, self.dynamics.states)
        return build_sensor(self.values, name, kinds, C, R)

    def _C_at(self, speed: float) -> Array:
        return measurement_rows(self.kinds, speed, self.dynamics.states)

    def _designed(self, goal: DesignGoal) -> tuple[Band, ...]:
        bands: list[Band] = []
        for index, pair in enumerate(zip(self.systems(), self.bands, strict=True)):
            # A proof that fails costs most, and neighbours seldom differ.
            last = bands[-1].envelope if index % _WIDER_EVERY else None
            bands.append(self._band(goal, *pair, last.yaw_rate if last else math.inf))
        return tuple(bands)

    def _suggestion(self, goal: DesignGoal) -> str:
        """Return constraints that the Kalman gains meet in every band, with their proofs."""
        free = self._designed(replace(goal, objective="covariance", pole_radius=1.0, l2_gain=0.0))
        if not goal.refine or goal.objective == "l2":
            return "It works with design.objective: covariance, and no constraint."
        radius = max(band.certificate.spectral_radius for band in free)
        unit = 10.0 ** (math.floor(math.log10(1 - radius)) - 1)
        works = {
            "pole_radius": (round(math.ceil(radius / unit + 0.5) * unit, 12), goal.pole_radius)
        }
        if goal.l2_gain:
            gain = max(band.certificate.l2_gain for band in free)
            works["l2_gain"] = (rounded_up(gain * 1.001), goal.l2_gain)
        return " ".join(
            f"For design.{name}, one value that works is {value:.12g}."
            for name, (value, asked) in works.items()
            if value > asked
        )

    def _band(
        self, goal: DesignGoal, system: PeriodicSystem, speeds: tuple[float, float], limit: float
    ) -> Band:
        band = f"At {speeds[0]:.2g} to {speeds[1]:.2g} m/s"
        for caution in _CAUTIONS[: 1 if goal.constrained else None]:
            try:
                gains = self._gains(replace(system, R=caution * system.R), goal)
            except MrkfError as error:
                raise MrkfError(f"{band}: {str(error).rstrip('.')}.") from None
            certificate = Certificate(system, goal, gains.L)
            proof = Proof(self.dynamics, self._C_at, certificate, speeds)
            if not certificate.failure and (envelope := proof.widest(limit)):
                return Band(
                    certificate,
                    gains.trace_bound,
                    gains.method if caution == 1 else "lmi",
                    envelope,
                )
            limit = math.inf
        remedy = (
            " Raise model.position_noise, or leave these speeds out with model.min_speed or "
            "max_speed."
        )
        raise MrkfError(f"{band}, stability could not be proved.{remedy * (not goal.constrained)}")

    def _gains(self, system: PeriodicSystem, goal: DesignGoal) -> Gains:
        left, *others = {kind.lever_arm.imag for kind in self.kinds if kind.is_position}
        others += [k.lever_arm.imag for k in self.kinds if k.lever_arm.imag and not k.is_position]
        if not left or others or goal.constrained or goal.objective == "l2":
            return synthesise(system, goal, suggests=not goal.constrained)
        # An antenna off the centre line couples the two channels, and one LMI for both takes ten
        # times longer. Design for the antenna's own track, then move the correction to base_link.
        C = system.C.copy()
        C[C[:, X] != 0, HEADING] = 0
        gains = synthesise(replace(system, C=C), goal)
        gains.L[:, X] += left * gains.L[:, HEADING]
        return gains._replace(trace_bound=None)


def _bands(slowest: float, fastest: float) -> tuple[tuple[float, float], ...]:
    """Return the lowest and highest speed of each band."""
    if slowest >= fastest:
        raise MrkfError("model.min_speed must be below model.max_speed. Lower it.")
    count = math.ceil(math.log(fastest / slowest, _BAND_RATIO))
    edges = [slowest * _BAND_RATIO**index for index in range(count + 1)]
    return tuple((edges[i] / _BAND_OVERLAP, edges[i + 1] * _BAND_OVERLAP) for i in range(count))
