"""The services of navsat_transform_node: fromLL, fromLLArray, toLL and datum."""

import math
import time
from typing import Any

from geometry_msgs.msg import Point
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future

from mrkf_ros.errors import MrkfError
from mrkf_ros.fusion.engine import Engine
from mrkf_ros.geodesy import FARTHEST, MapFrame
from mrkf_ros.nodes.message_types import find_service
from mrkf_ros.sensors.orientation import yaw_of

# Seconds for which a learned datum waits for a second fix to bear it out.
_CONFIRMING = 2.0
# In rad. A smaller yaw is the rounding of none.
_NO_YAW = 1e-6


class Geography:
    """An answer waits for the datum. Nav2 would drive to whatever it were told meanwhile."""

    def __init__(self, node: Node, engine: Engine) -> None:
        self._node, self._engine, self._log = node, engine, node.get_logger()
        self._waiting: list[Future] = []
        self._first_seen: float | None = None
        served = [
            ("FromLL", "fromLL", self._from_ll),
            ("FromLLArray", "fromLLArray", self._from_ll_array),
            ("ToLL", "toLL", self._to_ll),
            ("SetDatum", "datum", self._datum),
        ]
        if engine.config["global_from_ll"] and node.resolve_service_name("fromLL") != "/fromLL":
            served.append(("FromLL", "/fromLL", self._from_ll))
        # In the node's own group, a waiting answer would block every other callback.
        group = ReentrantCallbackGroup()
        for type_name, name, callback in served:
            if kind := find_service(type_name):
                node.create_service(kind, name, callback, callback_group=group)

    def release(self) -> None:
        """Let the answers go, if there is a datum by now."""
        if self._waiting and self._frame() is not None:
            waiting, self._waiting = self._waiting, []
            for future in waiting:
                future.set_result(True)

    def _frame(self) -> MapFrame | None:
        projection = self._engine.projection
        if projection.frame is None:
            self._first_seen = None
            return projection.given
        self._first_seen = self._first_seen or time.monotonic()
        is_due = projection.is_confirmed or time.monotonic() - self._first_seen > _CONFIRMING
        return projection.frame if is_due else None

    async def _awaited_frame(self) -> MapFrame:
        while (frame := self._frame()) is None:
            if not self._waiting:
                self._log.info("A conversion waits for the datum, which the first fixes will give.")
            self._waiting.append(future := Future(executor=self._node.executor))
            await future
        return frame

    async def _from_ll(self, request: Any, response: Any) -> Any:
        response.map_point = self._in_map(await self._awaited_frame(), request.ll_point)
        return response

    async def _from_ll_array(self, request: Any, response: Any) -> Any:
        frame = await self._awaited_frame()
        response.map_points = [self._in_map(frame, point) for point in request.ll_points]
        return response

    async def _to_ll(self, request: Any, response: Any) -> Any:
        frame, point, answer = await self._awaited_frame(), request.map_point, response.ll_point
        answer.latitude = answer.longitude = answer.altitude = math.nan
        if math.hypot(point.x, point.y) < FARTHEST:
            answer.latitude, answer.longitude = map(float, frame.unproject(point.x, point.y))
            answer.altitude = frame.altitude + point.z
        else:
            self._log.error(f"toLL: ({point.x}, {point.y}) is off the map, so the answer is NaN.")
        return response

    def _in_map(self, frame: MapFrame, point: Any) -> Any:
        place = (point.latitude, point.longitude)
        if not (
            abs(place[0]) <= 90 and abs(place[1]) <= 360 and frame.distance_to(*place) < FARTHEST
        ):
            self._log.error(
                f"fromLL: {place} is not within {FARTHEST / 1000:.0f} km of the datum, so the "
                "answer is NaN. Give latitude and longitude in degrees."
            )
            return Point(x=math.nan, y=math.nan, z=math.nan)
        east, north = frame.project(*place)
        # A datum from the config has no altitude until the first fix.
        is_flat = self._engine.config["zero_altitude"] or self._engine.projection.frame is None
        is_flat = is_flat or not math.isfinite(point.altitude)
        return Point(x=east, y=north, z=0.0 if is_flat else point.altitude - frame.altitude)

    def _datum(self, request: Any, response: Any) -> Any:
        place, yaw = request.geo_pose.position, yaw_of(request.geo_pose.orientation)
        try:
            self._engine.set_datum(place.latitude, place.longitude, place.altitude)
        except MrkfError as error:
            self._log.error(f"A datum was ignored. {error}")
            return response
        self._log.info(f"The datum is {place.latitude}, {place.longitude}.")
        if abs(yaw) > _NO_YAW:
            self._log.warning("The datum's orientation is not used: the map is east, north and up.")
        self.release()
        return response
