"""Publishes a recording, for `mrkf play`."""

import math
from collections.abc import Iterator
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from mrkf_ros.config.loading import load_config
from mrkf_ros.config.settings import Config
from mrkf_ros.errors import MrkfError
from mrkf_ros.inspection.survey_bag import Progress
from mrkf_ros.nodes.message_types import find_message_class
from mrkf_ros.nodes.playback import QUEUE_DEPTH, Playback, SourcePublisher
from mrkf_ros.nodes.runner import ros_session
from mrkf_ros.recordings.bag import Bag
from mrkf_ros.recordings.drive import Drive
from mrkf_ros.recordings.frames import static_topics
from mrkf_ros.recordings.messages import usual_type
from mrkf_ros.recordings.recording import Recording, recorded_sources
from mrkf_ros.sensors.fields import TF, fits_header

# The publishers, the number of messages, and each message with its time and publisher.
Programme = tuple[list[Any], int, Iterator[tuple[int, Any, Any]]]


def play(
    recording: Recording,
    config: Config | None,
    rate: float,
    wait: float,
    ros_arguments: list[str],
    progress: Progress,
) -> None:
    """Publish the config's sensors on its topics or, with no config, all of a bag."""
    with ros_session(["mrkf", *ros_arguments]):
        node = Node("mrkf_play")
        if isinstance(recording, Bag):
            publishers, count, messages = _from_bag(node, recording, config)
        else:
            publishers, count, messages = _from_drive(node, recording, config)
        playback, enough = Playback(node, rate, with_clock=True), all if config else any
        everything, limit = publishers, f" up to {wait:g} s" * math.isfinite(wait)
        # A node needs no transforms to be ready.
        publishers = [
            p for p in publishers if p.msg_type is not find_message_class(TF)
        ] or publishers
        node.get_logger().info(f"Waiting{limit} for subscribers.")
        if not playback.wait_until(
            lambda: enough(p.get_subscription_count() for p in publishers), wait
        ):
            unheard = ", ".join(p.topic_name for p in publishers if not p.get_subscription_count())
            node.get_logger().warning(f"Playing although nothing subscribes to {unheard}.")
        playback.wait_for_design()
        for time_ns, publisher, message in progress(messages, "messages", count):
            playback.reach(time_ns)
            publisher.publish(message)
        playback.finish(everything)
        node.get_logger().info(f"Played {count} messages.")
        node.destroy_node()


def _from_bag(node: Node, bag: Bag, config: Config | None) -> Programme:
    names = {
        topic: topic for topic in bag.topics if topic != "/clock" and bag.topics[topic].messages
    }
    if config:
        names = {bag.topic_of(source): source.topic for source in recorded_sources(bag, config)}
        names |= dict.fromkeys(static_topics(bag), "/tf_static")
        if config.values.get("odom_source") == "tf" and "/tf" in bag.topics:
            names["/tf"] = "/tf"
    publishers = {}
    for recorded, name in names.items():
        if kind := find_message_class(bag.topics[recorded].type):
            qos = QoSProfile(depth=QUEUE_DEPTH)
            if bag.topics[recorded].is_latched:
                qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
            publishers[recorded] = node.create_publisher(kind, name, qos)
        else:
            node.get_logger().warning(
                f"{recorded} is left out: {bag.topics[recorded].type} is not installed."
            )
    if not publishers:
        raise MrkfError(
            f"{bag.path} has no message of an installed type. mrkf inspect lists its topics."
        )
    messages = (
        (receipt, publishers[topic], bag.as_cdr(topic, data))
        for topic, receipt, data in bag.raw_messages(publishers)
    )
    return (
        list(publishers.values()),
        sum(bag.topics[topic].messages for topic in publishers),
        messages,
    )


def _from_drive(node: Node, drive: Drive, config: Config | None) -> Programme:
    if config is None:
        shipped = load_config("vehicle").sensors
        names = [s.name for s in shipped if s.name != "imu" or drive.has(s.source)]
        config = load_config("vehicle", {"sensors.names": names})
    sources = recorded_sources(drive, config)
    count, samples = drive.measurements(sources)
    outlets = {
        s.name: SourcePublisher(node, s, usual_type(s), config["base_link_frame"]) for s in sources
    }
    messages = (
        (sample.stamp_ns, outlets[sample.sensor].publisher, outlets[sample.sensor].message(sample))
        for sample in samples
        if sample.stamp_ns is not None and fits_header(sample.stamp_ns)
    )
    return [outlet.publisher for outlet in outlets.values()], count, messages
