"""The last seconds of data, kept so that an inquiry can start before the alarm."""

import math
from typing import Any, NamedTuple

from mrkf_ros.filter.inquiry import Panel
from mrkf_ros.filter.story import Hearing

# How far back it reaches, at least and at most half as far again. The steps bound the pause.
_SECONDS, _MOST_STEPS = 8.0, 400
_PIECES = 3


class Trail(NamedTuple):
    """Pieces that each start from a panel, and the steps as a linked list, the last first.

    `left` counts the steps until the next piece. `owner` is the filter that the data was cut for.
    """

    panels: tuple[Panel, ...] = ()
    closed: tuple[Any, ...] = ()
    steps: Any = None
    left: int = 0
    owner: object = None

    def longer(self, panel: Panel, hearing: Hearing, dt: float, owner: object) -> "Trail":
        """Return it with one more step, which starts from `panel`."""
        panels, closed, steps, left, old_owner = self
        if old_owner is not owner:
            panels, closed = (panel,), ()
        elif left:
            return Trail(panels, closed, (hearing, steps), left - 1, owner)
        else:
            panels, closed = (*panels, panel)[-_PIECES:], (*closed, steps)[1 - _PIECES :]
        length = math.ceil(min(_SECONDS / dt, _MOST_STEPS) / (_PIECES - 1))
        return Trail(panels, closed, (hearing, None), length - 1, owner)

    def hearings(self) -> list[Hearing]:
        """Return the steps since the first panel, in order."""
        backwards = []
        for link in reversed((*self.closed, self.steps)):
            while link:
                hearing, link = link
                backwards.append(hearing)
        return backwards[::-1]
