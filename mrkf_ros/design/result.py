"""A finished design."""

from dataclasses import dataclass
from typing import Any

from mrkf_ros.arrays import Array
from mrkf_ros.config.settings import Config
from mrkf_ros.lmi.band import Band, Further


@dataclass(frozen=True, eq=False)
class Design:
    """Checked periodic gains, from `design_filter` or `load_design`."""

    config: Config
    bands: tuple[Band, ...]
    further: Further | None = None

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

    def report(self) -> dict[str, Any]:
        """Return what `mrkf design --json` prints."""
        config, (optional, switching) = self.config, self.further or Further()
        names = (sensor.name for sensor in config.sensors)
        report = {
            "dt": config.dt,
            "schedule": dict(zip(names, map(list, config.schedule.slots), strict=True)),
            "notes": list(config.schedule.notes),
            **self.typical.report(config.dt),
        }
        if self.typical.envelope:
            report["bands"] = [band.report(config.dt) for band in self.bands]
            report["optional_bands"] = [band.report(config.dt) for band in optional]
            report["across_bands"] = switching and {
                "speed": [switching.knots[0], switching.knots[-1]],
                "acceleration": switching.acceleration,
            }
            report["outlook"] = config.model.outlook(self.bands)
        return report
