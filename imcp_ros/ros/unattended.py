"""Keeping entities out of the executor's wait set, which it builds twice for every message."""

from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node


class Unattended(ReentrantCallbackGroup):
    """A callback group whose members the executor never waits on."""

    def can_execute(self, entity: object) -> bool:
        return False


def publisher(node: Node, message_type: Any, topic: str, qos: Any) -> Any:
    """A publisher without rclpy's warnings on QoS. A subscriber that cannot match gets its own."""
    return node.create_publisher(message_type, topic, qos, callback_group=Unattended())
