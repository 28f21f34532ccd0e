"""Publishers and subscriptions that stay out of rclpy's executor, and the wait for a message.

This is the only file that uses private names of rclpy. Where one is missing, the public executor
does their work, at about twice the cost. That needs callbacks that are told when a message was
sent. Only Humble has none, and it has all the private names.
"""

import time
from collections import deque
from collections.abc import Sequence
from importlib import import_module
from operator import attrgetter
from typing import Any

import rclpy
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import serialize_message
from std_msgs.msg import Bool

from imcp_ros.ros.publisher_clock import PublisherClock

FLAG_QOS = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
BOOLS = [serialize_message(Bool(data=flag)) for flag in (False, True)]
"""False and true, serialized."""
_WAIT_SET = ("clear_entities", "add_subscription", "add_service", "wait", "get_ready_entities")


def _find_binding() -> tuple[Any, str]:
    """rclpy's private binding, or else None and what it lacks."""
    try:
        binding = import_module("rclpy.impl.implementation_singleton").rclpy_implementation
        attrgetter("Subscription.take_message", *(f"WaitSet.{name}" for name in _WAIT_SET))(binding)
        attrgetter("subscription.Subscription.handle", "service.Service.handle")(rclpy)
        attrgetter("Context.handle")(rclpy)
    except (ImportError, AttributeError) as error:
        return None, str(error)
    return binding, ""


_BINDING, _LACKING = _find_binding()


class _Unattended(ReentrantCallbackGroup):
    def can_execute(self, entity: object) -> bool:
        return False


def is_true(raw: bytes) -> bool:
    """The value of a serialized Bool."""
    return raw[4:5] == b"\1"


def publisher(node: Node, message_type: Any, topic: str, qos: Any) -> Any:
    """A publisher without rclpy's warnings on QoS. A subscriber that cannot match gets its own."""
    return node.create_publisher(message_type, topic, qos, callback_group=_Unattended())


class Queue:
    """One subscription, whose owner takes the serialized messages."""

    def __init__(self, node: Node, qos: Any) -> None:
        self._node, self.qos = node, qos
        self.subscription: Any = None
        self.clock = PublisherClock()
        self.delivered: deque[tuple[bytes, Any]] = deque(maxlen=qos.depth)
        """By the public executor: each message, and what the middleware says of it."""

    def subscribe(self, message_type: Any, topic: str) -> None:
        """Listen to this topic, in place of the one before."""
        self.close()
        self.subscription = self._node.create_subscription(
            message_type,
            topic,
            (lambda raw: None) if _BINDING else self._on_delivery,
            self.qos,
            callback_group=_Unattended() if _BINDING else None,
            raw=True,
        )
        self.clock = PublisherClock()

    def close(self) -> None:
        """Unsubscribe."""
        if self.subscription is not None:
            self._node.destroy_subscription(self.subscription)
            self.subscription = None
            self.delivered.clear()

    def take(self, most: int) -> list[tuple[float, bytes]]:
        """The waiting messages, each with its time of sending by the publisher's clock."""
        messages: list[tuple[float, bytes]] = []
        while len(messages) < most and (taken := self._take_one()):
            messages.append((taken[1]["source_timestamp"] * 1e-9 or time.time(), taken[0]))
        return messages

    def _take_one(self) -> Any:
        if _BINDING:
            return self.subscription.handle.take_message(self.subscription.msg_type, True)
        return self.delivered.popleft() if self.delivered else None

    def _on_delivery(self, raw: bytes, info: Any) -> None:
        self.delivered.append((raw, info))


class Waiter:
    """Sleeps until a message or a service call comes."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._wait_set: Any = None
        self._size = -1
        self._services = list(node.services)
        if not _BINDING:
            node.get_logger().warning(
                f"This rclpy lacks a private name ({_LACKING}). Falling back on the public "
                "executor, which is slower."
            )

    def wait(self, queues: Sequence[Queue], seconds: float) -> bool:
        """Whether a service call is left to the caller."""
        if not _BINDING:
            self._deliver(queues, seconds)
            return False
        if len(queues) != self._size:
            self._size = len(queues)
            counts = (self._size, 0, 0, 0, len(self._services), 0)
            self._wait_set = _BINDING.WaitSet(*counts, self._node.context.handle)
        wait_set = self._wait_set
        wait_set.clear_entities()
        for queue in queues:
            wait_set.add_subscription(queue.subscription.handle)
        for service in self._services:
            wait_set.add_service(service.handle)
        wait_set.wait(round(seconds * 1e9))
        return bool(wait_set.get_ready_entities("service"))

    def _deliver(self, queues: Sequence[Queue], seconds: float) -> None:
        """Spin until the queues stop growing. One idle spin may only end the executor's round."""
        idle, count = 0, sum(len(queue.delivered) for queue in queues)
        while idle < 2:
            self._node.executor.spin_once(timeout_sec=0.0 if count else seconds)
            before, count, seconds = count, sum(len(queue.delivered) for queue in queues), 0.0
            idle = idle + 1 if count == before else 0
