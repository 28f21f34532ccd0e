"""One subscribed topic: finding its type, reading its messages, and saying why it is silent."""

import time
from typing import Any, NamedTuple

from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.validate_topic_name import validate_topic_name

from imcp_ros.errors import ImcpError
from imcp_ros.ros.interfaces import as_plain_cdr, field_reader, message_class
from imcp_ros.ros.unattended import Unattended
from imcp_ros.signals.cdr import FieldReader, Values
from imcp_ros.signals.wiring import Source

_PLAIN_CDR = (b"\0\1", b"\0\0")
_OLDEST_RECEIPT = 3600.0


class Letter(NamedTuple):
    """A serialized message, and when the middleware received it by the system clock."""

    received: float
    raw: bytes


class Problem(NamedTuple):
    """Why the monitor is not OK: a word for programs, and a sentence for people."""

    cause: str
    text: str
    topic: str = ""


def _relative_name(topic: str) -> str:
    if not topic:
        raise ImcpError(
            "The quantile file was made from columns that name no topic, so there is nothing to "
            "subscribe to. Calibrate from a bag, or name the channels like signals, as in "
            "/odom/twist/twist/linear/x."
        )
    name = topic.lstrip("/")
    try:
        validate_topic_name(name)
    except InvalidTopicNameException as error:
        raise ImcpError(
            f"The quantile file names the topic '{topic}', which ROS 2 does not allow. "
            "Rename it in the log, and calibrate again."
        ) from error
    return name


class Feed:
    """A source of the quantile file. Making one checks it; `connect` subscribes."""

    def __init__(self, node: Node, source: Source, qos: QoSProfile) -> None:
        self._node, self._qos, self.source = node, qos, source
        self._relative = _relative_name(source.topic)
        self.name: str = node.resolve_topic_name(self._relative)
        self.subscription: Any = None
        self.last: Letter | None = None
        self.dropped = 0
        self.unreadable: str | None = None
        """Why the last message could not be read."""
        self._sequence: int | None = None
        self._type_name = source.type
        self._mismatch: str | None = None
        self._reader: FieldReader
        if source.type:
            self._reader = field_reader(source.type, source.fields)

    def connect(self) -> None:
        """Subscribe, unless that is done or the type is not known yet."""
        if self.subscription is None and (self._type_name or self._find_type()):
            self.subscription = self._node.create_subscription(
                message_class(str(self._type_name)),
                self._relative,
                lambda raw: None,
                self._qos,
                callback_group=Unattended(),  # the inbox takes the messages
                raw=True,
            )

    def close(self) -> None:
        """Unsubscribe."""
        if self.subscription is not None:
            self._node.destroy_subscription(self.subscription)
            self.subscription = None

    def take(self) -> Letter | None:
        """The oldest waiting message. A callback would not tell when it came, on Humble."""
        subscription = self.subscription
        taken = subscription and subscription.handle.take_message(subscription.msg_type, True)
        if not taken:
            return None
        raw, info = taken
        sequence, previous = info.get("publication_sequence_number"), self._sequence
        self._sequence = sequence
        if sequence and previous and sequence != previous + 1:
            self._count_lost(sequence - previous - 1)
        received, now = info["received_timestamp"] * 1e-9, time.time()
        # Not every middleware fills the time in.
        self.last = Letter(received if now - _OLDEST_RECEIPT < received < now else now, raw)
        return self.last

    def read(self, raw: bytes) -> tuple[float, Values] | None:
        """The stamp and the fields of a message, or None for one that is damaged."""
        try:
            reading = self._reader.read(self._plain(raw))
        except ImcpError as error:
            self.unreadable = str(error)
            return None
        self.unreadable = None
        return reading

    def frame_id(self) -> str:
        """The frame of the last message, or the empty string."""
        try:
            return self._reader.frame_id(self._plain(self.last.raw)) if self.last else ""
        except ImcpError:
            return ""

    def problem(self) -> Problem | None:
        """What the graph, or the last message, shows to be wrong with this topic."""
        name = self.name
        publishers = self._node.get_publishers_info_by_topic(name)
        if not publishers:
            remedy = "Start its node, or check the name, the namespace and the remappings."
            return Problem("no_publisher", f"Nothing publishes {name}. {remedy}", name)
        matching = [info for info in publishers if info.topic_type == self._type_name]
        if not matching:
            need = self._mismatch or f"The quantile file needs {self._type_name or 'its fields'}."
            return Problem("type", f"{name} carries {publishers[0].topic_type}. {need}", name)
        offered = {info.qos_profile.reliability for info in matching}
        if offered == {ReliabilityPolicy.BEST_EFFORT} != {self._qos.reliability}:
            remedy = "Set the parameter 'reliability' to best_effort."
            return Problem("qos", f"{name} is published best-effort only. {remedy}", name)
        if self.unreadable:
            return Problem("invalid", f"{name} cannot be read. {self.unreadable}", name)
        return None

    def _plain(self, raw: bytes) -> bytes:
        return raw if raw.startswith(_PLAIN_CDR) else as_plain_cdr(raw, self.subscription.msg_type)

    def _count_lost(self, skipped: int) -> None:
        # Each publisher numbers its own messages, and rclpy does not say whose a message is.
        if self._node.count_publishers(self.name) > 1:
            self._sequence = None
        elif skipped > 0:
            self.dropped += skipped

    def _find_type(self) -> bool:
        for info in self._node.get_publishers_info_by_topic(self.name):
            try:
                self._reader = field_reader(info.topic_type, self.source.fields)
            except ImcpError as error:
                self._mismatch = str(error)
            else:
                self._type_name, self._mismatch = info.topic_type, None
                return True
        return False
