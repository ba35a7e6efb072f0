"""Opens a recording of either kind."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from mrkf_ros.config.settings import Config
from mrkf_ros.errors import MrkfError
from mrkf_ros.recordings.bag import Bag
from mrkf_ros.recordings.bag_files import storage_files
from mrkf_ros.recordings.csv_table import CsvTable
from mrkf_ros.recordings.drive import Drive, header_unit
from mrkf_ros.sensors.sensor import Source

Recording = Bag | Drive


@contextmanager
def open_recording(path: Path, warn: Callable[[str], object]) -> Iterator[Recording]:
    """Open a bag (a folder or one file), or a folder of CSV files."""
    if not path.exists():
        raise MrkfError(f"{path} does not exist. Give a bag, or a folder of CSV files.")
    if files := storage_files(path):
        with ExitStack() as stack:
            yield Bag(path, files, stack, warn)
    elif path.is_dir() and (drive := Drive(path)).tables:
        yield drive
    else:
        raise MrkfError(
            f"{path} is not a recording. Give a .bag, .db3 or .mcap file, a ROS 2 bag folder, "
            "or a folder with one NAME.csv for each sensor."
        )


def recorded_sources(recording: Recording, config: Config) -> list[Source]:
    """Return the sources to read: every sensor, and the input u if it was recorded."""
    return [s for s in config.sources if s is not config.input or recording.has(s)]


def header_units(recording: Recording, config: Config) -> dict[str, float]:
    """Return the factor that each sensor's first column gets from its header, in a CSV drive."""
    if isinstance(recording, Bag):
        return {}
    return {
        s.name: header_unit(CsvTable(recording.tables[s.name.lower()]), s.source.kinds[0])
        for s in config.sensors
    }
