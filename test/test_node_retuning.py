"""Parameter changes, through the real services."""

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from nav_msgs.msg import Odometry
from support.common import NS, saved
from support.ros import stamp


@pytest.mark.slow
def test_retuning_while_driving(ros, tmp_path):
    fast = {"use_sim_time": True, "simulator.speed": 5}
    estimates, truths = (
        ros.collect(Odometry, t) for t in ("odometry/filtered", "ground_truth/odometry")
    )
    newest = ros.diagnostics()
    fusion, _ = ros.simulation("car", fast, saved(tmp_path, "car"))
    ros.wait(lambda: len(estimates) > 100)

    for changes, reason in [
        ({"sensors.gps.R": -1.0}, "positive definite"),
        ({"sensors.gps.rate": "fast"}, "sensors.gps.rate"),
        ({"model.A": "1 0; 0 1"}, "model.A"),
        ({"model.B": "0 0; 0 1; 1 0"}, "Restart"),
        ({"sensors.gps.rat": 2}, "Did you mean sensors.gps.rate?"),
        ({"dt": 0.2}, "read-only"),
        ({"sensors.gps.topic": "other"}, "read-only"),
    ]:
        result = ros.set(changes)
        assert (result.successful, reason in result.reason) == (False, True), result.reason

    assert ros.set({"model.A": "1 0.1 0; 0 1 0; 0 0 1.1"}).successful
    ros.wait(lambda: "no sensor sees acceleration" in newest("filter").get("design_status", ""))
    assert ros.get("model.A") == "1 0.1 0.005; 0 1 0.1; 0 0 0.8"

    for rate in (2, 0.25, 0.5):
        assert ros.set({"sensors.gps.rate": rate}).successful
    ros.wait(
        lambda: (
            "N = 20" in newest("filter")["design"] and newest("filter")["design_status"] == "ready"
        )
    )
    assert ros.get("sensors.gps.rate") == 0.5

    assert ros.set({"sensors.gps.rate": 1, "design.pole_radius": 0.9}).successful
    ros.wait(
        lambda: (
            "radius 0.8999" in newest("filter")["design"] and newest("filter")["mode"] == "periodic"
        )
    )

    corners = "1 0.1 0.005; 0 1 0.1; 0 0 0.6 | 1 0.1 0.005; 0 1 0.1; 0 0 {}"
    assert "not stable" in ros.set({"model.A_corners": corners.format(1.0)}).reason
    assert ros.set({"model.A_corners": corners.format(0.97)}).successful
    ros.wait(lambda: "worst RMSE" in newest("filter")["design"])
    count = len(estimates)
    ros.wait(lambda: len(estimates) > count + 50 and newest("filter")["mode"] == "periodic")

    assert (np.diff([stamp(message) for message in estimates]) == NS // 10).all()
    truth = {stamp(message): message.pose.pose.position.x for message in truths}
    assert max(abs(m.pose.pose.position.x - truth[stamp(m)]) for m in estimates[50:-20]) < 3.5
    assert ros.set({"sensors.gps.R": 2.0}).successful
    assert fusion.stop() == 0


def test_retuning_the_vehicle(ros, tmp_path):
    newest, fusion = ros.diagnostics(), ros.fusion("vehicle", saved(tmp_path, "vehicle"))
    assert ros.set({"filter.history": 1}).successful
    ros.wait(lambda: "Retuned" in fusion.log)
    assert ros.set({"sensors.gps.rate": 5, "model.max_speed": 1.0}).successful
    ros.wait(lambda: "N = 2, 2 bands" in newest("filter").get("design", ""))
