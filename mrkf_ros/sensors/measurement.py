"""What the estimator takes in."""

import math
from typing import NamedTuple

NS = 1_000_000_000
STATUS_UNKNOWN = -2
# Stands for a value that its message marks as not measured. It is told from NaN by identity.
ABSENT = float("nan")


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
        others: tuple[float, ...] = (),
    ) -> "Measurement":
        """Return a fix in degrees, with a NavSatStatus status and east, north, up variances.

        `others` holds the values of whatever else the sensor measures.
        """
        values = (latitude, longitude, altitude, *others)
        return cls(sensor, stamp_ns, values, variances, receipt_ns, status)
