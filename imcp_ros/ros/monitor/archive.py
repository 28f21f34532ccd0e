"""The folder of incident records. A thread writes them, so that no step waits for the disk."""

import json
import re
import shutil
import sqlite3
import threading
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from queue import Full, Queue
from typing import Any

from imcp_ros.files import sync
from imcp_ros.ros.monitor.bag_writer import Message, Topic, write_bag
from imcp_ros.text import printable

_SUMMARY = "summary.json"
_RECORD_NAME = re.compile(r"\d{8}T\d{6}\.\d{3}Z_\w+")
_MOST_WAITING = 2
"""Records that may wait in memory for a slow disk."""


@dataclass(frozen=True)
class Record:
    """What is kept of an incident."""

    topics: dict[str, Topic]
    messages: list[Message]
    summary: dict[str, Any]
    """Its `time`, in UTC and to the millisecond, names the record."""


class Archive:
    """A record appears whole or not at all, and older ones make room only after that."""

    def __init__(self, folder: Path, megabytes: float, node_name: str, logger: Any) -> None:
        self._folder, self._most_bytes, self._logger = folder, megabytes * 1e6, logger
        self._owner = node_name.strip("/").replace("/", "_")
        self._draft = folder / f".{self._owner}.partial"
        self.last = ""
        """The newest record that this node wrote."""
        self.error: str | None = None
        """Why the last attempt to write failed."""
        try:
            self._start_draft()
            self._draft.rmdir()
        except OSError as error:
            self._fail(error)
        self._waiting: Queue[Record | None] = Queue(_MOST_WAITING)
        self._writer = threading.Thread(target=self._work, daemon=True)
        self._writer.start()

    def add(self, record: Record) -> None:
        """Have a record written."""
        try:
            self._waiting.put_nowait(record)
        except Full:
            self._fail("the disk is still busy with earlier records")

    def close(self) -> None:
        """Wait for the records that are not written yet."""
        self._waiting.put(None)
        self._writer.join()

    def _work(self) -> None:
        while record := self._waiting.get():
            try:
                path = self._write(record)
            except (OSError, sqlite3.Error) as error:
                shutil.rmtree(self._draft, ignore_errors=True)
                self._fail(error)
                continue
            self.last, self.error = str(path), None
            self._logger.info(printable(f"The incident is recorded in {path}."))
            with suppress(OSError):  # another monitor may be pruning the same folder
                self._prune(keep=path)

    def _fail(self, cause: object) -> None:
        self.error = (
            f"Cannot record incidents in {self._folder}: {cause}. "
            "Free some space, or change the parameter 'incident_dir'."
        )
        self._logger.warning(printable(self.error))

    def _start_draft(self) -> None:
        shutil.rmtree(self._draft, ignore_errors=True)  # what a kill left
        self._draft.mkdir(parents=True)

    def _write(self, record: Record) -> Path:
        self._start_draft()
        write_bag(self._draft, record.topics, record.messages)
        (self._draft / _SUMMARY).write_text(json.dumps(record.summary, indent=2) + "\n", "utf-8")
        for file in (*self._draft.iterdir(), self._draft):
            sync(file)
        time = re.sub(r"\+.*|[-:]", "", record.summary["time"])
        path = self._draft.rename(self._folder / f"{time}Z_{self._owner}")
        sync(self._folder)
        return path

    def _prune(self, keep: Path) -> None:
        """Remove the oldest records until all fit. Whatever else the folder holds is left alone."""
        sizes = {
            path: sum(file.stat().st_size for file in path.iterdir())
            for path in sorted(self._folder.iterdir())
            if _RECORD_NAME.fullmatch(path.name) and (path / _SUMMARY).is_file()
        }
        excess = sum(sizes.values()) - self._most_bytes
        for path, size in sizes.items():
            if excess > 0 and path != keep:
                shutil.rmtree(path.rename(self._draft))  # so that a kill leaves no half record
                excess -= size
