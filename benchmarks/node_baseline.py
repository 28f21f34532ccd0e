"""The yardsticks of the node benchmarks, as typed rclpy nodes.

One answers Odometry with a Bool. With the argument `relay`, one passes cmd_vel_in on to cmd_vel.
"""

import sys
from contextlib import suppress

import rclpy
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import Bool


def serve() -> None:
    rclpy.init()
    if "relay" in sys.argv:
        node = rclpy.create_node("relay")
        publisher = node.create_publisher(Twist, "cmd_vel", 10)
        node.create_subscription(Twist, "cmd_vel_in", lambda twist: publisher.publish(twist), 10)
    else:
        node = rclpy.create_node("imcp_monitor")
        publisher, flag = node.create_publisher(Bool, "~/violation", 10), Bool()
        node.create_subscription(
            Odometry, "odom", lambda _: publisher.publish(flag), qos_profile_sensor_data
        )
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    serve()
