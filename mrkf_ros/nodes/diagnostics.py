"""/diagnostics, and warnings about silent inputs."""

from collections import deque
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from mrkf_ros.fusion.engine import Engine
from mrkf_ros.nodes import endpoints
from mrkf_ros.nodes.backlog import Backlog
from mrkf_ros.nodes.inputs import Inputs
from mrkf_ros.nodes.retuning import Retuning
from mrkf_ros.sensors.fields import fits_header, set_header
from mrkf_ros.sensors.health import HARMLESS, INCONSISTENT, REASONS, is_off
from mrkf_ros.sensors.measurement import NS
from mrkf_ros.sensors.sensor import Source

# Time for discovery before an input counts as silent, and between warnings that it is.
_GRACE_SECONDS, _REMINDER_SECONDS = 3.0, 60.0
# Once heard, silence must outlast one report, and this many of the sensor's intervals.
_SILENT_SECONDS, _SILENT_INTERVALS = 1.5, 3
# The reports over which a rate is measured.
_WINDOW = 10
# A receiver loses the sky for this long in tunnels and under bridges.
_OUTAGE_SECONDS = 60.0
# Drivers, simulators and players that are launched with this node may start this much later.
_BRING_UP_SECONDS = 30.0


class Diagnostics:
    """`report` is called once a second of wall time, so it also works while /clock stands still."""

    def __init__(
        self, node: Node, engine: Engine, inputs: Inputs, retuning: Retuning, backlog: Backlog
    ) -> None:
        self._backlog = backlog
        self._node, self._engine, self._inputs, self._retuning = node, engine, inputs, retuning
        self._publisher = endpoints.publisher(node, DiagnosticArray, "/diagnostics", 10)
        self._warned: dict[str, float] = {}
        # The inputs whose silence has an ordinary cause, which has been logged.
        self._excused: set[str] = set()
        self._clock, self._clock_stands = 0, False
        names = engine.health.sensors
        self._heard = dict.fromkeys(names, (0, inputs.listened))
        self._progress: dict[str, deque[tuple[int, int]]] = {
            name: deque(maxlen=_WINDOW) for name in names
        }
        self._counts: dict[str, dict[str, int]] = {name: {} for name in names}

    def report(self, pause: str, *, is_ready: bool) -> None:
        """Warn of silent inputs, and publish if anyone listens. `pause` is why nothing is fused."""
        config = self._engine.config
        rates = {sensor.name: sensor.rate for sensor in config.sensors}
        clock = self._inputs.clock.now() or 0
        self._clock, self._clock_stands = clock, 0 < clock == self._clock
        silences = {s.name: self._watch(s, rates.get(s.name), bool(pause)) for s in config.sources}
        if not is_ready or not self._publisher.get_subscription_count():
            return
        message = DiagnosticArray()
        set_header(message, clock if fits_header(clock) else 0, "")
        sensors = [self._sensor(s, rates.get(s.name), silences[s.name]) for s in config.sources]
        message.status = [self._filter(any(silences.values()), pause), *sensors]
        self._publisher.publish(message)

    def _watch(self, source: Source, rate: float | None, is_paused: bool) -> str:
        """Follow an input, and return why it is silent, if it is."""
        name, now = source.name, self._inputs.listened
        received, stamp = self._engine.health.sensors[name].received, self._engine.last_stamp(name)
        # A node that is paused or behind cannot tell who is silent.
        if is_paused or self._backlog.is_overloaded:
            self._heard[name] = (received, now)
            self._progress[name].clear()
        elif received != self._heard[name][0]:
            self._heard[name] = (received, now)
            if stamp is not None:
                self._progress[name].append((received, stamp))
        if is_paused:
            return ""
        if rate is None:
            return self._inputs.problems.get(name, "")
        quiet = now - self._heard[name][1]
        if quiet < max(_SILENT_SECONDS if received else _GRACE_SECONDS, _SILENT_INTERVALS / rate):
            self._warned.pop(name, None)
            self._excused.discard(name)
            return ""
        topic = self._node.resolve_topic_name(source.topic)
        text = f"no message on {topic} for {quiet:.0f} s"
        if excuse := (self._excuse if received else self._awaited)(source, topic, quiet):
            if name not in self._excused:
                self._excused.add(name)
                self._node.get_logger().info(f"{name}: {text}. {excuse}")
        elif now - self._warned.get(name, -_REMINDER_SECONDS) >= _REMINDER_SECONDS:
            self._warned[name] = now
            self._node.get_logger().warning(f"{name}: {text}. {self._remedy(source, topic)}")
        return self._inputs.problems.get(name, text)

    def _excuse(self, source: Source, topic: str, quiet: float) -> str:
        """Return why a sensor that has been heard may be silent with nothing wrong."""
        if self._clock_stands:
            return "/clock has stopped too, so playback has ended or is paused."
        is_brief = quiet < _OUTAGE_SECONDS and self._node.count_publishers(topic)
        if is_brief and all(kind.from_receiver for kind in source.kinds):
            return "The estimate goes on without it, as in a tunnel or when a localiser pauses."
        return ""

    def _awaited(self, source: Source, topic: str, quiet: float) -> str:
        """The same for one that has not been heard yet."""
        if quiet >= _BRING_UP_SECONDS:
            return ""
        types = self._published_types(topic)
        if types and (not source.type or source.type in types):
            return "It has a publisher, which may still be starting."
        is_first = not any(sensor.received for sensor in self._engine.health.sensors.values())
        return self._remedy(source, topic) if is_first and not types else ""

    def _published_types(self, topic: str) -> set[str]:
        return {info.topic_type for info in self._node.get_publishers_info_by_topic(topic)}

    def _remedy(self, source: Source, topic: str) -> str:
        types = self._published_types(topic)
        if not types:
            return f"Nothing publishes it: start the driver, or change {source.key}.topic."
        if source.type and source.type not in types:
            return f"It is published as {types.pop()}: set {source.key}.type to that."
        return "It has a publisher: check that the driver is sending."

    def _sensor(self, source: Source, rate: float | None, silence: str) -> Any:
        name = source.name
        health, progress = self._engine.health.sensors[name], self._progress[name]
        span = (progress[-1][1] - progress[0][1]) / NS if progress else 0.0
        measured = (progress[-1][0] - progress[0][0]) / span if span > 0 and not silence else 0.0
        grown = [
            reason
            for reason, count in health.counts.items()
            if count > self._counts[name].get(reason, 0)
        ]
        self._counts[name] = dict(health.counts)
        troubles = [
            REASONS[reason].format(key=source.key)
            for reason in grown
            if reason not in (*HARMLESS, "missed")
        ]
        faults = [f for f in self._engine.health.faults.ongoing.values() if f.sensor == name]
        troubles[:0] = [fault.text for fault in faults]
        if health.clock_offset:
            troubles.append(f"its clock is off by {health.clock_offset:+.2f} s")
        if rate and measured and len(progress) == _WINDOW and is_off(measured, rate):
            troubles.append(f"it reports at {measured:.3g} Hz; check {source.key}.rate")
        age = self._engine.age(name, self._clock)
        values = {
            "topic": self._node.resolve_topic_name(source.topic),
            "configured_rate": rate or "none",
            "measured_rate": measured,
            "age": "never heard" if age is None else age,
            "latency": health.latency,
            "clock_offset": health.clock_offset,
            "consistency": health.consistency,
            "received": health.received,
            "fault": ", ".join(fault.kind for fault in faults) or "none",
            **{reason: health.counts[reason] for reason in REASONS},
        }
        level = (
            DiagnosticStatus.ERROR
            if silence or faults
            else DiagnosticStatus.WARN
            if troubles
            else DiagnosticStatus.OK
        )
        return self._status(name, level, silence or "; ".join(troubles) or "ok", values)

    def _filter(self, short_of_input: bool, pause: str) -> Any:
        health, latest = self._engine.health, self._engine.latest
        mode = latest.mode if latest else "waiting"
        consistency = max(
            health.sensors[sensor.name].consistency for sensor in self._engine.config.sensors
        )
        wrong = sorted({fault.sensor for fault in health.faults.ongoing.values()})
        troubles = {
            pause: bool(pause),
            "overloaded": self._backlog.is_overloaded,
            "waiting for measurements": latest is None,
            "heading unknown until the vehicle moves": mode == "heading unknown",
            "an input is silent": short_of_input,
            f"{', '.join(wrong)} is judged wrong": bool(wrong),
            "innovations are larger than predicted": consistency > INCONSISTENT,
            self._retuning.status: bool(self._retuning.failure),
        }
        text = "; ".join(text for text, applies in troubles.items() if applies)
        values = {
            "mode": mode,
            "steps": health.steps,
            "periodic_share": health.periodic_share,
            "overall_periodic_share": health.overall_share,
            "proved_share": health.proved_share,
            "consistency": consistency,
            "resets": health.resets,
            "faults": len(health.faults.all),
            "design_status": self._retuning.status,
            "design": self._retuning.headline(),
            "overloads": self._backlog.overloads,
            "shed": self._backlog.shed,
        }
        return self._status(
            "filter", DiagnosticStatus.WARN if text else DiagnosticStatus.OK, text or "ok", values
        )

    def _status(self, name: str, level: bytes, text: str, values: dict[str, Any]) -> Any:
        pairs = [
            KeyValue(key=k, value=f"{v:.4g}" if isinstance(v, float) else str(v))
            for k, v in values.items()
        ]
        node = self._node.get_fully_qualified_name()
        return DiagnosticStatus(
            level=level,
            name=f"{node.lstrip('/')}: {name}",
            message=text,
            hardware_id=node,
            values=pairs,
        )
