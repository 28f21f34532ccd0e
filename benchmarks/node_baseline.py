"""The yardstick of the node benchmarks: a typed rclpy node that answers Odometry with a Bool."""

from contextlib import suppress

import rclpy
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import Bool


def serve() -> None:
    rclpy.init()
    node = rclpy.create_node("imcp_monitor")
    publisher, flag = node.create_publisher(Bool, "~/violation", 10), Bool()
    node.create_subscription(
        Odometry, "odom", lambda _: publisher.publish(flag), qos_profile_sensor_data
    )
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    serve()
