"""The node's CPU time and latency beside a bare rclpy node, and its gaps during a redesign."""

from contextlib import ExitStack

import numpy as np
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter

from benchmarks.harness import bench, fusion

COSTS = ("CPU an idle second", "CPU a message", "median latency")
CAR_AT_100_HZ = {
    "dt": 0.01,
    "model.A": "1 0.01 0.00005; 0 1 0.01; 0 0 0.978",
    "model.Q": [0.001, 0.01, 0.05],
    "sensors.wheel.rate": 100,
}
VEHICLE = {"sensors.names": "[gps, wheel]", "sensors.wheel.topic": "wheel/twist"}
VEHICLE_AT_100_HZ = {
    **VEHICLE,
    "dt": 0.01,
    "sensors.wheel.rate": 100,
    "model.min_speed": 8,
    "model.max_speed": 11,
}


def costs(words):
    """Returns ms of CPU an idle second, ms of CPU a message, and the median latency in ms.

    Each holds ours, and the relay's on the default and on the events executor. They run side by
    side, so noise hits all alike.
    """
    with ExitStack() as stack:
        commands = [words, ["benchmarks.relay", "default"], ["benchmarks.relay", "events"]]
        ours, *relays = nodes = [stack.enter_context(bench(each, 0.01, 100)) for each in commands]

        def cpu():
            return 1e3 * np.array([node.cpu_seconds() for node in nodes])

        start = cpu()
        ours.spin(10)
        idle = (cpu() - start) / 10
        ours.restart_clock()
        ours.drive(2000, *relays)
        start = cpu()
        latencies = ours.drive(2000, *relays)
        return idle, (cpu() - start) / 2020, [1e3 * np.median(each) for each in latencies]


def longest_gap(words, dt):
    with bench(words, dt, round(1 / dt)) as node:
        node.drive(round(2 / dt))
        node.answers.clear()
        change = Parameter("sensors.gps.R", value=4.0).to_parameter_msg()
        client = node.node.create_client(SetParameters, "fusion_node/set_parameters")
        client.wait_for_service()
        answer = client.call_async(SetParameters.Request(parameters=[change]))
        node.drive(round(15 / dt))
        assert answer.result().results[0].successful
        return np.diff(sorted(node.answers.values())).max() / dt


def run():
    for name, words in [
        ("car", fusion("car", CAR_AT_100_HZ)),
        ("vehicle", fusion("vehicle", {**VEHICLE_AT_100_HZ, "publish_tf": False})),
        ("vehicle with TF", fusion("vehicle", VEHICLE_AT_100_HZ)),
        (
            "vehicle with TF on the default executor",
            fusion("vehicle", {**VEHICLE_AT_100_HZ, "executor": "default"}),
        ),
    ]:
        for what, (ours, usual, events) in zip(COSTS, costs(words), strict=True):
            yield (
                f"{name}, {what}: {ours:.2f} ms, {ours / usual:.2f}× the relay's {usual:.2f} ms; "
                f"the relay on the events executor takes {events:.2f} ms"
            )
    for name, words, dt in [
        ("car", fusion("car", {}), 0.1),
        ("vehicle", fusion("vehicle", VEHICLE), 0.1),
        ("car at 100 Hz", fusion("car", CAR_AT_100_HZ), 0.01),
    ]:
        yield f"{name}: longest gap during a redesign {longest_gap(words, dt):.2f} steps"
