"""`make demo`: runs the simulator and the fusion node on the paper's car, and scores the result."""

import subprocess
import sys
import time
from typing import Any

import numpy as np
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from sensor_msgs.msg import JointState

from mrkf_ros.config.loading import load_config
from mrkf_ros.design.designer import design_filter
from mrkf_ros.design.summary import table
from mrkf_ros.nodes.runner import check_signals, ros_session
from mrkf_ros.sensors.fields import stamp_of

_SECONDS, _SPEED, _STARTUP_STEPS = 600, 25, 100
_CATCH_UP_SECONDS = 2.0
_TOPICS = ("ground_truth/state", "state", "state/std")


def main() -> int:
    """Return 0 if both nodes ran and exited cleanly."""
    predicted = design_filter(load_config("car")).typical.certificate.rmse(filtered=True)
    settings = [
        "use_sim_time:=true",
        f"simulator.duration:={_SECONDS}",
        f"simulator.speed:={_SPEED}",
    ]
    arguments = ["--ros-args", "--params-file", "car", *(w for s in settings for w in ("-p", s))]
    received: dict[str, dict[int | None, Any]] = {topic: {} for topic in _TOPICS}
    codes: list[int] = []
    print(f"Driving the paper's car for {_SECONDS} s, at {_SPEED} times real time.", flush=True)
    with ros_session([]):
        node, executor = Node("demo"), SingleThreadedExecutor()
        executor.add_node(node)
        for topic, store in received.items():
            node.create_subscription(
                JointState,
                topic,
                lambda m, store=store: store.update({stamp_of(m): m.position}),
                1000,
            )
        processes = [
            subprocess.Popen([sys.executable, "-m", f"mrkf_ros.nodes.{name}", *arguments])
            for name in ("fusion", "simulator")
        ]
        try:
            while all(process.poll() is None for process in processes):
                check_signals()
                executor.spin_once(timeout_sec=0.1)
            deadline = time.monotonic() + _CATCH_UP_SECONDS
            while time.monotonic() < deadline:
                executor.spin_once(timeout_sec=0.1)
        finally:
            for process in processes:
                process.terminate()
                codes.append(process.wait())
    stamps = [s for s in received["state"] if all(s in store for store in received.values())]
    if any(codes) or len(stamps) <= _STARTUP_STEPS:
        print(
            f"The demo did not finish: exit codes {codes}, {len(stamps)} estimates.",
            file=sys.stderr,
        )
        return 1
    truth, state, std = (
        np.array([store[s] for s in stamps[_STARTUP_STEPS:]]) for store in received.values()
    )
    measured, published = (
        np.sqrt(np.mean(np.square(e), axis=0)).tolist() for e in (state - truth, std)
    )
    rows = list(zip(predicted, measured, predicted.values(), published, strict=True))
    print(f"\n{len(truth)} estimates after start-up, over DDS:")
    print(table(("state", "measured RMSE", "predicted RMSE", "published std"), rows))
    return 0


if __name__ == "__main__":
    sys.exit(main())
