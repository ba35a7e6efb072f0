"""What the estimator takes in."""

import math
from typing import NamedTuple

NS = 1_000_000_000
STATUS_UNKNOWN = -2


class Measurement(NamedTuple):
    """One sample of a sensor by its name, or of u under the name "input".

    `stamp_ns` is None for a message without a stamp; `receipt_ns` then stands in for it.
    `variances` are those that the sensor reported. Build a GPS fix with `Measurement.fix`.
    """

    sensor: str
    stamp_ns: int | None
    values: tuple[float, ...]
    variances: tuple[float, ...] | None = None
    receipt_ns: int | None = None
    fix_status: int | None = None

    @classmethod
    def fix(
        cls,
        sensor: str,
        stamp_ns: int | None,
        latitude: float,
        longitude: float,
        *,
        altitude: float = math.nan,
        status: int = 0,
        variances: tuple[float, ...] | None = None,
        receipt_ns: int | None = None,
    ) -> "Measurement":
        """Return a fix in degrees, with a NavSatStatus status and east, north, up variances."""
        return cls(sensor, stamp_ns, (latitude, longitude, altitude), variances, receipt_ns, status)
