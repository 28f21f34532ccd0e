"""Writing a rosbag2 with the standard library alone.

The storage is sqlite3 and the metadata is of version 5, since every ROS 2 from Humble on reads
those without a plugin. The tables are Jazzy's, which hold the message definitions too.
"""

import sqlite3
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

_SCHEMA = """
PRAGMA journal_mode = OFF;
BEGIN;
CREATE TABLE schema(schema_version INTEGER PRIMARY KEY, ros_distro TEXT NOT NULL);
CREATE TABLE metadata(
    id INTEGER PRIMARY KEY, metadata_version INTEGER NOT NULL, metadata TEXT NOT NULL);
CREATE TABLE topics(
    id INTEGER PRIMARY KEY, name TEXT NOT NULL, type TEXT NOT NULL,
    serialization_format TEXT NOT NULL, offered_qos_profiles TEXT NOT NULL,
    type_description_hash TEXT NOT NULL);
CREATE TABLE message_definitions(
    id INTEGER PRIMARY KEY, topic_type TEXT NOT NULL, encoding TEXT NOT NULL,
    encoded_message_definition TEXT NOT NULL, type_description_hash TEXT NOT NULL);
CREATE TABLE messages(
    id INTEGER PRIMARY KEY, topic_id INTEGER NOT NULL, timestamp INTEGER NOT NULL,
    data BLOB NOT NULL);
CREATE INDEX timestamp_idx ON messages (timestamp ASC);
INSERT INTO schema VALUES (4, '');
"""
_STORAGE = "incident_0.db3"
_METADATA = """\
rosbag2_bagfile_information:
  version: 5
  storage_identifier: sqlite3
  starting_time: {{nanoseconds_since_epoch: {start}}}
  duration: {{nanoseconds: {duration}}}
  message_count: {count}
  compression_format: ""
  compression_mode: ""
  relative_file_paths:
    - {storage}
  files:
    - path: {storage}
      starting_time: {{nanoseconds_since_epoch: {start}}}
      duration: {{nanoseconds: {duration}}}
      message_count: {count}
  topics_with_message_count:
"""
_TOPIC_METADATA = """\
    - topic_metadata:
        name: {topic.name}
        type: {topic.type}
        serialization_format: cdr
        offered_qos_profiles: ""
      message_count: {count}
"""


class Topic(NamedTuple):
    """A topic of a bag."""

    name: str
    type: str
    definition: str
    """The type and those that it holds, as .msg text."""


class Message(NamedTuple):
    """A serialized message, and its time of arrival in seconds."""

    time: float
    topic: str
    raw: bytes


def write_bag(folder: Path, topics: Mapping[str, Topic], messages: Sequence[Message]) -> None:
    """Fill an empty folder with a bag of at least one message. Raises OSError or sqlite3.Error."""
    ids = {name: number for number, name in enumerate(topics, 1)}
    times = []
    with closing(sqlite3.connect(folder / _STORAGE, isolation_level=None)) as database:
        database.executescript(_SCHEMA)
        for name, topic in topics.items():
            row = (ids[name], topic.name, topic.type)
            database.execute("INSERT INTO topics VALUES (?, ?, ?, 'cdr', '', '')", row)
        database.executemany(
            "INSERT INTO message_definitions VALUES (NULL, ?, 'ros2msg', ?, '')",
            {topic.type: topic.definition for topic in topics.values()}.items(),
        )
        counts: Counter[str] = Counter()
        for time, name, raw in messages:  # each insert lets the monitor's thread run
            times.append(max(round(time * 1e9), 0))
            counts[name] += 1
            values = (ids[name], times[-1], raw)
            database.execute("INSERT INTO messages VALUES (NULL, ?, ?, ?)", values)
        database.execute("COMMIT")

    span = {"start": min(times), "duration": max(times) - min(times)}
    text = _METADATA.format(storage=_STORAGE, count=len(times), **span)
    text += "".join(_TOPIC_METADATA.format(topic=t, count=counts[n]) for n, t in topics.items())
    (folder / "metadata.yaml").write_text(text, "utf-8")
