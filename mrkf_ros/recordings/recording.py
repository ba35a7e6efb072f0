"""Opens a recording of either kind."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from mrkf_ros.config.settings import Config
from mrkf_ros.errors import MrkfError
from mrkf_ros.parameters.parameter import Values
from mrkf_ros.recordings import signals
from mrkf_ros.recordings.bag import Bag
from mrkf_ros.recordings.bag_files import storage_files
from mrkf_ros.recordings.drive import Drive, is_output
from mrkf_ros.recordings.table_clock import TimeHint
from mrkf_ros.recordings.table_samples import header_unit
from mrkf_ros.sensors.fields import IMU, ODOMETRY
from mrkf_ros.sensors.sensor import Source

Recording = Bag | Drive


@contextmanager
def open_recording(
    path: Path, warn: Callable[[str], object], values: Values | None = None
) -> Iterator[Recording]:
    """Open a bag or a drive: a folder, or one file. `values` may say how tables hold their time."""
    if not path.exists():
        raise MrkfError(f"{path} does not exist. Give a bag, a table, or a folder of tables.")
    if files := storage_files(path):
        with ExitStack() as stack:
            yield Bag(path, files, stack, warn)
        return
    drive = Drive(
        path, TimeHint(*(values[f"table.time_{n}"] for n in ("column", "unit")) if values else ())
    )
    if not (drive.tables or (drive.named and path.is_dir())):
        raise MrkfError(
            f"{path} is not a recording. Give a .bag, .db3 or .mcap file, a ROS 2 bag folder, a "
            f"table or an NMEA log, or a folder of those. {next(iter(drive.problems.values()), '')}"
        )
    yield drive


def recorded_sources(recording: Recording, config: Config) -> list[Source]:
    """Return the sources to read: every sensor, and the input u if it was recorded."""
    return [s for s in config.sources if s is not config.input or recording.has(s)]


def header_units(recording: Recording, config: Config) -> dict[str, float]:
    """Return the factor that each sensor's first column gets from its header, in a CSV drive."""
    if isinstance(recording, Bag):
        return {}
    return {
        s.name: header_unit(recording.table_of(s.read), s.source.kinds[0]) for s in config.sensors
    }


def doubts(recording: Recording, sources: list[Source]) -> list[str]:
    """Return what had to be guessed to read these sources."""
    tables = [] if isinstance(recording, Bag) else map(recording.table_of, sources)
    return list({f"{t.label}: {d}.": None for t in tables for d in (t.doubt, t.clock.doubt) if d})


def unused_motion(recording: Recording, config: Config) -> list[str]:
    """Return a sentence on a speed or a turn that was recorded, and that a vehicle does without."""
    if isinstance(recording, Bag):
        types = {IMU: signals.IMU, ODOMETRY: signals.WHEELS}
        held = [(name, types.get(t.type)) for name, t in recording.topics.items() if t.messages]
    else:
        moving = (t for t in recording.tables if not is_output(t) and t.has_rates)
        held = [(table.label, table.device) for table in moving]
    measured = {quantity for sensor in config.sensors for quantity in sensor.source.quantities}
    needs = {signals.WHEELS: ("vx", "a speed"), signals.IMU: ("yaw_rate", "a gyro")}
    return [
        f"{label} seems to hold {needs[device][1]}, and the config has none: mrkf inspect -o adds "
        "it, or says why not."
        for label, device in held
        if config.model.ground and device in needs and needs[device][0] not in measured
        if not signals.DERIVED.search(label.lower())
    ]
