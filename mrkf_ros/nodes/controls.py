"""The controls of ekf_node: set_pose, toggle, enable and reset."""

from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node
from rclpy.qos import QoSProfile
from std_srvs.srv import Empty

from mrkf_ros.errors import MrkfError
from mrkf_ros.fusion.engine import Engine
from mrkf_ros.nodes import endpoints
from mrkf_ros.nodes.message_types import find_service
from mrkf_ros.nodes.pose_output import PoseOutput
from mrkf_ros.sensors.orientation import yaw_of
from mrkf_ros.sensors.static_tree import frame_name

_PLANAR_AXES = np.ix_([0, 1, 5], [0, 1, 5])


class Controls:
    """Says whether messages are to be fused."""

    def __init__(self, node: Node, engine: Engine, pose: PoseOutput | None) -> None:
        self._engine, self._pose, self._log = engine, pose, node.get_logger()
        self._is_enabled, self._is_on = not engine.config["disabled_at_startup"], True
        node.create_service(Empty, "reset", self._on_reset)
        node.create_service(Empty, "enable", self._on_enable)
        if toggle := find_service("ToggleFilterProcessing"):
            node.create_service(toggle, "toggle", self._on_toggle)
        if not engine.config.model.ground:
            return
        # RViz publishes its 2D Pose Estimate on the second, for whoever owns the map.
        for topic in ("set_pose",) if engine.config.is_local else ("set_pose", "initialpose"):
            endpoints.subscription(
                node, PoseWithCovarianceStamped, topic, self._set_pose, QoSProfile(depth=1)
            )
        if set_pose := find_service("SetPose"):
            node.create_service(set_pose, "set_pose", self._on_set_pose)

    @property
    def pause(self) -> str:
        """Why messages are not fused, or nothing while they are."""
        if not self._is_enabled:
            return "disabled until the enable service is called"
        return "" if self._is_on else "toggled off"

    def _on_reset(self, request: Any, response: Any) -> Any:
        self._engine.reset("the reset service was called")
        return response

    def _on_enable(self, request: Any, response: Any) -> Any:
        self._log.info("Enabled already." if self._is_enabled else "Enabled.")
        self._is_enabled = True
        return response

    def _on_toggle(self, request: Any, response: Any) -> Any:
        # As in robot_localization, the status says whether anything has changed.
        response.status = request.on != self._is_on
        if response.status:
            self._is_on = request.on
            if self._pose:
                self._pose.hold(is_held=not request.on)
            self._log.info(f"Toggled {'on' if request.on else 'off'}.")
        return response

    def _on_set_pose(self, request: Any, response: Any) -> Any:
        self._set_pose(request.pose)
        return response

    def _set_pose(self, message: Any) -> None:
        pose, frame = message.pose.pose, self._pose.frames.world if self._pose else ""
        try:
            if frame_name(message.header.frame_id) not in ("", frame):
                raise MrkfError(
                    f"It is in the frame {message.header.frame_id}. Give it in {frame}."
                )
            covariance = np.reshape(message.pose.covariance, (6, 6))[_PLANAR_AXES]
            self._engine.set_pose(
                (pose.position.x, pose.position.y, yaw_of(pose.orientation)), covariance
            )
            if self._engine.projection.frame is None and not self._engine.config.is_local:
                self._log.warning(
                    "set_pose came before any fix. The first fix will replace its position, "
                    "and keep its heading."
                )
        except MrkfError as error:
            self._log.error(f"A pose on set_pose was ignored. {error}")
