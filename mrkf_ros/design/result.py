"""A finished design."""

from dataclasses import dataclass
from typing import Any

from mrkf_ros.arrays import Array
from mrkf_ros.config.settings import Config
from mrkf_ros.lmi.band import Band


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
            **({"outlook": rows} if (rows := config.model.outlook(self.bands)) else {}),
        }
