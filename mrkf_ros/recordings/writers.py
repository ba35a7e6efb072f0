"""Writes estimates to a CSV file, a track or a ROS 2 bag, all or nothing."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from itertools import groupby
from pathlib import Path

import numpy as np

from mrkf_ros.config.settings import Config
from mrkf_ros.errors import MrkfError
from mrkf_ros.files import atomic_output
from mrkf_ros.fusion.estimate import Estimate, map_point
from mrkf_ros.recordings.new_bag import BAG_ENDINGS, blank_message, check_bag_is_new, new_bag
from mrkf_ros.recordings.outputs import Outputs
from mrkf_ros.recordings.tracks import TRACKS, Point, breaks
from mrkf_ros.sensors.fields import fits_header
from mrkf_ros.sensors.measurement import NS

Write = Callable[[Estimate], None]
_BATCH = 1000


def open_writer(path: Path, config: Config) -> AbstractContextManager[Write]:
    """Return the writer that a name calls for. Without an ending it is a bag folder."""
    if path.suffix.lower() == ".csv":
        return _csv_writer(path, config)
    if path.suffix.lower() in TRACKS:
        return _track_writer(path, config)
    if path.suffix in BAG_ENDINGS:
        check_bag_is_new(path)
        return _bag_writer(path, config)
    raise MrkfError(
        f"{path}: end the name with .csv, .geojson, .gpx, .mcap or .db3, or with nothing for a "
        "bag folder."
    )


def geodetic_columns(estimates: list[Estimate]) -> list[tuple[float, float] | None]:
    """Return latitude and longitude of many estimates, far faster than one by one."""
    result: list[tuple[float, float] | None] = []
    for frame, group in groupby(map(map_point, estimates), lambda p: p[0] if p else None):
        places = list(group)
        if frame is None:
            result += [None] * len(places)
            continue
        east, north = np.array([place[1:] for place in places if place]).T
        latitudes, longitudes = np.reshape(frame.unproject(east, north), (2, -1)).tolist()
        result += zip(latitudes, longitudes, strict=True)
    return result


def _columns(states: tuple[str, ...]) -> tuple[str, str]:
    """Return the header and the format of these states' values and standard deviations."""
    names = "".join(f",{state}{suffix}" for suffix in ("", "_std") for state in states)
    return names, ",%.10g" * len(states) + ",%.5g" * len(states)


@contextmanager
def _csv_writer(path: Path, config: Config) -> Iterator[Write]:
    # States that a config adds go last, so that every other column keeps its place.
    fixed, placed = config.model.fixed_states, "x" in config.indices
    (names, numbers), (more_names, more_numbers) = map(
        _columns, (config.states[:fixed], config.states[fixed:])
    )
    header = f"t{names}{',latitude,longitude' * placed},periodic{more_names}\n"
    with atomic_output(path) as scratch, scratch.open("w", encoding="utf-8") as file:

        def row(estimate: Estimate, place: tuple[float, float] | None) -> None:
            seconds, nanoseconds = divmod(abs(estimate.stamp_ns), NS)
            where = f",{place[0]:.9f},{place[1]:.9f}" if place else ",," * placed
            state, std = estimate.state, estimate.std
            file.write(
                f"{'-' * (estimate.stamp_ns < 0)}{seconds}.{nanoseconds:09d}"
                f"{numbers % (*state[:fixed], *std[:fixed])}"
                f"{where},{estimate.mode == 'periodic':d}"
                f"{more_numbers % (*state[fixed:], *std[fixed:])}\n"
            )

        file.write(header)
        with _in_batches(row) as write:
            yield write


@contextmanager
def _track_writer(path: Path, config: Config) -> Iterator[Write]:
    with atomic_output(path) as scratch, scratch.open("w", encoding="utf-8") as file:
        track = TRACKS[path.suffix.lower()](file)
        previous: Point | None = None

        def add(estimate: Estimate, place: tuple[float, float] | None) -> None:
            nonlocal previous
            if place:
                point = (estimate.stamp_ns, *place)
                if breaks(previous, point, config.dt):
                    track.begin(point)
                track.add(previous := point)

        with _in_batches(add) as write:
            yield write
        if previous is None:
            raise MrkfError(f"{path}: a track needs fixes with latitude and longitude. Write CSV.")
        track.close()


@contextmanager
def _in_batches(use: Callable[[Estimate, tuple[float, float] | None], None]) -> Iterator[Write]:
    """Give each estimate to `use`, with its latitude and longitude."""
    batch: list[Estimate] = []

    def flush() -> None:
        for estimate, place in zip(batch, geodetic_columns(batch), strict=True):
            use(estimate, place)
        batch.clear()

    def write(estimate: Estimate) -> None:
        batch.append(estimate)
        if len(batch) >= _BATCH:
            flush()

    yield write
    flush()


@contextmanager
def _bag_writer(path: Path, config: Config) -> Iterator[Write]:
    from rosbags.typesys import Stores, get_typestore

    store = get_typestore(Stores.ROS2_HUMBLE)
    with new_bag(path) as bag:
        channels = [
            (
                output,
                bag.add_connection(f"/{output.topic}", output.type, typestore=store),
                blank_message(store, output.type),
            )
            for output in Outputs(config, np.array).topics
        ]

        def write(estimate: Estimate) -> None:
            if not fits_header(estimate.stamp_ns):
                raise MrkfError(
                    f"{path}: a bag cannot hold the time {estimate.stamp_ns / NS:g} s. Write CSV."
                )
            for output, connection, message in channels:
                if output.fill(message, estimate):
                    data = store.serialize_cdr(message, output.type)
                    bag.write(connection, estimate.stamp_ns, data)

        yield write
