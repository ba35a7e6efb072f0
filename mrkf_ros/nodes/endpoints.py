"""Publishers and subscriptions without rclpy's default QoS event handlers.

The executor polls each handler in Python at every message. Ours would guard little: a reliable
publisher and a best-effort subscription match every reliability.
"""

import importlib
import importlib.util
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

# Sensor-data QoS. Its usual depth of 5 would lose messages in fast playback.
_SENSOR_QOS = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)
_EVENTS: Any = importlib.import_module(
    "rclpy.event_handler" if importlib.util.find_spec("rclpy.event_handler") else "rclpy.qos_event"
)


def publisher(node: Node, kind: Any, topic: str, depth: int) -> Any:
    """Return a reliable publisher."""
    events = _EVENTS.PublisherEventCallbacks(use_default_callbacks=False)
    return node.create_publisher(kind, topic, depth, event_callbacks=events)


def subscription(node: Node, kind: Any, topic: str, callback: Any) -> Any:
    """Return a subscription with sensor-data QoS."""
    events = _EVENTS.SubscriptionEventCallbacks(use_default_callbacks=False)
    return node.create_subscription(kind, topic, callback, _SENSOR_QOS, event_callbacks=events)
