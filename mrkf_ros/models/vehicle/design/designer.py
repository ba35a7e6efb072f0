"""Gains and proofs for the vehicle's bands of speed."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from mrkf_ros import progress
from mrkf_ros.arrays import Array
from mrkf_ros.errors import MrkfError
from mrkf_ros.lmi.band import Band, Extras
from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.lmi.envelope import Envelope
from mrkf_ros.lmi.goal import DesignGoal
from mrkf_ros.lmi.inequalities import Gains
from mrkf_ros.lmi.switching import Switching
from mrkf_ros.lmi.synthesis import rounded_up, synthesise
from mrkf_ros.lmi.system import PeriodicSystem
from mrkf_ros.models.model import Scheduled
from mrkf_ros.models.vehicle.design.across_bands import AcrossBands
from mrkf_ros.models.vehicle.design.band_proof import WHEEL_SCALE, BandProof, Effort
from mrkf_ros.models.vehicle.design.bands import Speeds, middle, optional_bands, required_bands
from mrkf_ros.models.vehicle.error_model import ErrorModel
from mrkf_ros.models.vehicle.layout import HEADING, X, Y
from mrkf_ros.models.vehicle.measurements.kind import VehicleKind, shown_by
from mrkf_ros.parameters.parameter import Values
from mrkf_ros.threads import side_by_side

# Every this many bands, a wider envelope than the last band's is tried.
_WIDER_EVERY = 3
# Multiples of R, for where the best gains have no proof. See `_detuned`.
_R_FACTORS = (1.0, 4.0, 16.0, 64.0, 256.0)


class VehicleDesigner(Scheduled):
    """`R` and `present` are those of the model's frame."""

    def __init__(
        self,
        values: Values,
        model: ErrorModel,
        kinds: tuple[VehicleKind, ...],
        R: Array,
        present: Array,
    ) -> None:
        self._model, self._kinds, self._R, self._present = model, kinds, R, present
        limits = values["model.min_speed"], values["model.max_speed"]
        self.speeds, self._optional = required_bands(*limits), optional_bands(*limits, kinds)

    def system(self, speeds: Speeds) -> PeriodicSystem:
        return self.system_at(middle(speeds))

    def system_at(self, speed: float) -> PeriodicSystem:
        """Return the error system on a straight road."""
        model = self._model
        A, G = model.transition(speed)
        return PeriodicSystem(
            tuple(state.error or state.name for state in model.layout.all),
            A,
            model.process_noise(G, speed, shown_by(self._kinds)),
            model.C(speed),
            self._R,
            self._present,
        )

    def required(self, goal: DesignGoal) -> tuple[Band, ...]:
        """Return the bands from model.min_speed to max_speed, or raise MrkfError."""
        progress.expect(len(self.speeds) + sum(map(len, self._optional)) + 1)
        try:
            return self._designed(goal)
        except MrkfError as error:
            if not goal.constrained:
                raise
            raise MrkfError(f"{error} {self._suggestion(goal)}") from None

    def extras(self, goal: DesignGoal, bands: Sequence[Band]) -> Extras:
        def slower(ladder: Sequence[Speeds], limit: float) -> list[Band]:
            found = []
            for speeds in ladder:
                with suppress(MrkfError):
                    found.append(band := self._band(goal, speeds, limit, is_required=False))
                    limit = _narrower(band)
                progress.advance()
            return found

        def switching() -> Switching | None:
            found = None
            with suppress(np.linalg.LinAlgError):
                found = self._across(bands).widest() if len(bands) > 1 else None
            progress.advance()
            return found

        crawling, reversing = self._optional
        first = bands[0].envelope.yaw_rate if bands[0].envelope else math.inf
        proof, *ladders = side_by_side(
            [
                switching,
                partial(slower, reversing, first),
                partial(slower, crawling, _narrower(bands[0])),
            ]
        )
        return Extras(tuple(band for ladder in ladders for band in ladder), proof)

    def holds(self, certificate: Certificate, envelope: Envelope) -> bool:
        proof = BandProof(self._model, certificate, envelope.speeds)
        return envelope.X is not None and proof.holds(
            envelope.X, envelope.yaw_rate, envelope.wheel_scale
        )

    def holds_across(self, bands: Sequence[Band], proof: Switching) -> bool:
        return self._across(bands, proof.wheel_scale).holds(proof)

    def _across(self, bands: Sequence[Band], scale: float = WHEEL_SCALE) -> AcrossBands:
        return AcrossBands(self._model, [band.certificate for band in bands], self.speeds, scale)

    def _designed(self, goal: DesignGoal) -> tuple[Band, ...]:
        def group(first: int) -> list[Band]:
            bands: list[Band] = []
            for speeds in self.speeds[first : first + _WIDER_EVERY]:
                # A proof that fails costs most, and neighbours seldom differ.
                last = bands[-1].envelope if bands else None
                limit = last.yaw_rate if last else math.inf
                bands.append(self._band(goal, speeds, limit, is_required=True))
                progress.advance()
            return bands

        firsts = range(0, len(self.speeds), _WIDER_EVERY)
        groups = side_by_side([partial(group, first) for first in firsts])
        return tuple(band for bands in groups for band in bands)

    def _suggestion(self, goal: DesignGoal) -> str:
        """Return constraints that the Kalman gains meet in every band, with their proofs."""
        progress.expect(len(self.speeds))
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

    def _band(self, goal: DesignGoal, speeds: Speeds, limit: float, *, is_required: bool) -> Band:
        """Return the first gains that have a proof. The slow search for one is the last resort."""
        band = f"At {speeds[0]:.2g} to {speeds[1]:.2g} m/s"
        unproved: list[tuple[Band, BandProof]] = []
        try:
            for candidate in self._candidates(goal, speeds, may_detune=is_required):
                proof = BandProof(self._model, candidate.certificate, speeds)
                asked = (math.inf, Effort.ITERATION) if unproved else (limit, Effort.REDUCED_LMI)
                if envelope := proof.widest(*asked):
                    return replace(candidate, envelope=envelope)
                unproved.append((candidate, proof))
        except MrkfError as error:
            raise MrkfError(f"{band}: {str(error).rstrip('.')}.") from None
        for candidate, proof in unproved if is_required else ():
            if envelope := proof.widest(math.inf, Effort.WHOLE_LMI):
                return replace(candidate, envelope=envelope)
        remedy = (
            " Raise model.position_noise, or leave these speeds out with model.min_speed or "
            "max_speed."
        )
        raise MrkfError(f"{band}, stability could not be proved.{remedy * (not goal.constrained)}")

    def _candidates(self, goal: DesignGoal, speeds: Speeds, *, may_detune: bool) -> Iterator[Band]:
        """Yield checked gains without a proof yet: the best, and then the detuned."""
        system = self.system(speeds)
        gains = self._gains(system, goal)
        best = gains.checked(system, goal)
        if not best.failure:
            yield Band(best, gains.trace_bound, gains.method)
        for assumed in self._detuned(speeds, best) if may_detune and not goal.constrained else ():
            gains = self._gains(assumed, goal)
            L = gains.L
            if assumed.A is not system.A:
                # Only the correction is the other speed's. It is carried on at the band's own.
                L = system.A @ gains.checked(assumed, goal).K
            if not (certificate := Certificate(system, goal, L)).failure:
                yield Band(certificate, gains.trace_bound, "lmi")

    def _detuned(self, speeds: Speeds, best: Certificate) -> Iterator[PeriodicSystem]:
        """Yield systems whose gains are less sensitive to the speed than the best are.

        Their certificate uses the true system.
        """
        # A heading error shows in proportion to the speed, so gains overcorrect above their own.
        fastest = self.system_at(max(speeds, key=abs))
        yield from (replace(fastest, R=factor * fastest.R) for factor in _R_FACTORS)
        # Not knowing the speed within the band turns a heading error into a sideways slip. Gains
        # that read the heading off two precise fixes must allow for that.
        system, heading = best.system, best.P[:, HEADING, HEADING].max()
        if math.isfinite(heading):
            slip = np.zeros_like(system.Q)
            slip[Y, Y] = ((speeds[1] - speeds[0]) / 2 * self._model.dt) ** 2 * heading
            yield replace(system, Q=system.Q + slip)

    def _gains(self, system: PeriodicSystem, goal: DesignGoal) -> Gains:
        left, *others = {kind.lever_arm.imag for kind in self._kinds if kind.is_position}
        others += [k.lever_arm.imag for k in self._kinds if k.lever_arm.imag and not k.is_position]
        if not left or others or goal.constrained or goal.objective == "l2":
            return synthesise(system, goal, suggests=not goal.constrained, quick=True)
        # An antenna off the centre line couples the two channels, and one LMI for both takes ten
        # times longer. Design for the antenna's own track, then move the correction to base_link.
        C = system.C.copy()
        C[C[:, X] != 0, HEADING] = 0
        gains = synthesise(replace(system, C=C), goal)
        gains.L[:, X] += left * gains.L[:, HEADING]
        return gains._replace(trace_bound=None, certificate=None)


def _narrower(band: Band) -> float:
    """Return the yaw rate to try for the next slower band. At a crawl it falls with the speed."""
    return 0.7 * band.envelope.yaw_rate if band.envelope else math.inf
