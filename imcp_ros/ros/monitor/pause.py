"""The two ways to pause the monitor: the service ~/pause and the topic ~/inhibit."""

import time

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_msgs.msg import Bool

from imcp_ros.ros.endpoints import Queue, is_true
from imcp_ros.ros.reporter import Problem

_TOPIC = "~/inhibit"
_LIVE = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
_LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_DISCOVERY_SECONDS = 1.0
"""A message can come this much sooner than the graph shows its publisher."""


class Pause:
    """An inhibit holds until a false comes, or until a publisher that may have sent it has gone."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self.topic: str = node.resolve_topic_name(_TOPIC)
        self.requested = False
        """By the service."""
        self.inhibited = False
        self._heard_at = 0.0
        self.wired = False
        """Whether the topic has a publisher, so that a pause may be on its way."""
        self._senders: set[bytes] = set()
        # One subscription hears every publisher. Only a second can get what a latched one sent
        # earlier, and it waits for such a publisher, since the others would warn of its QoS.
        self._live, self._latched = Queue(node, _LIVE), Queue(node, _LATCHED)
        self._live.subscribe(Bool, _TOPIC)
        self.queues = [self._live, self._latched]
        self._wrong_type: str | None = None

    def hear(self, raw: bytes) -> None:
        """Take a serialized Bool from one of the queues."""
        self.inhibited = is_true(raw)
        self._heard_at, self._senders = time.monotonic(), set()

    def tick(self) -> None:
        """Follow the topic's publishers."""
        found = self._node.get_publishers_info_by_topic(self.topic)
        usable = [info for info in found if info.topic_type == "std_msgs/msg/Bool"]
        self._wrong_type = found[0].topic_type if found and not usable else None
        present = {bytes(info.endpoint_gid) for info in usable}
        self.wired = bool(present)
        self._senders = self._senders or present  # rclpy does not say whose a message is
        gone = not present or not self._senders <= present
        if self.inhibited and gone and time.monotonic() - self._heard_at > _DISCOVERY_SECONDS:
            self._node.get_logger().warning(f"A publisher of {self.topic} has gone. Resuming.")
            self.inhibited = False
            self._latched.close()  # to ask the latched ones that remain

        latching = any(info.qos_profile.durability == _LATCHED.durability for info in usable)
        if latching and self._latched.subscription is None:
            self._latched.subscribe(Bool, _TOPIC)

    def problem(self) -> Problem | None:
        """A stop topic that cannot pause the monitor."""
        text = f"{self.topic} carries {self._wrong_type}, but only std_msgs/msg/Bool can inhibit."
        return Problem("type", text, self.topic) if self._wrong_type else None

    def why(self) -> str:
        """Who has paused the monitor, or the empty string."""
        return self.topic if self.inhibited else "the service ~/pause" if self.requested else ""
