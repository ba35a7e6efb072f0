"""The measurements that wait for the filter, and when to give them up. Times are in ns."""

from collections import deque
from collections.abc import Callable

from mrkf_ros.sensors.measurement import NS, Measurement

# A node whose oldest message has waited this long is overloaded.
OVERLOAD = NS
# It has recovered once that has not happened for this long.
_CALM = 5 * NS
# Bounds the memory: some minutes of a usual robot's messages.
_MOST = 30_000


class Backlog:
    """Catching up loses nothing, and is usually quick. So old work is shed only if that fails."""

    def __init__(self, warn: Callable[[str], object], inform: Callable[[str], object]) -> None:
        self._warn, self._inform = warn, inform
        # Each with its time of arrival. The first stays until it has been fused.
        self.waiting: deque[tuple[int, Measurement]] = deque(maxlen=_MOST)
        self.overloads = self.shed = 0
        self._overloaded_at: int | None = None
        # When the present attempt to catch up began, with the lag and the count then.
        self._attempt: tuple[int, int, int] | None = None

    @property
    def is_overloaded(self) -> bool:
        """Whether the node is far behind, or was a moment ago."""
        return self._overloaded_at is not None

    def lag(self, now: int) -> int:
        """Return for how long the oldest measurement has waited."""
        return now - self.waiting[0][0] if self.waiting else 0

    def note_overload(self, now: int, lag: int) -> None:
        """Say so, unless that has just been said."""
        if self._overloaded_at is None:
            self.overloads += 1
            self._warn(
                f"The node is overloaded: it is {lag / NS:.1f} s behind. It catches up, or skips "
                "to the present. Free the CPU, play more slowly, or raise dt."
            )
        self._overloaded_at = now

    def must_shed(self, now: int) -> bool:
        """Keep the record, and return whether a second's work has failed to halve the backlog.

        A burst arrives all at once, so its lag stays until it is gone. Its count shows progress.
        """
        lag = self.lag(now)
        if lag <= OVERLOAD:
            self._attempt = None
            if self._overloaded_at is not None and now - self._overloaded_at > _CALM:
                self._overloaded_at = None
                self._inform(f"The node keeps up again. It has shed {self.shed} messages in all.")
            return False
        self.note_overload(now, lag)
        self._attempt = self._attempt or (now, lag, len(self.waiting))
        start, lag_then, count_then = self._attempt
        if now - start < NS:
            return False
        self._attempt = None
        return 2 * lag > lag_then and 2 * len(self.waiting) > count_then

    def clear(self) -> None:
        """Shed all that waits."""
        self.shed += len(self.waiting)
        self.waiting.clear()
