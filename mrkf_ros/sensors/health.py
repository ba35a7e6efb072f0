"""Counts what happens to every sample, and words the warnings."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from mrkf_ros.sensors.fault_log import FaultLog

Say = Callable[[str], object]

# What each reason means, and the remedy. {key} is the sensor's parameter prefix.
REASONS = {
    "not_finite": "a sample with NaN or infinity was dropped",
    "out_of_range": "a sample with an impossible value was dropped",
    "not_measured": "a message lacks a value that {key}.measures asks for",
    "unreadable": "a message could not be read; check {key}.type and {key}.fields",
    "no_fix": "a fix was dropped because the receiver reports no position",
    "unknown_status": "a fix with status -2 (unknown) was dropped; if the driver never sets the "
    "status, set {key}.accept_unknown_status: true",
    "no_datum": "a fix was dropped because wait_for_datum is set; call the datum service",
    "far_from_datum": "a fix was dropped as too far from datum; correct that, as [latitude, "
    "longitude], or remove it",
    "bad_covariance": "the message's covariance is zero, negative or NaN, so {key}.R is used",
    "covariance_floored": "the message claims far less noise than {key}.R, which is used instead",
    "downweighted": "the message reports more noise than {key}.R and is given less weight",
    "invalid": "a sample was dropped because its variance says that it is not valid; if the "
    "driver always says so, set {key}.use_covariance: false",
    "pose_jumped": "its pose jumped, as at a reset, and that increment was left out; if that is "
    "usual, raise {key}.R",
    "spike": "a lone sample that no vehicle could have caused was dropped; check the wiring",
    "bias_drift": "its bias seems to move faster than the config allows, as while a gyro warms up, "
    "and is being learned anew; if that is usual, lower model.gyro_bias_time",
    "bursts": "samples come in bursts and are stamped on arrival, so their stamps are being evened "
    "out; have the driver stamp them when they are taken",
    "no_stamp": "the message has no stamp, so the time of receipt is used",
    "no_time": "a sample was dropped because it has no stamp and no time of receipt",
    "duplicate": "a repeated sample was dropped",
    "repeated": "a fix came again with a new stamp, and was not counted twice",
    "too_late": "a sample was dropped as older than filter.history or the last set_pose; if that "
    "is usual, raise the history, or set {key}.latency below 0 for a clock that is behind",
    "stray_stamp": "a sample stamped far from all others was dropped",
    "clock_offset": "its clock differs from the others', and its stamps are being shifted; "
    "synchronise it, or set {key}.latency to the offset",
    "overflow": "a sample was dropped because too many are waiting; lower the sensor's rate",
    "outlier": "a sample failed the gate; if that is usual, raise {key}.R",
    "jumped": "the reading jumped and stayed there, so the estimate followed it",
    "noisy": "samples scatter much more than {key}.R allows; raise it",
    "reacquired": "samples kept failing the gate, so the estimate was reset to them",
    "missed": "a scheduled sample did not come",
}
# The filter takes these in its stride, however often they come.
HARMLESS = (
    "bursts",
    "no_stamp",
    "duplicate",
    "repeated",
    "downweighted",
    "covariance_floored",
    "bad_covariance",
)
# Sound sensors have these too. They are usual once they have hit this many samples, and this share.
_BY_CHANCE = ("outlier", "invalid", "jumped", "missed", "no_fix", "pose_jumped")
_SEVERAL, USUAL = 10, 0.02
# The running mean spans some 30 samples, so a sound sensor's stays well below this.
INCONSISTENT = 2.5
_SMOOTHING = 0.03
# One outlier must not pass for noise, nor the several steps of a brisk manoeuvre in a rate.
_LARGEST_RATIO, _LARGEST_OF_RATE = 25.0, 7.0
# Each of the first resets is logged.
_FEW_RESETS = 10
_RATE_TOLERANCE = 1.25


@dataclass
class SensorHealth:
    """One sensor's counts and running means. Times are in seconds."""

    key: str
    received: int = 0
    counts: Counter[str] = field(default_factory=Counter)
    latency: float = 0.0
    clock_offset: float = 0.0
    consistency: float = 1.0


class Health:
    """The state of all sensors and of the filter, for diagnostics and reports.

    With `inform`, what happens on a healthy run goes there, once, and not to `warn`.
    """

    def __init__(self, keys: dict[str, str], warn: Say | None, inform: Say | None = None) -> None:
        self.sensors = {name: SensorHealth(key) for name, key in keys.items()}
        self.steps = 0
        # The first step's time, in seconds.
        self.start = 0.0
        self.startup_steps = 0
        self.eligible_steps = 0
        self.periodic_steps = 0
        self.moving_steps = 0
        self.proved_steps = 0
        self.resets = 0
        self._warn = warn or (lambda text: None)
        self._inform = inform
        self._spells: Counter[tuple[str, str]] = Counter()
        self._warned_at: Counter[tuple[str, str]] = Counter()
        self.faults = FaultLog(self._warn)

    @property
    def periodic_share(self) -> float:
        """The share of steps on L_k after start-up; for the vehicle, of those in motion."""
        return self.periodic_steps / max(1, self.eligible_steps)

    @property
    def overall_share(self) -> float:
        """The same share, with start-up counted too."""
        return self.periodic_steps / max(1, self.moving_steps)

    @property
    def proved_share(self) -> float:
        """The share of the same steps that the stability proof covers, on either gain."""
        return self.proved_steps / max(1, self.moving_steps)

    def note_step(self, periodic: bool, proved: bool, moving: bool) -> None:
        """Count a step that no late sample can change any more."""
        self.steps += 1
        self.periodic_steps += periodic
        self.moving_steps += periodic or moving
        self.proved_steps += proved and (periodic or moving)
        if not self.periodic_steps:
            self.startup_steps += 1
        elif periodic or moving:
            self.eligible_steps += 1

    def note(self, name: str, reason: str, detail: str = "", *, goes_on: bool = False) -> None:
        """Count an event, and warn the 1st, 10th, 100th … time. An outage `goes_on`."""
        sensor, key, say = self.sensors[name], (name, reason), None
        sensor.counts[reason] += 1
        count = sensor.counts[reason]
        if not self._inform or not (reason in HARMLESS or reason in _BY_CHANCE):
            say = self._warn if _is_power_of_ten(count) else None
        elif count == 1:
            say = self._inform
        elif reason in _BY_CHANCE and not goes_on:
            self._spells[key] += 1
            if self._spells[key] >= max(
                _SEVERAL, USUAL * sensor.received, 10 * self._warned_at[key]
            ):
                say, self._warned_at[key] = self._warn, self._spells[key]
        if say:
            text = REASONS[reason].format(key=sensor.key) + (f" ({detail})" if detail else "")
            say(f"{name}: {text}." + f" {count} so far." * (count > 1))

    def note_innovation(self, name: str, ratio: float, *, is_aiding: bool) -> None:
        """Take a squared innovation over its predicted variance, which should average 1."""
        sensor, ratio = (
            self.sensors[name],
            min(ratio, _LARGEST_RATIO if is_aiding else _LARGEST_OF_RATE),
        )
        sensor.consistency += _SMOOTHING * (ratio - sensor.consistency)
        if sensor.consistency > INCONSISTENT:
            self.note(name, "noisy")

    def note_reset(self, cause: str) -> None:
        """Count a restart of the filter."""
        self.resets += 1
        if self.resets < _FEW_RESETS or _is_power_of_ten(self.resets):
            self._warn(f"The filter was reset: {cause}.")


def is_off(measured: float, configured: float) -> bool:
    """Whether a sensor's rate differs from the configured one by more than gaps would explain."""
    return not 1 / _RATE_TOLERANCE < measured / configured < _RATE_TOLERANCE


def _is_power_of_ten(count: int) -> bool:
    return str(count).rstrip("0") == "1"
