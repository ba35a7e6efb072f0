"""Writes the sensors' messages of one simulated run as a bag."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from mrkf_ros.config.settings import Config
from mrkf_ros.errors import MrkfError
from mrkf_ros.recordings.definitions import standard_store
from mrkf_ros.recordings.messages import make_decoder
from mrkf_ros.recordings.new_bag import (
    BAG_ENDINGS,
    blank_message,
    check_bag_is_new,
    new_bag,
    number_lists,
)
from mrkf_ros.sensors.measurement import NS, Measurement
from mrkf_ros.sensors.sensor import Source
from mrkf_ros.simulation.sensors import Truth, simulate
from mrkf_ros.simulation.staging import Staging

# 2026-01-01 UTC. A fixed date lets the same seed give the same messages.
_START = 1_767_225_600 * NS


def write_sample_bag(path: Path, config: Config, steps: Iterable[int], seed: int) -> Counter[str]:
    """Write a run of these steps, and return how many messages each topic has."""
    if path.suffix not in BAG_ENDINGS:
        raise MrkfError(f"{path}: end the name with .mcap or .db3, or with nothing for a folder.")
    check_bag_is_new(path)
    store, staging, run = standard_store(), Staging(config, seed), simulate(config, seed, _START)
    topics = _topics(config)
    for source in config.sources:
        _check_type(store, source, staging.types[source.name])
    counts = Counter(dict.fromkeys(topics.values(), 0))
    with new_bag(path) as bag:
        connections = {
            name: bag.add_connection(topic, staging.types[name], typestore=store)
            for name, topic in topics.items()
        }
        arrival, item = next(run)
        for step in steps:
            while arrival < _START + (step + 1) * round(config.dt * NS):
                if isinstance(item, Truth):
                    staging.follow(item)
                else:
                    bag.write(connections[item.sensor], arrival, _serialised(store, staging, item))
                    counts[topics[item.sensor]] += 1
                arrival, item = next(run)
    return counts


def _serialised(store: Any, staging: Staging, sample: Measurement) -> Any:
    message = blank_message(store, kind := staging.types[sample.sensor])
    # They must grow as rclpy's do, but rosbags writes only arrays.
    lists = number_lists(store, message)
    for owner, field, _ in lists:
        setattr(owner, field, [])
    staging.fill(message, sample)
    for owner, field, dtype in lists:
        setattr(owner, field, np.array(getattr(owner, field), dtype))
    return store.serialize_cdr(message, kind)


def _topics(config: Config) -> dict[str, str]:
    topics: dict[str, str] = {}
    for source in config.sources:
        if (topic := "/" + source.topic.lstrip("~/")) in topics.values():
            raise MrkfError(
                f"{source.key}.topic is {source.topic}, which another sensor has too. Each is "
                "simulated apart, so give each a topic of its own."
            )
        topics[source.name] = topic
    return topics


def _check_type(store: Any, source: Source, kind: str) -> None:
    if kind not in store.types:
        raise MrkfError(
            f"{source.key}.type is {kind}, and a sample bag holds standard types only. Choose "
            "one of those, or record simulator_node."
        )
    make_decoder(source, kind, blank_message(store, kind))  # Checks the fields.
