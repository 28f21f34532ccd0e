"""Keeping the last messages in memory, to make a record of each fault."""

import time
from collections import deque
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from rclpy.node import Node

from imcp_ros.monitor.verdict import Verdict
from imcp_ros.ros.endpoints import BOOLS
from imcp_ros.ros.interfaces import definition
from imcp_ros.ros.monitor.archive import Archive, Record
from imcp_ros.ros.monitor.bag_writer import Message, Topic
from imcp_ros.ros.monitor.feed import Feed
from imcp_ros.ros.monitor.judge import Judge
from imcp_ros.ros.monitor.settings import Settings
from imcp_ros.ros.node_clock import NodeClock
from imcp_ros.ros.reporter import Problem

_INHIBIT = "/imcp_monitor/inhibit"
_BEFORE_SECONDS, _AFTER_SECONDS = 20.0, 5.0
_SHARED_SECONDS = 40.0
"""Faults that follow each other closely share one record, for this long after the first."""
_STANDING_SECONDS = 1.0
"""An older command is dated this long before the window, so that the bag plays without a wait."""
_PAUSE_SECONDS = 0.5
"""A pause is recorded this often, so that a replay sees that it has not lapsed."""
_MOST_BYTES = 32_000_000
"""Of the messages in memory. It holds 25 s of odometry at 1 kHz."""
_BYTES_A_MESSAGE = 150
"""What Python needs for a message, beside its bytes."""


class Recorder:
    """Gets what the monitor gets, in the same order, so that a replay gives the same verdicts."""

    def __init__(self, node: Node, clock: NodeClock, settings: Settings) -> None:
        name, folder = node.get_fully_qualified_name(), Path(settings.incident_dir).expanduser()
        self.archive = Archive(folder, settings.incident_megabytes, name, node.get_logger())
        self._clock = clock
        self._robot = {"node": name, "hardware_id": settings.hardware_id}
        self._topics: dict[str, Topic] = {}
        self._window: deque[Message] = deque()
        self._bytes = 0
        self._standing: dict[str, Message | None] = {}
        """For each topic whose value stands until the next, its last message before the window."""
        self._declare(_INHIBIT, "std_msgs/msg/Bool", stands=True)
        self._standing[_INHIBIT] = Message(0.0, _INHIBIT, BOOLS[False])
        self._summary: dict[str, Any] | None = None
        """Of the incident that is being recorded."""
        self._first_fault = self._last_fault = 0.0
        self._heard_at = self._paused_at = 0.0

    def add(self, arrival: float, feed: Feed, raw: bytes) -> None:
        """Keep a message, under the name that its topic has in the quantile file."""
        name = feed.source.topic
        if name not in self._topics or self._topics[name].type != feed.type_name:
            self._declare(name, str(feed.type_name), stands=not feed.source.is_state)
        self._heard_at = time.monotonic()
        self._keep(Message(arrival, name, raw))

    def pause(self, arrival: float, paused: bool) -> None:
        """Keep the state of the pause, whether the topic or the service set it."""
        self._paused_at = time.monotonic()
        self._keep(Message(arrival, _INHIBIT, BOOLS[paused]))

    def fault(self, arrival: float, verdict: Verdict, judge: Judge) -> None:
        """A fault was confirmed by the message that came at `arrival`."""
        if self._summary is None:
            self._first_fault = arrival
            self._summary = {
                "time": datetime.now(timezone.utc).isoformat(timespec="milliseconds"),
                **self._robot,
                "calibration": judge.path,
                "topics": {feed.source.topic: feed.name for feed in judge.feeds},
                "faults": [],
            }
        self._last_fault = arrival
        described = {"reason": verdict.reason, "channels": list(verdict.suspects)}
        self._summary["faults"].append({**described, "stamp": verdict.t, "onset": verdict.onset})

    def tick(self, paused: bool) -> None:
        """Let time pass while no message comes."""
        if paused and time.monotonic() - self._paused_at > _PAUSE_SECONDS:
            self.pause(self._clock.arrival(), paused)
        if time.monotonic() - self._heard_at > _AFTER_SECONDS:  # a simulation may have stopped
            self._finish()
        self._advance(self._clock.now())

    def problem(self) -> Problem | None:
        """Why incidents are not being kept."""
        return Problem("incident", self.archive.error) if self.archive.error else None

    def close(self) -> None:
        """Write what there is of an open incident."""
        self._finish()
        self.archive.close()

    def _declare(self, name: str, type_name: str, *, stands: bool) -> None:
        """A bag's topic has one type, so the messages of an earlier type are forgotten."""
        self._topics[name] = Topic(name, type_name, definition(type_name))
        self._window = deque(message for message in self._window if message.topic != name)
        self._bytes = sum(len(message.raw) + _BYTES_A_MESSAGE for message in self._window)
        if stands:
            self._standing[name] = None

    def _advance(self, now: float) -> None:
        """End an incident whose time is up, and forget what is too old for the next."""
        if self._summary is None:
            while self._window and abs(now - self._window[0].time) > _BEFORE_SECONDS:
                self._forget_oldest()
        elif (
            abs(now - self._last_fault) > _AFTER_SECONDS
            or now - self._first_fault > _SHARED_SECONDS
        ):
            self._finish()

    def _keep(self, message: Message) -> None:
        self._advance(message.time)
        self._window.append(message)
        self._bytes += len(message.raw) + _BYTES_A_MESSAGE
        while self._bytes > _MOST_BYTES:
            # Where the whole does not fit, the time before the fault is worth more than that after.
            if self._summary and self._first_fault - self._window[0].time < _BEFORE_SECONDS:
                self._finish()
            self._forget_oldest()

    def _forget_oldest(self) -> None:
        message = self._window.popleft()
        self._bytes -= len(message.raw) + _BYTES_A_MESSAGE
        if message.topic in self._standing:
            self._standing[message.topic] = message

    def _finish(self) -> None:
        summary, self._summary = self._summary, None
        if summary is None or not self._window:
            return
        start = self._window[0].time
        standing = [
            message._replace(time=min(max(message.time, start - _STANDING_SECONDS), start))
            for message in self._standing.values()
            if message
        ]
        self.archive.add(Record(dict(self._topics), [*sorted(standing), *self._window], summary))
