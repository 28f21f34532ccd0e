"""The simulated plants' states as messages."""

import math
from typing import Any

from geometry_msgs.msg import PointStamped
from nav_msgs.msg import Odometry

from imcp_ros.arrays import Floats


def _point(state: list[float]) -> Any:
    message = PointStamped()
    message.point.x, message.point.y, message.point.z = state
    return message


def _odometry(state: list[float]) -> Any:
    message = Odometry(child_frame_id="base_link")
    pose, twist = message.pose.pose, message.twist.twist
    pose.position.x, pose.position.y, yaw, twist.linear.x, twist.angular.z = state
    pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    return message


_BUILDERS = {"geometry_msgs/msg/PointStamped": _point, "nav_msgs/msg/Odometry": _odometry}


def state_message(type_name: str, state: Floats, nanoseconds: int) -> Any:
    """A plant's state in the type of its topic, with this stamp."""
    message = _BUILDERS[type_name](state.tolist())
    message.header.frame_id = "odom"
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(nanoseconds, 10**9)
    return message
