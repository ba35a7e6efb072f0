"""Publishers and subscriptions that heed qos_overrides, without rclpy's default event handlers.

The executor polls each handler in Python at every message. Ours would guard little: a reliable
publisher and a best-effort subscription match every reliability.
"""

import importlib
import importlib.util
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from rclpy.exceptions import ParameterException
from rclpy.node import Node
from rclpy.qos import QoSPolicyKind, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions

from mrkf_ros.errors import MrkfError

# Sensor-data QoS has a depth of 5, which would lose messages in fast playback.
_SENSOR_DEPTH = 2000
_EVENTS: Any = importlib.import_module(
    "rclpy.event_handler" if importlib.util.find_spec("rclpy.event_handler") else "rclpy.qos_event"
)
_PREFIX, _POLICIES = "qos_overrides.", ("history", "depth", "reliability", "durability")


def publisher(node: Node, kind: Any, topic: str, depth: int) -> Any:
    """Return a reliable publisher."""
    events = _EVENTS.PublisherEventCallbacks(use_default_callbacks=False)
    with _overriding(node, topic, "publisher") as options:
        return node.create_publisher(
            kind, topic, depth, event_callbacks=events, qos_overriding_options=options
        )


def subscription(
    node: Node, kind: Any, topic: str, callback: Any, qos: QoSProfile | None = None
) -> Any:
    """Return a subscription, by default with sensor-data QoS."""
    events = _EVENTS.SubscriptionEventCallbacks(use_default_callbacks=False)
    qos = qos or QoSProfile(depth=_SENSOR_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
    with _overriding(node, topic, "subscription") as options:
        return node.create_subscription(
            kind,
            topic,
            callback,
            qos,
            event_callbacks=events,
            qos_overriding_options=options,
        )


def polled(node: Node, kind: Any, topic: str, qos: QoSProfile | None = None) -> Any:
    """Return a subscription that no executor serves. `waiting` gives its messages."""
    made = subscription(node, kind, topic, lambda message: None, qos)
    node._subscriptions.remove(made)
    return made


def waiting(subscription: Any, *, raw: bool) -> list[tuple[Any, Any]]:
    """Take what has queued: each message, or its bytes, with the middleware's info."""
    take, kind, found = subscription.handle.take_message, subscription.msg_type, []
    for _ in range(_SENSOR_DEPTH):
        if not (taken := take(kind, raw)):
            break
        found.append(taken)
    return found


def warn_of_unused_overrides(node: Node, later_topics: Collection[str]) -> None:
    """Name each override that no endpoint has taken, and none on these topics will."""
    prefixes = [
        f"{_PREFIX}{node.resolve_topic_name(topic)}.subscription." for topic in later_topics
    ]
    later = {prefix + policy for prefix in prefixes for policy in _POLICIES}
    for name in node._parameter_overrides:
        if name.startswith(_PREFIX) and not node.has_parameter(name) and name not in later:
            node.get_logger().warning(
                f"{name} does nothing. Write {_PREFIX}/FULL/TOPIC.publisher.POLICY or "
                f".subscription.POLICY, with one of: {', '.join(_POLICIES)}."
            )


@contextmanager
def _overriding(node: Node, topic: str, role: str) -> Iterator[Any]:
    """Give the options for the overrides that are set. The others would only clutter the node."""
    prefix = f"{_PREFIX}{node.resolve_topic_name(topic)}.{role}."
    given = [policy for policy in _POLICIES if prefix + policy in node._parameter_overrides]
    try:
        yield QoSOverridingOptions([QoSPolicyKind[policy.upper()] for policy in given])
    except (RuntimeError, ValueError, TypeError, AssertionError, ParameterException) as error:
        if not given:
            raise
        raise MrkfError(
            f"{', '.join(prefix + policy for policy in given)}: {error}. Give a value such as "
            "reliable, best_effort, transient_local, keep_last, or a depth above 0."
        ) from None
