"""The outlier gate, and the way out of a lock-out."""

import math

from mrkf_ros.config.settings import Config
from mrkf_ros.models.plant import Gating
from mrkf_ros.models.state import FilterState

# Wheels and gyros really do jump, and dropping a true sample costs position for good.
_WIDER_GATE = 9.0
# A second lock-out this soon shows that moving the estimate did not mend its cause.
_REPEAT_SECONDS = 30.0
# Fewer in a row may be chance, however slow the sensor is.
_FAILURES_OF_A_LOCK_OUT = 3


class Gate:
    """A χ² test of each sample's NIS. `limits` has the threshold of each channel."""

    def __init__(self, config: Config) -> None:
        probability = config["filter.gate_probability"]
        self.limits = [chi_square_limit(probability, channel.size) for channel in config.channels]
        self._patience = {
            Gating.REACQUIRE: (_FAILURES_OF_A_LOCK_OUT, config["filter.reacquire_after"] - 1e-9),
            Gating.FOLLOW: (1, 0.0),
            Gating.REJECT: (math.inf, 0.0),
        }

    def passes(self, nis: float, channel: int, gating: Gating) -> bool:
        """Whether a sample passes."""
        return nis <= self.limits[channel] * (_WIDER_GATE if gating is Gating.FOLLOW else 1.0)

    def judge(
        self, state: FilterState, channel: int, nis: float, gating: Gating, time: float
    ) -> tuple[str | None, int | None]:
        """Keep the record. Return any event, and any attempt that is due at `Plant.acquire`."""
        count, since = state.failures.get(channel, (0, time))
        if count:
            state.failures = {key: run for key, run in state.failures.items() if key != channel}
        if self.passes(nis, channel, gating):
            return None, None
        failures, seconds = self._patience[gating]
        if count < failures or time - since < seconds:
            state.failures = {**state.failures, channel: (count + 1, since)}
            return "outlier", None
        is_repeat = time - state.reacquired.get(channel, -math.inf) < _REPEAT_SECONDS
        state.reacquired = {**state.reacquired, channel: time}
        return "jumped" if gating is Gating.FOLLOW else "reacquired", 1 + is_repeat


def chi_square_limit(probability: float, rows: int) -> float:
    """Return the value that a χ² variable stays below with this probability.

    Written out so that a node that runs a saved design does not load SciPy.
    """
    if probability >= 1:
        return math.inf
    low, high = 0.0, 200.0 + 4 * rows
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if _tail(middle / 2, rows) > 1 - probability else (low, middle)
    return high


def _tail(half: float, rows: int) -> float:
    """Return the regularised upper gamma function Q(rows/2, half), by its finite series."""
    odd = rows % 2
    orders = (index + odd / 2 for index in range(rows // 2))
    terms = (math.exp(a * math.log(half) - half - math.lgamma(a + 1)) for a in orders)
    return odd * math.erfc(math.sqrt(half)) + sum(terms)
