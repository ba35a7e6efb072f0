"""The node's CPU time and latency beside a bare rclpy node, and its gaps during a redesign."""

import numpy as np
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter

from benchmarks.harness import bench, fusion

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
    """Returns ms of CPU for each idle second and for each message, and the median latency."""
    with bench(words, 0.01, 100) as node:
        start = node.cpu_seconds()
        node.spin(10)
        idle = (node.cpu_seconds() - start) / 10
        node.restart_clock()
        node.drive(1500)
        start = node.cpu_seconds()
        latencies = node.drive(1500)
        return 1e3 * np.array([idle, (node.cpu_seconds() - start) / 1500, np.median(latencies)])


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
    bare = costs(["benchmarks.relay"])
    yield "bare node: idle {:.2f} ms/s, CPU {:.3f} ms a message, latency {:.3f} ms".format(*bare)
    for name, words in [
        ("car", fusion("car", CAR_AT_100_HZ)),
        ("vehicle", fusion("vehicle", {**VEHICLE_AT_100_HZ, "publish_tf": False})),
        ("vehicle with TF", fusion("vehicle", VEHICLE_AT_100_HZ)),
    ]:
        idle, cpu, latency = costs(words)
        yield (
            f"{name}: idle {idle:.2f} ms/s, CPU {cpu:.3f} ms ({cpu / bare[1]:.2f}×), "
            f"latency {latency:.3f} ms ({latency / bare[2]:.2f}×)"
        )
    for name, words, dt in [
        ("car", fusion("car", {}), 0.1),
        ("vehicle", fusion("vehicle", VEHICLE), 0.1),
        ("car at 100 Hz", fusion("car", CAR_AT_100_HZ), 0.01),
    ]:
        yield f"{name}: longest gap during a redesign {longest_gap(words, dt):.2f} steps"
