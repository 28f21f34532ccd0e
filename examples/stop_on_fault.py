"""Pass cmd_vel_in on to cmd_vel, and stop the robot unless the monitor says that all is well.

Run it with `python examples/stop_on_fault.py`, and remap the controller's output to cmd_vel_in.
"""

import math
import time
from contextlib import suppress

import rclpy
from geometry_msgs.msg import Twist
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Bool

LONGEST_SILENCE = 2.5
"""Seconds. ~/fault comes once a second, so a longer silence means that the monitor is gone."""


class StopOnFault(Node):
    def __init__(self) -> None:
        super().__init__("stop_on_fault")
        self.clear_until = -math.inf
        self.commands = self.create_publisher(Twist, "cmd_vel", 10)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.create_subscription(Bool, "imcp_monitor/fault", self.on_fault, latched)
        self.create_subscription(Twist, "cmd_vel_in", self.on_command, 10)
        self.create_timer(0.1, self.stop_unless_clear)

    def on_fault(self, fault: Bool) -> None:
        self.clear_until = -math.inf if fault.data else time.monotonic() + LONGEST_SILENCE
        self.stop_unless_clear()

    def on_command(self, command: Twist) -> None:
        if time.monotonic() < self.clear_until:
            self.commands.publish(command)

    def stop_unless_clear(self) -> None:
        if time.monotonic() >= self.clear_until:
            self.commands.publish(Twist())


def main() -> None:
    rclpy.init()
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(StopOnFault())
    rclpy.try_shutdown()


if __name__ == "__main__":
    main()
