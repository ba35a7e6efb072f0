"""The estimator's public face."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from mrkf_ros.design.result import Design
from mrkf_ros.fusion.engine import Engine
from mrkf_ros.fusion.estimate import Estimate
from mrkf_ros.sensors.measurement import Measurement


class Estimator:
    """Fuses measurements with a design's periodic gains. It reads no clock and needs no ROS.

    `warn` is called with a sentence when a sample is dropped or doubted.
    """

    def __init__(self, design: Design, warn: Callable[[str], object] | None = None) -> None:
        self._engine = Engine(design, warn)

    def add(self, measurement: Measurement) -> list[Estimate]:
        """Take a measurement, late or not. Return the estimates of the steps that it completes."""
        return self._engine.add(measurement)

    def finish(self) -> list[Estimate]:
        """Return the steps that are still waiting at the end of a recording."""
        return self._engine.finish()

    @property
    def latest(self) -> Estimate | None:
        """The newest step's estimate, with the late samples that have come since."""
        return self._engine.latest

    @property
    def periodic_share(self) -> float:
        """The share of steps on L_k after start-up; for the vehicle, of those in motion."""
        return self._engine.health.periodic_share

    @property
    def counts(self) -> dict[str, dict[str, int]]:
        """For each sensor, how many samples were dropped or doubted, by reason."""
        return {name: dict(sensor.counts) for name, sensor in self._engine.health.sensors.items()}

    @property
    def faults(self) -> list[dict[str, Any]]:
        """Each episode in which a sensor was judged wrong, as `mrkf replay --json` lists them."""
        return [asdict(fault) for fault in self._engine.health.faults.all]
