"""A bag as a log: the storage files of one recording, read through the field reader."""

import shlex
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from imcp_ros.arrays import Bools, Floats, Ints
from imcp_ros.errors import ImcpError
from imcp_ros.logs.bags.definitions import Definitions
from imcp_ros.logs.bags.files import open_storage
from imcp_ros.logs.bags.sqlite import journals
from imcp_ros.logs.bags.storage import ZSTD_MAGIC, Channel, Storage, expand
from imcp_ros.logs.bags.survey import Survey
from imcp_ros.logs.base import RESTART, Log, Progress, seconds
from imcp_ros.signals.cdr.reader import FieldReader, Values
from imcp_ros.signals.cdr.schema import full_name
from imcp_ros.signals.records import Records, Topic, signal_name

_BATCH = 4096
_MAX_TIME = 2**63 - 1


class _Rows:
    """Gathers one topic's values, packing them into arrays as they come."""

    def __init__(self) -> None:
        self.batch: list[tuple[int, tuple[float, Values]]] = []
        self.failures = 0
        self.failure = ""
        self._packed: list[tuple[Ints, Floats, Floats, Bools]] = []

    def pack(self) -> None:
        if not self.batch:
            return
        times, messages = zip(*self.batch, strict=True)
        stamps, rows = zip(*messages, strict=True)
        self.batch.clear()
        values = np.array(rows, dtype=np.float64)
        present = ~np.isnan(values)
        if not present.all():
            present = np.array([[value is not None for value in row] for row in rows])
        ticks = np.array([time & _MAX_TIME for time in times], np.int64)
        self._packed.append((ticks, np.array(stamps, dtype=np.float64), values, present))

    def records(self, topic: str, fields: list[str]) -> Records | None:
        self.pack()
        if not self._packed:
            return None
        times, stamps, values, present = map(np.concatenate, zip(*self._packed, strict=True))
        # A recorder writes from several threads, so the file's order is only nearly that of time.
        steps = np.diff(times, prepend=times[0])
        order = (
            np.lexsort((times, np.cumsum(steps < -RESTART * 1e9))) if steps.min() else slice(None)
        )
        signals = tuple(signal_name(topic, field) for field in fields)
        columns = seconds(times[order]), stamps[order], values[order]
        return Records(topic, signals, *columns, present[order])


class Bag(Log):
    """A rosbag2 recording or a ROS 1 bag."""

    def __init__(
        self,
        path: Path,
        files: Sequence[Path],
        msg_paths: Sequence[str | Path],
        progress: Progress | None,
    ) -> None:
        super().__init__(
            path, [each for file in files for each in (file, *journals(file))], progress
        )
        self._definitions = Definitions(msg_paths)
        self._storages: dict[Path, Storage] = {}
        self._surveys: dict[str, Survey] = {}
        for file in files:
            try:
                self._storages[file] = open_storage(file, self)
            except ImcpError as error:
                if len(files) == 1:
                    raise
                self.warn(str(error))
            else:
                self._storages[file].survey(self._advance(file))
        self._counts = self._count_channels()
        self._report_damage()
        if not self._counts.total():
            raise ImcpError(
                " ".join(self.warnings)
                or f"{path} is empty: it holds no messages. Record again while the robot publishes."
            )
        self._channels = self._main_channels()

    @property
    def format(self) -> str:
        return next(iter(self._storages.values())).format

    @property
    def span(self) -> tuple[float, float]:
        used = [storage for storage in self._storages.values() if storage.counts.total()]
        return min(each.start for each in used) / 1e9, max(each.end for each in used) / 1e9

    def _count_channels(self) -> Counter[Channel]:
        counts: Counter[Channel] = Counter()
        for storage in self._storages.values():
            for number, channel in storage.channels.items():
                topic = "/" + channel.topic.removeprefix("/")
                channel = channel._replace(topic=topic, type=full_name(channel.type))
                storage.channels[number] = channel
                counts[channel] += storage.counts[number]
        return counts

    def _main_channels(self) -> dict[str, Channel]:
        """For each topic, the declaration with the most messages."""
        channels: dict[str, Channel] = {}
        for channel, count in self._counts.most_common():
            main = channels.setdefault(channel.topic, channel)
            if count and main.type != channel.type:
                self.warn(
                    f"{self.path}: {main.topic} is read as {main.type}. Its {count:,} messages "
                    f"of the type {channel.type} are left out."
                )
        return dict(sorted(channels.items()))

    def _is_main(self, channel: Channel) -> bool:
        return channel.type == self._channels[channel.topic].type

    def _report_damage(self) -> None:
        for file, storage in self._storages.items():
            if storage.altered and not storage.damaged:
                self.warn(
                    f"{file} is damaged: it does not match its checksum (CRC), so any value in it "
                    "may be wrong. Copy it from the robot again."
                )
            if storage.damaged:
                command = storage.remedy.format(shlex.quote(str(file).removesuffix(".zstd")))
                unpack = "Unpack it with `zstd -d`. Then " if file.suffix == ".zstd" else ""
                outcome = (
                    f"Its intact part is read. {unpack}`{command}` may recover more."
                    if any(storage.counts[number] for number in storage.channels)
                    else f"No message in it can be read. {unpack}`{command}` may recover some."
                )
                self.warn(f"{file} is cut short or damaged. {outcome}")

    def _numbers(self, storage: Storage, topics: Sequence[str]) -> Iterator[tuple[int, Channel]]:
        for number, channel in storage.channels.items():
            if channel.topic in topics and storage.counts[number] and self._is_main(channel):
                yield number, channel

    def _describe(self) -> list[Topic]:
        counts: Counter[str] = Counter()
        for channel, count in self._counts.items():
            counts[channel.topic] += count if self._is_main(channel) else 0
        problems = {}
        for name in filter(counts.get, self._channels):
            try:
                self._surveys[name] = Survey(self._channels[name], self._definitions)
            except ImcpError as error:
                problems[name] = str(error)
        for file in self._storages:
            self._sample(file)
        self._report_damage()

        topics = []
        for name, channel in self._channels.items():
            survey = self._surveys.get(name)
            fields = survey.fields if survey else {}
            problem = survey.problem if survey else problems.get(name)
            self._aliases[name] = {c: field for field, c in reversed(fields.items()) if c != field}
            topics.append(Topic(name, channel.type or None, counts[name], tuple(fields), problem))
        return topics

    def _sample(self, file: Path) -> None:
        storage, surveys = self._storages[file], self._surveys
        unfinished = [name for name, survey in surveys.items() if survey.remaining > 0]
        waiting = {
            number: surveys[channel.topic] for number, channel in self._numbers(storage, unfinished)
        }
        left = storage.counts.copy()
        for number, _, raw in storage.messages(waiting, self._advance(file)) if waiting else ():
            if survey := waiting.get(number):
                survey.add(expand(raw, "zstd") if raw[:4] == ZSTD_MAGIC else raw)
                left[number] -= 1
                if survey.remaining <= 0 or not left[number]:
                    del waiting[number]
                if not waiting:
                    break

    def _read(self, wanted: dict[str, list[str]]) -> list[Records]:
        gathered = {topic: _Rows() for topic in wanted}
        readers: dict[Channel, FieldReader] = {}
        for file, storage in self._storages.items():
            routes = {}
            for number, channel in self._numbers(storage, list(wanted)):
                if not self._surveys[channel.topic].embedded:
                    channel = channel._replace(definition="")
                if channel not in readers:
                    readers[channel] = self._definitions.reader(channel, wanted[channel.topic])
                routes[number] = readers[channel].read, gathered[channel.topic]
            for number, time, raw in (
                storage.messages(routes, self._advance(file)) if routes else ()
            ):
                read, rows = routes[number]
                try:
                    message = read(expand(raw, "zstd") if raw[:4] == ZSTD_MAGIC else raw)
                except ImcpError as error:
                    rows.failures, rows.failure = rows.failures + 1, str(error)
                    continue
                rows.batch.append((time, message))
                if len(rows.batch) >= _BATCH:
                    rows.pack()
        self._mixed_frames |= {
            c.topic: r.mixed_frames for c, r in readers.items() if r.mixed_frames
        }
        self._report_damage()
        return [self._finish(topic, wanted[topic], rows) for topic, rows in gathered.items()]

    def _finish(self, topic: str, fields: list[str], rows: _Rows) -> Records:
        records = rows.records(topic, fields)
        if records is None:
            raise ImcpError(f"{self.path}: no message of {topic} can be read. {rows.failure}")
        if rows.failures:
            self.warn(f"{self.path}: {rows.failures:,} left out of {topic}. {rows.failure}")
        if misfit := self._surveys[topic].misfit:
            self.warn(
                f"{self.path}: the messages of {topic} are {misfit} bytes longer than "
                f"the definition of {self._channels[topic].type}, so the values may be wrong. "
                "Name the definition that the robot used with --msg."
            )
        return records
