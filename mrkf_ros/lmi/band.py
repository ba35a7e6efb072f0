"""One set of checked gains."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.lmi.envelope import Envelope
from mrkf_ros.lmi.observability import observability
from mrkf_ros.lmi.switching import Switching


@dataclass(frozen=True, eq=False)
class Band:
    """One set of periodic gains. A linear model has one; the vehicle, one a band of speed."""

    certificate: Certificate
    trace_bound: float | None
    method: str
    envelope: Envelope | None = None

    def report(self, dt: float) -> dict[str, Any]:
        """Return the gains and their certificate as plain data."""
        certificate, system = self.certificate, self.certificate.system
        seen = observability(system)
        report = {
            "period": system.period,
            "states": list(system.states),
            "method": self.method,
            "trace_bound": self.trace_bound,
            "trace": certificate.trace,
            "weighted_trace": certificate.cost,
            "spectral_radius": certificate.spectral_radius,
            "settling_time": certificate.settling_steps * dt,
            "l2_gain": certificate.l2_gain,
            "predicted_rmse": certificate.rmse(filtered=False),
            "filtered_rmse": certificate.rmse(filtered=True),
            "observability": {"rank": seen.rank, "unobserved": list(seen.hidden_states)},
            "constraints": [constraint._asdict() for constraint in certificate.constraints],
        }
        if self.envelope:
            speeds, yaw_rate = list(self.envelope.speeds), self.envelope.yaw_rate
            report["envelope"] = {
                "speed": speeds,
                "yaw_rate": yaw_rate,
                "wheel_scale": self.envelope.wheel_scale,
                "proved": self.envelope.X is not None,
            }
        return {**report, "gains": certificate.L.tolist()}


class Extras(NamedTuple):
    """What a design may lack: bands beyond the required speeds, and a proof across the required.

    `lost_switching` marks a saved design whose proof across them no longer holds.
    """

    bands: tuple[Band, ...] = ()
    switching: Switching | None = None
    lost_switching: bool = False
