"""x(k+1) = A x(k) + B u(k) + w(k), with sensors y = C x + v."""

import math
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any

import numpy as np

from mrkf_ros.arrays import Array, square_root
from mrkf_ros.errors import MrkfError
from mrkf_ros.lmi.band import Band
from mrkf_ros.lmi.system import PeriodicSystem
from mrkf_ros.models.linear.corners import hull_of
from mrkf_ros.models.linear.parameters import PARAMETERS
from mrkf_ros.models.linear.plant import LinearPlant
from mrkf_ros.models.linear.robust_plant import RobustPlant
from mrkf_ros.models.model import Forcing, Model, Moment
from mrkf_ros.parameters.parameter import Values, check_names, required, sized
from mrkf_ros.parameters.values import covariance, shaped
from mrkf_ros.sensors.fields import FIXES
from mrkf_ros.sensors.quantities import state_indices
from mrkf_ros.sensors.rows import Rows, quantities_of
from mrkf_ros.sensors.sensor import INPUT, Sensor, build_sensor, build_source, type_of

# These keep a design to minutes: its time grows with N n³ or faster.
_MOST_STATES, _LONGEST_PERIOD, _MOST_WORK = 24, 2000, 300_000
# Of all sensors together. R has the square of this, and the design takes its cube.
_MOST_ROWS = 3000
_OUTPUT_COLUMNS = ("t", "latitude", "longitude", "periodic")


class LinearModel(Model):
    """The user's matrices. w has covariance Q."""

    parameters = PARAMETERS

    def __init__(self, values: Values) -> None:
        super().__init__(values)
        self.states = required(values, "model.states")
        check_names("model.states", self.states, reserved=_OUTPUT_COLUMNS)
        self.fixed_states = n = len(self.states)
        if n > _MOST_STATES:
            raise MrkfError(
                f"model.states has {n} states; the limit is {_MOST_STATES}. Split the model."
            )
        _check_rows(values, n)
        B = values["model.B"]
        self.A = shaped("model.A", required(values, "model.A"), n, n)
        self.B = shaped("model.B", B, n, None) if B else np.zeros((n, 0))
        self.Q = covariance("model.Q", required(values, "model.Q"), n, definite=False)
        self.sensors = tuple(map(self._sensor, values["sensors.names"]))
        if B:
            u = Rows((None,) * self.B.shape[1], is_input=True)
            self.input = build_source(values, INPUT, INPUT, (u,))
        measured = {
            quantity: int((row != 0).argmax())
            for sensor in self.sensors
            for quantity, row in zip(sensor.source.quantities, sensor.C, strict=True)
            if quantity
        }
        self.indices = {**measured, **state_indices(self.states)}
        C = np.vstack([sensor.C for sensor in self.sensors])
        self._lay_out(min(_LONGEST_PERIOD, _MOST_WORK // n**3))
        self._systems = [PeriodicSystem(self.states, self.A, self.Q, C, self.R, self.present)]
        self.hull = hull_of(values, self._systems[0])

    def systems(self) -> list[PeriodicSystem]:
        return self._systems

    def design_inputs(self) -> dict[str, Any]:
        # As matrices, so that the way they were written does not matter.
        inputs = {
            "model.states": self.states,
            "model.A": self.A.tolist(),
            "model.Q": self.Q.tolist(),
        }
        return inputs | ({"model.A_corners": self.hull.corners.tolist()} if self.hull else {})

    def plant(self, bands: Sequence[Band]) -> LinearPlant:
        axes = tuple(self.indices[a] for a in "xy" if a in self.indices and "x" in self.indices)
        plant = RobustPlant if self.hull else LinearPlant
        return plant(bands[0], self.channels, self.B, self.dt, axes)

    def true_motion(self, rng: np.random.Generator) -> Iterator[Moment]:
        (x, _, pushed), G = self.forcing(), square_root(self.Q)
        A = self.hull.draw(rng, 1)[0] if self.hull else self.A
        for step in count():
            yield Moment(x, self._input_at(step))
            x = A @ x + pushed(step) + G @ rng.standard_normal(G.shape[1])

    def reading(self, sensor: Sensor, state: Array, noise: Array, mean: Array) -> tuple[float, ...]:
        return tuple((sensor.C @ state + noise).tolist())

    def forcing(self) -> Forcing:
        n = len(self.states)
        start = np.array(sized(self.values, "simulator.x0", n) or np.zeros(n))
        return Forcing(start, self.B, lambda step: self.B @ np.array(self._input_at(step)))

    def _input_at(self, step: int) -> tuple[float, ...]:
        angle = self.values["simulator.input_frequency"] * step * self.dt
        return (float(self.values["simulator.input_amplitude"]) * math.sin(angle),) * len(self.B.T)

    def _sensor(self, name: str) -> Sensor:
        values, key = self.values, f"sensors.{name}"
        C = shaped(f"{key}.C", required(values, f"{key}.C"), None, len(self.states))
        R = covariance(f"{key}.R", required(values, f"{key}.R"), len(C), definite=True)
        quantities = quantities_of(C, self.states)
        is_fix = type_of(values, key) in FIXES and not values[f"{key}.fields"]
        if is_fix and len(C) <= 3 and not any(quantities):
            quantities = tuple("xyz"[: len(C)])
        return build_sensor(values, name, (Rows(quantities),), C, R)


def _check_rows(values: Values, n: int) -> None:
    keys = (f"sensors.{name}.C" for name in values["sensors.names"])
    rows = {key: np.size(values[key] or ()) // n for key in keys}
    if (total := sum(rows.values())) > _MOST_ROWS:
        raise MrkfError(
            f"{max(rows, key=rows.__getitem__)} and the other sensors' C have {total} rows; "
            f"the limit is {_MOST_ROWS}. Measure fewer, or average those that are alike."
        )
