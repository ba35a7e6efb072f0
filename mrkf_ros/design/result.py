"""A finished design."""

from dataclasses import dataclass
from typing import Any

from mrkf_ros.arrays import Array
from mrkf_ros.config.settings import Config
from mrkf_ros.design.worth import sensor_worth
from mrkf_ros.lmi.band import Band, Extras
from mrkf_ros.lmi.worst_case import RobustCertificate


@dataclass(frozen=True, eq=False)
class Design:
    """Checked periodic gains, from `design_filter` or `load_design`."""

    config: Config
    bands: tuple[Band, ...]
    further: Extras | None = None

    @property
    def typical(self) -> Band:
        """The only band, or the middle one."""
        return self.bands[len(self.bands) // 2]

    @property
    def all_bands(self) -> tuple[Band, ...]:
        """The required bands, and then the optional ones."""
        return self.bands + (self.further.bands if self.further else ())

    @property
    def period(self) -> int:
        """N, the steps in a frame."""
        return self.config.schedule.period

    @property
    def gains(self) -> Array:
        """The predictor gains L_k as an N × n × q array (the vehicle's middle band)."""
        return self.typical.certificate.L.copy()

    @property
    def caveat(self) -> str:
        """What a saved design claimed that no longer holds, or nothing."""
        envelopes = [band.envelope for band in self.all_bands if band.envelope]
        lost = ["at {:.3g} to {:.3g} m/s".format(*e.speeds) for e in envelopes if e.X is None]
        if self.further and self.further.lost_switching:
            lost.append("across bands")
        if not lost:
            return ""
        return (
            f"The saved design's proof does not hold for this release's equations {', '.join(lost)}"
            ". Its gains are used all the same. For a proof, make it again with mrkf design -o."
        )

    def report(self) -> dict[str, Any]:
        """Return what `mrkf design --json` prints."""
        config, (optional, switching, _) = self.config, self.further or Extras()
        names = (sensor.name for sensor in config.sensors)
        report = {
            "dt": config.dt,
            "schedule": dict(zip(names, map(list, config.schedule.slots), strict=True)),
            "notes": [*config.schedule.notes, *filter(None, [self.caveat])],
            **self.typical.report(config.dt),
        }
        if self.typical.envelope:
            report["bands"] = [band.report(config.dt) for band in self.bands]
            report["optional_bands"] = [band.report(config.dt) for band in optional]
            report["across_bands"] = switching and {
                "speed": [switching.knots[0], switching.knots[-1]],
                "acceleration": switching.acceleration,
                "wheel_scale": switching.wheel_scale,
            }
        return report | analyses(self)


def analyses(design: Design) -> dict[str, Any]:
    """Return the parts of a report that go beyond the bands' certificates."""
    config, certificate = design.config, design.typical.certificate
    found: dict[str, Any] = {}
    if isinstance(certificate, RobustCertificate) and (forcing := config.model.forcing()):
        found["robust"] = certificate.robust_report(forcing.B)
    found["sensor_worth"] = sensor_worth(config, certificate.system)
    if outlook := config.model.outlook(design.bands):
        found["outlook"] = outlook
    return found
