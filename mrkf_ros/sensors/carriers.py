"""How a measurement's numbers lie in a message, or in the columns of a table."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from mrkf_ros.arrays import Array
from mrkf_ros.sensors.fields import getter, set_field, variance_field


class Carrier(NamedTuple):
    """Reads and writes a measurement in one type of message.

    `read` gives None where the message says that it has no such value. `paths` are checked on
    an example of the type, and `variances` are the fields of the reported variances.
    """

    read: Callable[[Any], Sequence[float] | None]
    write: Callable[[Any, Sequence[float]], None]
    paths: tuple[str, ...] = ()
    variances: tuple[str, ...] = ()


class Columns(NamedTuple):
    """The names that each column may have, and what turns the columns into the measurement.

    With `has_angles`, a column that is marked as degrees reaches `convert` in radians.
    """

    names: tuple[tuple[str, ...], ...]
    convert: Callable[[Array], Array] | None = None
    has_angles: bool = False


def along(message_type: str, vector: str, shares: dict[str, float]) -> Carrier:
    """Return the carrier of a vector's part along an axis, which has these shares of its own."""
    main = max(shares, key=lambda axis: abs(shares[axis]))
    plain = at_paths(message_type, f"{vector}.{main}")
    if shares == {main: 1.0}:
        return plain
    terms = [(getter(f"{vector}.{axis}"), share) for axis, share in shares.items()]

    def write(message: Any, values: Sequence[float]) -> None:
        for axis, share in shares.items():
            path = f"{vector}.{axis}"  # Its other parts may have been written already.
            set_field(message, path, getter(path)(message) + values[0] * share)

    return plain._replace(
        read=lambda message: (sum([read(message) * share for read, share in terms]),), write=write
    )


def at_paths(message_type: str, *paths: str) -> Carrier:
    """Return the carrier of numbers that are plain fields."""
    getters = [getter(path) for path in paths]
    variances = tuple(filter(None, (variance_field(message_type, path) for path in paths)))

    def write(message: Any, values: Sequence[float]) -> None:
        for path, value in zip(paths, values, strict=True):
            set_field(message, path, value)

    return Carrier(
        lambda message: [float(read(message)) for read in getters],
        write,
        paths,
        variances if len(variances) == len(paths) else (),
    )
