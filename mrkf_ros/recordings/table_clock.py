"""Which of a table's columns holds its time, and in what form."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.recordings.signals import split_unit, words_of

TIME_NAMES = ("t", "time", "timestamp", "stamp", "time_stamp", "seconds", "time_s")
NO_TIME = -(2**62)
_NANOSECONDS = {"s": 1e9, "ms": 1e6, "us": 1e3, "ns": 1.0}
_UNIT_WORDS = {
    "s": "s|sec|secs|seconds",
    "ms": "ms|msec|millis|milliseconds",
    "us": "us|µs|usec|micros|microseconds",
    "ns": "ns|nsec|nanos|nanoseconds",
}
_STAMP = re.compile(r"(^|_)header_stamp(_secs?)?$")
_FRACTION = re.compile(r"((.*_)?(?:nsecs?|nanosecs?))|ms|millis|milliseconds")
_LIKE_TIME = re.compile(
    r"time(stamp)?s?(_|$)|(^|_)(millis|milliseconds|micros|epoch|utc|secs?|seconds)(_|$)|^t_"
)
_CLOCK = re.compile(
    r"(?:(\d+[-/.]\d+[-/.]\d+)[ T_/-]*)?(\d\d?):(\d\d?):(\d\d?)(?:[.,:](\d+))?"
    r" ?(?:([AP])M)? ?(?:Z|UTC|([+-]\d\d):?(\d\d)?)?"
)
_DATE = re.compile(r"1\d{9}|\d{4}-")
_EITHER_WAY = re.compile(r"(0?\d|1[0-2])[-/](0?\d|1[0-2])[-/]")
_DAY, _DIGITS_OF_SECONDS = 86400, 10
# A clock that is new in a smaller share of rows is coarse, or is held from another sensor.
_FINE = 0.6
# In seconds. No sensor is so slow, so whole numbers this far apart count something finer.
_SLOWEST, _SLOWEST_RATE, _USUAL = 111.0, 4.0, 2.0


class TimeHint(NamedTuple):
    """The parameters table.time_column and table.time_unit."""

    column: str | None = None
    unit: str | None = None


@dataclass(frozen=True)
class Clock:
    """`day` is a column of the date, and `fraction` one of parts of a second, with their size.

    A `unit` is one of table.time_unit's, or "text". Without one, a number's size says which it is;
    such a clock `is_whole` if it has only whole numbers. `doubt` is for the user.
    """

    column: int
    unit: str | None = None
    day: int | None = None
    fraction: tuple[int, float] | None = None
    doubt: str = ""
    is_whole: bool = False
    is_guessed: bool = False

    @property
    def is_plain(self) -> bool:
        """Whether it is one number."""
        return self.fraction is None and self.unit != "text"

    @property
    def columns(self) -> list[int]:
        """All that it reads."""
        return [self.column, *[self.day or 0] * (self.day is not None), *(self.fraction or ())[:1]]

    def reader(self, number: Callable[[str], float]) -> Callable[[list[str]], float]:
        """Return what reads the time from a row. It raises ValueError if there is none."""
        column, day, fraction, last = self.column, self.day, self.fraction, -math.inf

        def count(cells: list[str]) -> float:
            return number(cells[column])

        def text(cells: list[str]) -> float:
            nonlocal last
            if not (cell := cells[column].strip()):
                return math.nan
            seconds = seconds_of(cell if day is None else f"{cells[day].strip()} {cell}")
            # A time of day goes on past midnight.
            if seconds < _DAY and seconds < last - _DAY / 2:
                seconds += _DAY * round((last - seconds) / _DAY)
            last = seconds
            return seconds

        whole = text if self.unit == "text" else count
        if fraction is None:
            return whole
        return lambda cells: whole(cells) + number(cells[fraction[0]]) * fraction[1]

    def nanoseconds(self, times: Array) -> Array:
        """Return stamps for what the reader gave."""
        if self.unit in ("hhmmss", "hhmmssmmm"):
            times = times / (1 if self.unit == "hhmmss" else 1000)
            times = times // 10000 * 3600 + times // 100 % 100 * 60 + times % 100
        size = np.abs(times)
        unit = _NANOSECONDS.get(self.unit, 1e9) if self.unit else _by_size(size)
        valid = size * unit < 4e18
        times = np.where(valid, times, 0.0)
        whole = np.floor(times)
        stamps = whole.astype(np.int64) * np.asarray(unit, dtype=np.int64)
        stamps += np.round((times - whole) * unit).astype(np.int64)
        # A float holds a date only to about 0.2 µs, and the rest is rounding noise.
        stamps = np.where(np.abs(stamps) > 1e15, (stamps + 500) // 1000 * 1000, stamps)
        return np.where(valid, stamps, NO_TIME)


def time_columns(headers: Sequence[str], hint: TimeHint) -> list[int]:
    """Return the columns that are named like a time, the likeliest first."""
    words = [words_of(split_unit(header)[0]) for header in headers]
    if hint.column and (given := words_of(split_unit(hint.column)[0])) in words:
        return [words.index(given)]
    stamps = [index for index, own in enumerate(words) if _STAMP.search(own)]
    usual = [words.index(name) for name in TIME_NAMES if name in words]
    others = [i for i, own in enumerate(words) if _LIKE_TIME.search(own) or own == "date"]
    return list(dict.fromkeys(stamps + usual + sorted(others, key=lambda i: words[i] == "date")))


def choose_clock(
    headers: Sequence[str], rows: list[list[str]], hint: TimeHint, *, has_rates: bool
) -> Clock:
    """Return the likeliest clock that is fine enough in the first rows, and leaves no doubt."""

    def flaws(clock: Clock) -> tuple[float, ...]:
        times = [tuple(row[c] for c in clock.columns) for row in rows if row[clock.column].strip()]
        stands = len(set(times)) == 1 and len(times) > 2
        # In place of the usual column, a date is likelier to suit the other files.
        is_odd = clock is not clocks[0] and not (times and _DATE.match(times[0][0].strip()))
        coarseness = max(0.0, _FINE * len(times) - len(set(times)))
        return stands, coarseness, clock.is_guessed, is_odd

    columns = time_columns(headers, hint)
    clocks = [_examined(column, headers, rows, hint.unit, has_rates) for column in columns]
    if (best := min(clocks, key=flaws)) is clocks[0]:
        coarse = "many rows have the same time. If another column is finer, set table.time_column"
        return replace(best, doubt=coarse) if flaws(best)[1] and has_rates else best
    ours, theirs = (headers[clock.column].strip() for clock in (best, clocks[0]))
    why = "repeats" if any(flaws(clocks[0])[:2]) else "has no clear unit"
    doubt = f"{ours} is taken for the time, since {theirs} {why}. table.time_column chooses another"
    return replace(best, doubt="; ".join(filter(None, [doubt, best.doubt])))


def seconds_of(text: str) -> float:
    """Return a time of day, or with a date the seconds since 1970. Without a zone it is UTC."""
    if not (found := _CLOCK.fullmatch(text)):
        return _midnight(text)
    day, hours, minutes, seconds, fraction, half, zone, zone_minutes = found.groups()
    hour = int(hours) % 12 + 12 * (half == "P") if half else int(hours)
    ahead = int(zone) * 60 + int(f"{zone[0]}{zone_minutes or 0}") if zone else 0
    time = (hour * 60 + int(minutes) - ahead) * 60 + float(f"{seconds}.{fraction or 0}")
    return (_midnight(day) if day else 0.0) + time


@lru_cache(maxsize=16)
def _midnight(text: str) -> float:
    """The year comes first or last. If last, the day is first unless the month must be."""
    parts = re.split(r"[-/.]", text)
    first, month, last = map(int, parts)
    year, day = (first, last) if len(parts[0]) == 4 else (last + 2000 * (last < 100), first)
    month, day = (day, month) if month > 12 else (month, day)
    return float((date(year, month, day) - date(1970, 1, 1)).days * _DAY)


def _by_size(size: Array) -> Array:
    # No date is 1e11 s after 1970, so larger numbers are its milli-, micro- or nanoseconds.
    return np.select([size < 1e11, size < 1e14, size < 1e17], [1e9, 1e6, 1e3], 1.0)


def _examined(
    column: int, headers: Sequence[str], rows: list[list[str]], unit: str | None, has_rates: bool
) -> Clock:
    """Return a column as a clock."""
    words = [words_of(split_unit(header)[0]) for header in headers]
    cells = [row[column].strip() for row in rows if row[column].strip()]
    fraction, following = None, "".join(words[column + 1 : column + 2])
    if (part := _FRACTION.fullmatch(following)) and not unit and "." not in "".join(cells):
        if part[1] and words[column].startswith(part[2] or ""):
            fraction = (column + 1, 1e-9)
        elif not part[1] and all(len(row[column + 1].strip()) < 4 for row in rows):
            fraction = (column + 1, 1e-3)  # With more digits, they count on past a second.
    if cells and ":" in cells[0]:
        is_dated = (found := _CLOCK.fullmatch(cells[0])) and found[1]
        dates = [i for i, own in enumerate(words) if own.endswith("date") and not is_dated]
        first = rows[0][dates[0]].strip() if dates else cells[0]
        doubt = f"in {first}, the day is taken to come first" * bool(_EITHER_WAY.match(first))
        return Clock(column, "text", next(iter(dates), None), fraction, doubt)
    if fraction and all(len(cell) <= _DIGITS_OF_SECONDS for cell in cells):
        return Clock(column, "s", None, fraction)
    marks = f"{split_unit(headers[column])[1]} {words[column].rpartition('_')[2]}".split()
    named = (u for mark in marks for u, own in _UNIT_WORDS.items() if re.fullmatch(own, mark))
    clock = Clock(column, unit or next(named, None))
    times = np.array([float(cell) for cell in cells if re.fullmatch(r"\d{1,19}", cell)])
    if clock.unit or len(times) < max(len(cells), 3) or not np.diff(times).any():
        return clock
    return _counted(clock, headers[column].strip(), times, has_rates)


def _counted(clock: Clock, name: str, times: Array, has_rates: bool) -> Clock:
    """Return the clock for whole numbers without a unit."""
    step, usual = np.median(np.abs(np.diff(np.unique(times)))), _by_size(times[-1:])[0]
    if step * usual / 1e9 <= (_SLOWEST_RATE if has_rates else _SLOWEST):
        return replace(clock, is_whole=True)
    finer = (unit for unit, size in _NANOSECONDS.items() if step * size / 1e9 <= _USUAL)
    unit = next(finer, "ns")
    doubt = f"{name} has no unit, and is taken to count {unit}, since it steps by {step:g}"
    doubt += ". If it counts something else, or is hhmmssmmm, set table.time_unit"
    return replace(clock, unit=unit, doubt=doubt, is_guessed=True)
