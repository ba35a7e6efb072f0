"""A kind of measurement, as the rest of the package sees it."""

import math
from abc import ABC, abstractmethod

from mrkf_ros.sensors.carriers import Carrier, Columns

# Beyond any physical quantity, and its square is still far from overflow.
LARGEST_VALUE = 1e12


class Kind(ABC):
    """Numbers that a sensor gives together, and that are judged together."""

    name: str
    # What each row is, in the words of `Config.indices`; None where that is not known.
    quantities: tuple[str | None, ...]
    # A larger magnitude is no measurement.
    largest = LARGEST_VALUE
    # Its values repeat every 2π.
    is_angle = False
    # It ties the estimate to the world. A speed or a yaw rate, for dead reckoning, does not.
    is_aiding = True
    # A sample is an encoder's count since the last one, over that time.
    is_counted = False
    # It places the robot, so its reported variance counts by default.
    is_position = False
    # Latitude and longitude may stand for its rows.
    takes_fix = False
    # It arrives late, and not at all in a tunnel.
    from_receiver = False
    # A value that comes again bit for bit is the old sample, not a new one.
    repeats_are_stale = False
    # No vehicle changes it faster, in a second. A lone sample that does is a spike.
    spike_limit = math.inf
    # A reported variance from this size on says that the value is not valid.
    invalid_variance = math.inf
    # The share of R that is white noise. The model has a state for the rest.
    white_share = 1.0
    # The variance of what the model's equation for it leaves out.
    extra_noise = 0.0
    # If a sample is a mean: over how many seconds, and how many of them follow its stamp.
    window: tuple[float, float] | None = None
    # What to do where a message has no such value, and where it has an impossible one.
    when_absent = when_absurd = ""
    # Ends the advice for a table that lacks its columns.
    other_columns = ""

    @abstractmethod
    def carrier(self, message_type: str) -> Carrier | None:
        """Return where it lies in a type of message, if that type has it."""

    @abstractmethod
    def columns(self) -> list[Columns]:
        """Return the sets of CSV columns that can hold it, the best first."""

    @abstractmethod
    def published_as(self) -> list[str]:
        """Return the types in which to simulate or play it, the most usual first."""
