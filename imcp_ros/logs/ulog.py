"""A PX4 log, read with pyulog."""

import io
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from imcp_ros.arrays import Floats
from imcp_ros.errors import ImcpError
from imcp_ros.logs.base import Log, Progress, extent, optional_library, seconds
from imcp_ros.logs.disk import parsing
from imcp_ros.signals.records import Records, Topic

MAGIC = b"ULog\x01\x12\x35"
_FILE_HEADER, _MESSAGE_HEADER = 16, 3
"""Bytes. A message's header starts with the length of its body."""


def _ends_whole(path: Path) -> bool:
    """Whether the last message ends with the file. pyulog passes over a cut one in silence."""
    data, at = path.read_bytes(), _FILE_HEADER
    while at + _MESSAGE_HEADER <= len(data):
        at += _MESSAGE_HEADER + data[at] + 256 * data[at + 1]
    return at == len(data)


class ULog(Log):
    """A topic's later instances end in _1, _2 and so on. pyulog holds the whole file in memory."""

    format = "PX4 ULog"

    def __init__(self, path: Path, progress: Progress | None) -> None:
        super().__init__(path, [path], progress)
        pyulog = optional_library("pyulog", path, "export it with `ulog2csv`")
        with parsing(path), redirect_stdout(io.StringIO()):  # where it prints its remarks
            log = pyulog.ULog(str(path))
        self._data: dict[str, dict[str, Any]] = {
            f"/{each.name}" + f"_{each.multi_id}" * bool(each.multi_id): each.data
            for each in log.data_list
            if len(each.data.get("timestamp", ()))
        }
        if not self._data:
            raise ImcpError(f"{path} holds no messages. It is empty, or cut short near its start.")
        if log.file_corruption or not _ends_whole(path):
            self.warn(f"{path} is cut short or damaged. Its intact part is read.")
        series = [self._stamps(topic) for topic in self._data]
        recent = [times[times >= log.start_timestamp / 1e6] for times in series]
        self._span = extent([times for times in recent if len(times) > 2] or series)
        self._advance(path)(1.0)

    @property
    def span(self) -> tuple[float, float]:
        return self._span

    def _stamps(self, topic: str) -> Floats:
        return seconds(self._data[topic]["timestamp"].astype(np.int64), 10**6)

    def _arrival(self, topic: str) -> Floats:
        """A message with a zero or stale stamp is taken to come with the one before it."""
        times = self._stamps(topic)
        inside = (times >= self._span[0]) & (times <= self._span[1])
        if inside.mean() < 0.5:
            self.warn(f"{self.path}: most stamps of {topic} are zero or stale. Leave it out.")
        last = np.maximum.accumulate(np.where(inside, np.arange(len(times)), -1))
        return np.where(last < 0, self._span[0], times[last])

    def _describe(self) -> list[Topic]:
        topics = []
        for name, data in sorted(self._data.items()):
            fields = tuple(f for f in data if f != "timestamp" and "_padding" not in f)
            topics.append(Topic(name, None, len(data["timestamp"]), fields))
        return topics

    def _read(self, wanted: dict[str, list[str]]) -> list[Records]:
        found = []
        for topic, fields in wanted.items():
            data = self._data[topic]
            times = self._arrival(topic)
            values = np.column_stack([data[field].astype(np.float64) for field in fields])
            found.append(Records(topic, tuple(fields), times, np.zeros(len(times)), values))
        return found
