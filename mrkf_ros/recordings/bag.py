"""ROS 1 and ROS 2 bags, streamed through rosbags."""

import heapq
import tempfile
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

from mrkf_ros.errors import MrkfError
from mrkf_ros.recordings.bag_files import readable, unpacked
from mrkf_ros.recordings.cdr import reader_of
from mrkf_ros.recordings.definitions import standard_store
from mrkf_ros.recordings.messages import Decoder, make_decoder
from mrkf_ros.sensors.measurement import Measurement
from mrkf_ros.sensors.sensor import Source

_ROS2_HEADER = "builtin_interfaces/Time stamp\nstring frame_id"


class Topic(NamedTuple):
    """A topic's type and number of messages, and the bag's own definition of the type.

    A latched one was offered to late subscribers too.
    """

    type: str
    messages: int
    definition: Any
    is_latched: bool


class Bag:
    """Its messages come in order of arrival. `stack` owns the open files."""

    def __init__(
        self, path: Path, files: list[Path], stack: ExitStack, warn: Callable[[str], object]
    ) -> None:
        from rosbags import rosbag1, rosbag2, serde

        self._damage = (serde.SerdeError, ValueError, AssertionError)
        self.path, self._files = path, files
        self._ros1 = files[0].suffix == ".bag"
        self._readers: list[Any] = []
        self._stores: dict[tuple[str, bool], Any] = {}
        self.topics: dict[str, Topic] = {}
        for file in files:
            if file != files[0] and not file.stat().st_size:
                warn(f"{file} is empty, and is skipped.")
                continue
            with _blaming(file):
                copy = readable(
                    file, Path(stack.enter_context(tempfile.TemporaryDirectory())), warn
                )
                reader: Any = rosbag1.Reader(copy) if self._ros1 else rosbag2.Reader(copy)
                self._readers.append(stack.enter_context(reader))
            for connection in reader.connections:
                name = _absolute(connection.topic)
                count = connection.msgcount + (
                    self.topics[name].messages if name in self.topics else 0
                )
                latched = name.endswith("/tf_static") or _is_latched(connection.ext)
                self.topics[name] = Topic(connection.msgtype, count, connection.msgdef, latched)
        self._quick = {name: reader_of(t.type, ros1=self._ros1) for name, t in self.topics.items()}

    def inputs(self, sources: Sequence[Source]) -> list[Path]:
        """Return the files that an output must not replace."""
        return [self.path, *self._files, self._files[0].with_name("metadata.yaml")]

    def has(self, source: Source) -> bool:
        """Whether the source's topic is there."""
        return bool(self._matches(source))

    def topic_of(self, source: Source) -> str:
        """Return the recorded topic of a source. A relative name may lie in any one namespace."""
        matches = self._matches(source)
        if len(matches) != 1:
            present = ", ".join(
                f"{name} ({t.type}, {t.messages})" for name, t in self.topics.items()
            )
            raise MrkfError(
                f"{self.path} has {'several topics' if matches else 'no messages'} for "
                f"{source.topic}. Set {source.key}.topic to one of: {present or '(it has none)'}. "
                "mrkf inspect -o writes a config that fits."
            )
        found = self.topics[matches[0]].type
        if source.type not in (None, found):
            raise MrkfError(
                f"{matches[0]} in {self.path} is a {found}. Set {source.key}.type to that."
            )
        return matches[0]

    def raw_messages(self, topics: Collection[str]) -> Iterator[tuple[str, int, bytes]]:
        """Yield topic, time of receipt and serialised message, reading these topics alone."""
        streams = [self._read(reader, topics) for reader in self._readers]
        with _blaming(self.path):
            yield from heapq.merge(*streams, key=itemgetter(1))

    def decode(self, topic: str, data: bytes) -> Any:
        """Return a message, or None if its bytes are damaged."""
        if (reader := self._quick[topic]) and (message := reader.read(data)):
            return message
        store, name = self._store(topic), self.topics[topic].type
        try:
            return (store.deserialize_ros1 if self._ros1 else store.deserialize_cdr)(data, name)
        except self._damage:
            return None

    def decoded(self, topic: str) -> Iterator[Any]:
        """Yield a topic's messages that are not damaged."""
        messages = (self.decode(topic, data) for _, _, data in self.raw_messages([topic]))
        return (message for message in messages if message is not None)

    def as_cdr(self, topic: str, data: bytes) -> bytes:
        """Return a message in ROS 2's wire format."""
        if not self._ros1:
            return bytes(data)
        with _blaming(self.path):
            store = self._store(topic, ros2_header=True)
            return bytes(store.ros1_to_cdr(data, self.topics[topic].type))

    def measurements(self, sources: Sequence[Source]) -> tuple[int, Iterator[Measurement]]:
        """Check the topics, and return how many samples there are and a stream of them."""
        users: dict[str, list[Source]] = {}
        for source in sources:
            users.setdefault(self.topic_of(source), []).append(source)
        count = sum(self.topics[topic].messages * len(users[topic]) for topic in users)
        return count, self._measurements(users)

    def _measurements(self, users: dict[str, list[Source]]) -> Iterator[Measurement]:
        decoders: dict[str, list[Decoder]] = {}
        for topic, receipt, data in self.raw_messages(users):
            if (message := self.decode(topic, data)) is None:
                yield from (Measurement(source.name, receipt, ()) for source in users[topic])
                continue
            if topic not in decoders:
                decoders[topic] = [
                    make_decoder(s, self.topics[topic].type, message) for s in users[topic]
                ]
            for decode in decoders[topic]:
                yield decode(message, receipt)

    def _matches(self, source: Source) -> list[str]:
        wanted = _absolute(source.topic.removeprefix("~"))
        filled = [name for name, topic in self.topics.items() if topic.messages]
        if wanted in filled or source.topic.startswith("/"):
            return [wanted] * (wanted in filled)
        return [name for name in filled if name.endswith(wanted)]

    def _read(self, reader: Any, topics: Collection[str]) -> Iterator[tuple[str, int, bytes]]:
        names = {
            c.id: _absolute(c.topic) for c in reader.connections if _absolute(c.topic) in topics
        }
        if not names:
            return
        read = reader.messages
        if not self._ros1 and getattr(reader.storage, "chunks", None) == []:
            # An mcap without an index may be slightly out of order, which messages() refuses.
            read = reader.storage.messages_scan
        for connection, receipt, data in read([c for c in reader.connections if c.id in names]):
            yield names[connection.id], receipt, data if self._ros1 else unpacked(data)

    def _store(self, topic: str, *, ros2_header: bool = False) -> Any:
        """Return a type store for one topic, so that another's odd definition does no harm."""
        key = (topic, ros2_header)
        if key not in self._stores:
            self._stores[key] = _type_store(self.path, topic, self.topics[topic], ros2_header)
        return self._stores[key]


def _type_store(path: Path, name: str, topic: Topic, ros2_header: bool) -> Any:
    from rosbags import typesys

    text, kind = topic.definition.data, topic.definition.format.name
    store = typesys.get_typestore(typesys.Stores.EMPTY)
    try:
        if kind == "MSG":
            types = typesys.get_types_from_msg(text, topic.type)
            if ros2_header:
                types.update(typesys.get_types_from_msg(_ROS2_HEADER, "std_msgs/msg/Header"))
            store.register(types)
        for part in text.split("=" * 80 + "\n") if kind == "IDL" else ():
            if idl := part.partition("\n")[2] if part.startswith("IDL: ") else part:
                store.register(typesys.get_types_from_idl(idl))
        store.get_msgdef(topic.type)
    except (typesys.TypesysError, KeyError):
        store = standard_store()
    if topic.type not in store.types:
        raise MrkfError(
            f"{path} has no definition of {topic.type}, the type of {name}. "
            "Record it as mcap, which stores definitions, or play the bag to the live node."
        )
    return store


def _is_latched(details: Any) -> bool:
    offers = getattr(details, "offered_qos_profiles", ())
    durable = [offer.durability.name == "TRANSIENT_LOCAL" for offer in offers]
    return bool(getattr(details, "latching", None) or (durable and all(durable)))


def _absolute(topic: str) -> str:
    return "/" + topic.lstrip("/")


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Damaged files make the readers raise almost anything."""
    try:
        yield
    except Exception as error:
        raise MrkfError(
            f"Cannot read {path}: {str(error) or type(error).__name__}. If it is a damaged bag, "
            "try rosbag reindex (ROS 1), mcap recover, or sqlite3's .recover."
        ) from None
