"""The definition of one parameter, and checks that many share."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mrkf_ros.errors import MrkfError
from mrkf_ros.parameters.values import INTEGER, NUMBER, ValueType

# Checked parameters by their dotted names.
Values = Mapping[str, Any]
# Characters of a wrong value. More would push its name off the screen.
_LONGEST_SHOWN = 200


@dataclass(frozen=True)
class Parameter:
    """One parameter. A default of None means unset, which ROS shows as empty text."""

    name: str
    kind: ValueType
    default: Any
    description: str
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    live: bool = False
    model: str | None = None

    @property
    def allowed(self) -> str:
        """The range or the choices, in words."""
        if self.choices:
            return "one of " + ", ".join(self.choices)
        if self.high < math.inf:
            return f"from {self.low:g} to {self.high:g}"
        return f"at least {self.low:g}" if self.low > -math.inf else ""

    def read(self, key: str, raw: Any) -> Any:
        """Return the checked value of `raw`, given under the full name `key`."""
        if raw is None or (isinstance(raw, str) and not raw.strip()):
            return self.default
        try:
            value = self.kind.read(raw)
        except (TypeError, ValueError, OverflowError):
            raise MrkfError(f"{key} is {_shown(raw)}, but must be {self.kind.expected}.") from None
        if self.choices:
            value = value.lower()
        outside = self.kind in (NUMBER, INTEGER) and not self.low <= value <= self.high
        if outside or (self.choices and value not in self.choices):
            raise MrkfError(f"{key} is {_shown(raw)}, but must be {self.allowed}.")
        return value


def _shown(raw: Any) -> str:
    text = repr(raw)
    return text if len(text) <= _LONGEST_SHOWN else f"{text[:_LONGEST_SHOWN]}..."


def required(values: Values, key: str) -> Any:
    """Return the value of a parameter that has no default."""
    if not values[key]:
        raise MrkfError(f"{key} is required. Add it to the config; docs/parameters.md explains it.")
    return values[key]


def sized(values: Values, key: str, count: int) -> Any:
    """Return a list that is unset or has `count` entries."""
    value = values.get(key)
    if value is not None and len(value) != count:
        raise MrkfError(f"{key} has {len(value)} entries. Give {count}.")
    return value


def check_names(key: str, names: tuple[str, ...], reserved: tuple[str, ...]) -> None:
    """Raise unless the names are distinct identifiers."""
    counts = Counter(names)
    for name in names:
        if not name.isidentifier() or name in reserved or counts[name] > 1:
            raise MrkfError(
                f"{key} cannot hold {name!r}. Use distinct names of letters, digits and _, "
                f"other than {', '.join(reserved)}."
            )
