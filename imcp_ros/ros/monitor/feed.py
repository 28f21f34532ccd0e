"""One monitored topic: finding its name and type, reading it, and saying why it is silent."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.validate_topic_name import validate_topic_name

from imcp_ros.errors import ImcpError
from imcp_ros.ros.endpoints import Queue
from imcp_ros.ros.interfaces import PLAIN_CDR, as_plain_cdr, field_reader, message_class
from imcp_ros.ros.reporter import Problem
from imcp_ros.signals.cdr.reader import FieldReader, Values
from imcp_ros.signals.frames import mixed_sources
from imcp_ros.signals.topics import relative_names
from imcp_ros.signals.wiring import Source

_QUIET_SECONDS = 0.3
"""After this silence the graph is asked whether the topic now has another type."""


class Reading(NamedTuple):
    """A message, as the aligner and the recorder take it."""

    raw: bytes
    stamp: float
    values: Values


def _check_name(topic: str) -> None:
    if not topic:
        raise ImcpError(
            "The quantile file was made from columns that name no topic, so there is nothing to "
            "subscribe to. Calibrate from a bag, or name the channels like signals, as in "
            "/odom/twist/twist/linear/x."
        )
    try:
        validate_topic_name(topic.lstrip("/"))
    except InvalidTopicNameException as error:
        raise ImcpError(
            f"The quantile file names the topic '{topic}', which ROS 2 does not allow. "
            "Rename it in the log, and calibrate again."
        ) from error


def _candidates(node: Node, topic: str, others: Sequence[str]) -> dict[str, str]:
    """The full and the relative names under which a topic may be found, the likeliest first."""
    namespace = node.get_namespace()
    own, *shortened = relative_names(topic, namespace)
    taken = {name for other in others for name in relative_names(other, namespace)}
    found = {}
    for relative in [own, *(name for name in shortened if name not in taken)]:
        full = node.resolve_topic_name(relative)
        if full != node.resolve_topic_name(relative, only_expand=True):
            return {full: relative}  # a remapping settles it
        found[full] = relative
    return found


class Feed(Queue):
    """A source of the quantile file. Making one checks it; `connect` subscribes."""

    def __init__(self, node: Node, source: Source, qos: QoSProfile, others: Sequence[str]) -> None:
        """`others` are the file's other topics, for which this one must not be mistaken."""
        super().__init__(node, qos)
        _check_name(source.topic)
        self.source = source
        self._names = _candidates(node, source.topic, others)
        self.name = self._likeliest = next(iter(self._names))
        self.type_name = source.type
        self.last: Reading | None = None
        self.last_arrival = self.heard_at = 0.0
        self._unreadable: str | None = None
        self._mismatch: str | None = None
        self._rivals = 0
        """How many publishers there were, when their frames were found to take turns."""
        self._reader: FieldReader
        if source.type:
            self._reader = field_reader(source.type, source.fields)

    def connect(self) -> None:
        """Subscribe, and follow the publishers to another name or to another type that serves."""
        if self.source.is_state and self.type_name:
            self._watch_frames(self.type_name)
        if self._heard() and self.name == self._likeliest:
            return
        before = self.name, self.type_name
        for name in self._names:
            if publishers := self._node.get_publishers_info_by_topic(name):
                self.name = name
                self._choose_type([info.topic_type for info in publishers])
                break
        moved = self.subscription is not None and (self.name, self.type_name) != before
        if moved:
            self._node.get_logger().info(
                f"Reading {self.source.topic} from {self.name}, as {self.type_name}."
            )
        if self.type_name and (moved or self.subscription is None):
            self.subscribe(message_class(self.type_name), self._names[self.name])

    def read(self, raw: bytes) -> Reading | None:
        """The message's stamp and fields, or None for one that cannot be used."""
        self.heard_at = time.monotonic()
        try:
            if not raw.startswith(PLAIN_CDR):
                raw = as_plain_cdr(raw, self.subscription.msg_type)
            self.last = Reading(raw, *self._reader.read(raw))
        except ImcpError as error:
            self._unreadable = str(error)
            return None
        self._unreadable = None
        return None if self._rivals else self.last

    def frame_id(self) -> str:
        """The frame of the last message, or the empty string."""
        try:
            return self._reader.frame_id(self.last.raw) if self.last else ""
        except ImcpError:
            return ""

    def problem(self) -> Problem | None:
        """What the last message, or the graph, shows to be wrong with this topic."""
        name = self.name
        if not self._heard() and (problem := self._miswiring()):
            return problem
        if self._rivals:
            return Problem("sources", mixed_sources(name, self._reader.mixed_frames), name)
        if self._unreadable:
            return Problem("invalid", f"{name} cannot be read. {self._unreadable}", name)
        return None

    def _heard(self) -> bool:
        return time.monotonic() - self.heard_at < _QUIET_SECONDS

    def _watch_frames(self, type_name: str) -> None:
        """Two robots on one topic are not judged as one, until a publisher has left."""
        if self._rivals or self._reader.mixed_frames:
            publishers = self._node.count_publishers(self.name)
            if publishers < self._rivals:
                self._reader, self._rivals = field_reader(type_name, self.source.fields), 0
            else:
                self._rivals = publishers

    def _miswiring(self) -> Problem | None:
        name = self.name
        publishers: list[Any] = self._node.get_publishers_info_by_topic(name)
        if not publishers:
            remedy = "Start its node, or check the name, the namespace and the remappings."
            text = f"Nothing publishes {' or '.join(self._names)}. {remedy}"
            return Problem("no_publisher", text, name)
        matching = [info for info in publishers if info.topic_type == self.type_name]
        if not matching and self._mismatch:
            need = f"The quantile file needs {self.source.type or 'other fields'}"
            text = f"{name} carries {publishers[0].topic_type}. {need}: {self._mismatch}"
            return Problem("type", text, name)
        offered = {info.qos_profile.reliability for info in matching}
        if offered == {ReliabilityPolicy.BEST_EFFORT} != {self.qos.reliability}:
            remedy = "Set the parameter 'reliability' to best_effort."
            return Problem("qos", f"{name} is published best-effort only. {remedy}", name)
        return None

    def _choose_type(self, offered: list[str]) -> None:
        self._mismatch = None
        if self.type_name in offered:
            return
        for type_name in offered:
            try:
                self._reader = field_reader(type_name, self.source.fields)
            except ImcpError as error:
                self._mismatch = str(error)
            else:
                self.type_name, self._mismatch = type_name, None
                return
