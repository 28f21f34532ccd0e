"""The gate's two command topics, which take their type from the controller."""

import math
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from imcp_ros.errors import ImcpError
from imcp_ros.ros.endpoints import Queue, publisher
from imcp_ros.ros.gate.rules import ZERO
from imcp_ros.ros.interfaces import PLAIN_CDR, as_plain_cdr, field_reader
from imcp_ros.ros.node_clock import NodeClock
from imcp_ros.signals.cdr.reader import FieldReader

INPUT, OUTPUT = "cmd_vel_in", "cmd_vel"
TYPES = {"geometry_msgs/msg/Twist": Twist, "geometry_msgs/msg/TwistStamped": TwistStamped}
_DEPTH = 10
_FIELDS = [f"{part}/{axis}" for part in ("linear", "angular") for axis in "xyz"]


class Relay(Queue):
    """The queue of the controller's commands, and the publisher to the base."""

    def __init__(self, node: Node, clock: NodeClock) -> None:
        super().__init__(node, QoSProfile(depth=_DEPTH))
        if node.resolve_topic_name(INPUT) == node.resolve_topic_name(OUTPUT):
            raise ImcpError(
                f"{INPUT} and {OUTPUT} are both {node.resolve_topic_name(INPUT)}, so the gate "
                "would hear itself. Give the controller's commands a topic of their own."
            )
        self._time = clock
        self._type: Any = None
        self._output: Any = None
        self._reader: FieldReader
        self._last = b""

    def numbers(self, raw: bytes) -> list[float]:
        """The velocities in a command, or NaN for one that cannot be read."""
        try:
            raw = raw if raw.startswith(PLAIN_CDR) else as_plain_cdr(raw, self._type)
            values = self._reader.read(raw)[1]
        except ImcpError:
            return [math.nan]
        self._last = raw
        return [math.nan if value is None else value for value in values]

    def send(self, message: bytes | None) -> None:
        """Publish what the rules have chosen."""
        if message is None or self._output is None:
            return
        if message != ZERO:
            self._output.publish(message)
            return
        zero = self._type()
        if self._type is TwistStamped:
            zero.header.stamp = self._time.stamp()
            zero.header.frame_id = self._reader.frame_id(self._last) if self._last else ""
        self._output.publish(zero)

    def connect(self) -> None:
        """Take the type that the controller sends. Until there is one, take the robot's."""
        node = self._node
        senders = [s for s in node.get_publishers_info_by_topic(INPUT) if s.topic_type in TYPES]
        if not senders and self._type is not None:
            return
        peers = senders or node.get_subscriptions_info_by_topic(OUTPUT)
        types = [peer.topic_type for peer in peers if peer.topic_type in TYPES]
        if not types:
            return
        # A reliable subscription loses no stop command, but hears no best-effort sender.
        lossy = any(s.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT for s in senders)
        reliability = ReliabilityPolicy.BEST_EFFORT if lossy else ReliabilityPolicy.RELIABLE
        if self._type not in map(TYPES.get, types):
            if self._output is not None:
                self.send(ZERO)
                node.destroy_publisher(self._output)
            self._type, self._last = TYPES[types[0]], b""
            self._reader = field_reader(types[0], _FIELDS)
            self._output = publisher(node, self._type, OUTPUT, _DEPTH)
        elif self.qos.reliability == reliability:
            return
        self.qos = QoSProfile(depth=_DEPTH, reliability=reliability)
        self.subscribe(self._type, INPUT)
