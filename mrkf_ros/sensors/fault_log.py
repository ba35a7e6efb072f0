"""Keeps the episodes in which sensors were judged wrong, and words their warnings."""

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence

from mrkf_ros.sensors.faults import Diagnosis, Fault, Verdict
from mrkf_ros.sensors.sensor import Channel

# Bounds the memory of a node that runs for weeks. The oldest episodes go first.
_MOST_FAULTS = 10_000
# Seconds between two warnings of one episode, while its diagnosis sharpens.
_REWORDING = 5.0
# A fault that is back within these seconds had not ended.
_SAME_EPISODE = 10.0


class FaultLog:
    """`all` holds the episodes in order of their verdicts."""

    def __init__(self, warn: Callable[[str], object]) -> None:
        self.all: deque[Fault] = deque(maxlen=_MOST_FAULTS)
        self.ongoing: dict[int, Fault] = {}
        self._last: dict[int, Fault] = {}
        self._told: dict[int, tuple[str, float]] = {}
        self._warn = warn

    def follow(
        self,
        channels: Sequence[Channel],
        verdicts: Mapping[int, Verdict],
        origin: float,
        now: float,
    ) -> None:
        """Take a step's verdicts, whose times count from `origin`."""
        for index in self.ongoing.keys() - verdicts.keys():
            self._end(index, now)
        for index, verdict in verdicts.items():
            start, fault = round(origin + verdict.start, 3), self._last.get(index)
            if fault is None or start - fault.end > _SAME_EPISODE:
                channel = channels[index]
                fault = Fault(channel.sensor.name, channel.kind.name, "", "", "", start, start)
                self._last[index] = fault
                self._told.pop(index, None)
                self.all.append(fault)
            self.ongoing[index], fault.ongoing, fault.end = fault, True, round(now, 3)
            self._describe(index, verdict.diagnosis, channels[index].sensor.source.key, now)
            if verdict.end is not None:
                self._end(index, origin + verdict.end)

    def _describe(self, index: int, diagnosis: Diagnosis, key: str, now: float) -> None:
        fault, (kind, when) = self.ongoing[index], self._told.get(index, ("", -math.inf))
        fault.kind, fault.cause, fault.remedy = (text.format(key=key) for text in diagnosis)
        if kind != fault.kind and now - when > _REWORDING:
            self._told[index] = (fault.kind, now)
            self._warn(f"{fault.sensor} is judged wrong: {fault.text}.")

    def _end(self, index: int, time: float) -> None:
        if fault := self.ongoing.pop(index, None):
            fault.end, fault.ongoing = round(max(time, fault.start), 3), False
            seconds = fault.end - fault.start
            self._warn(
                f"{fault.sensor}: its {fault.measures} is right again, after {seconds:.0f} s."
            )
