"""The services of navsat_transform_node: fromLL, fromLLArray, toLL and datum."""

import cmath
import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import Point
from rclpy.node import Node

from mrkf_ros.errors import MrkfError
from mrkf_ros.fusion.engine import Engine
from mrkf_ros.geodesy import FARTHEST, MapFrame
from mrkf_ros.nodes.message_types import find_service
from mrkf_ros.sensors.orientation import yaw_of

# Seconds for which a learned datum waits for a second fix to bear it out.
_CONFIRMING = 2.0
# In rad. A smaller yaw is the rounding of none.
_NO_YAW = 1e-6
# Bounds the memory. Whoever sent the oldest of so many requests has given up.
_MOST_WAITING = 10_000
# Fills in the response to a request.
Answer = Callable[[MapFrame, Any, Any], None]


class Geography:
    """An answer waits for the datum. Nav2 would drive to whatever it were told meanwhile."""

    def __init__(self, node: Node, engine: Engine) -> None:
        self._node, self._engine, self._log = node, engine, node.get_logger()
        self._waiting: deque[tuple[Answer, Any, Any, Callable[[Any], None]]] = deque(
            maxlen=_MOST_WAITING
        )
        self._first_seen: float | None = None
        served = [
            ("FromLL", "fromLL", self._from_ll),
            ("FromLLArray", "fromLLArray", self._from_ll_array),
            ("ToLL", "toLL", self._to_ll),
        ]
        if engine.config["global_from_ll"] and node.resolve_service_name("fromLL") != "/fromLL":
            served.append(("FromLL", "/fromLL", self._from_ll))
        for type_name, name, answer in served:
            if kind := find_service(type_name):
                self._serve(kind, name, answer)
        if kind := find_service("SetDatum"):
            node.create_service(kind, "datum", self._datum)

    def release(self) -> None:
        """Answer the requests, if there is a datum by now."""
        while self._waiting and (frame := self._frame()) is not None:
            answer, request, response, send = self._waiting.popleft()
            answer(frame, request, response)
            send(response)

    def _serve(self, kind: Any, name: str, answer: Answer) -> None:
        """An executor passes what the callback returns to send_response, which here holds it back.

        A coroutine would do the same, but the executor runs only when a request has come.
        """
        service: Any = self._node.create_service(kind, name, lambda *both: both)
        send = service.send_response

        def hold(both: tuple[Any, Any], header: Any) -> None:
            if not self._waiting and self._frame() is None:
                self._log.info("A conversion waits for the datum, which the first fixes will give.")
            self._waiting.append((answer, *both, lambda response: send(response, header)))
            self.release()

        service.send_response = hold

    def _frame(self) -> MapFrame | None:
        projection = self._engine.projection
        if projection.frame is None:
            self._first_seen = None
            return projection.given
        self._first_seen = self._first_seen or time.monotonic()
        is_due = projection.is_confirmed or time.monotonic() - self._first_seen > _CONFIRMING
        return projection.frame if is_due else None

    def _from_ll(self, frame: MapFrame, request: Any, response: Any) -> None:
        response.map_point = self._in_map(frame, request.ll_point)

    def _from_ll_array(self, frame: MapFrame, request: Any, response: Any) -> None:
        response.map_points = [self._in_map(frame, point) for point in request.ll_points]

    def _to_ll(self, frame: MapFrame, request: Any, response: Any) -> None:
        point, answer = request.map_point, response.ll_point
        answer.latitude = answer.longitude = answer.altitude = math.nan
        if math.hypot(point.x, point.y) < FARTHEST:
            answer.latitude, answer.longitude = map(float, frame.unproject(point.x, point.y))
            answer.altitude = frame.altitude + point.z
        else:
            self._log.error(f"toLL: ({point.x}, {point.y}) is off the map, so the answer is NaN.")

    def _in_map(self, frame: MapFrame, point: Any) -> Any:
        place = (point.latitude, point.longitude)
        is_place = abs(place[0]) <= 90 and abs(place[1]) <= 360
        if not (is_place and frame.distance_to(*place) < FARTHEST):
            self._log.error(
                f"fromLL: {place} is not within {FARTHEST / 1000:.0f} km of the datum, so the "
                "answer is a point that far off. Give latitude and then longitude, in degrees."
            )
            # The service cannot fail, and NaN crashes planners. They refuse a goal off their map.
            bearing = cmath.phase(complex(*frame.project(*place))) if is_place else 0.0
            return Point(x=FARTHEST * math.cos(bearing), y=FARTHEST * math.sin(bearing))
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
