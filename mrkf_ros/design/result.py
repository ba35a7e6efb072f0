"""A finished design."""

from dataclasses import dataclass
from typing import Any

from mrkf_ros.arrays import Array
from mrkf_ros.config.settings import Config
from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.lmi.envelope import Envelope
from mrkf_ros.lmi.observability import observability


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
            report["envelope"] = {"speed": speeds, "yaw_rate": yaw_rate}
        return {**report, "gains": certificate.L.tolist()}


@dataclass(frozen=True, eq=False)
class Design:
    """Checked periodic gains, from `design_filter` or `load_design`."""

    config: Config
    bands: tuple[Band, ...]

    @property
    def typical(self) -> Band:
        """The only band, or the middle one."""
        return self.bands[len(self.bands) // 2]

    @property
    def period(self) -> int:
        """N, the steps in a frame."""
        return self.config.schedule.period

    @property
    def gains(self) -> Array:
        """The predictor gains L_k as an N × n × q array (the vehicle's middle band)."""
        return self.typical.certificate.L.copy()

    def report(self) -> dict[str, Any]:
        """Return what `mrkf design --json` prints."""
        config = self.config
        bands = [band.report(config.dt) for band in self.bands]
        names = (sensor.name for sensor in config.sensors)
        return {
            "dt": config.dt,
            "schedule": dict(zip(names, map(list, config.schedule.slots), strict=True)),
            "notes": list(config.schedule.notes),
            **bands[len(bands) // 2],
            **({"bands": bands} if self.typical.envelope else {}),
        }
