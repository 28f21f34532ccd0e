"""A node's time: the system clock, or the simulation's with `use_sim_time`.

Simulators publish /clock at up to 1 kHz, and merely receiving that costs more than monitoring.
But a simulated robot stamps its state by the same clock. So while the stamps keep coming and keep
pace with /clock, they serve as the time, and the node does not listen to /clock.
"""

import math
import time
from typing import Any

from builtin_interfaces.msg import Time
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from rosgraph_msgs.msg import Clock

from imcp_ros.ros.endpoints import Queue

_AGREEMENT = 0.1
"""Seconds by which the stamps' lag behind /clock may vary."""
_TRIAL_SECONDS = 1.0
"""How long the stamps must agree before they stand in."""
_ORDER_SECONDS = 1e-6
"""The least step between arrivals, so that their order survives in a bag and in a float."""
_JUMP_SECONDS = 1.0
"""A clock that goes back by more than this was reset."""


class NodeClock:
    """Takes the place of rclpy's time source, which wakes the node for each /clock message."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._queue = Queue(node, QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT))
        self.simulated = False
        self._sim_time = self._stamp = self._lag = self._arrival = 0.0
        self._advanced_at = self._disagreed_at = -math.inf
        self.tick(patience=0.0)

    def now(self) -> float:
        """In seconds."""
        if not self.simulated:
            return time.time()
        if self._queue.subscription is not None:
            for _, raw in self._queue.take(1):
                clock = deserialize_message(raw, Clock).clock
                self._sim_time = clock.sec + clock.nanosec * 1e-9
        return self._sim_time

    def stamp(self) -> Any:
        """Now, for a header."""
        seconds, nanoseconds = divmod(round(self.now() * 1e9), 10**9)
        return Time(sec=seconds, nanosec=nanoseconds)

    def arrival(self, received: float | None = None) -> float:
        """The time of a message that the system clock saw at `received`. Each gets a later one."""
        at = self.now() if self.simulated or received is None else received
        if self._arrival - _JUMP_SECONDS < at:
            at = max(at, self._arrival + _ORDER_SECONDS)
        self._arrival = at
        return at

    def see(self, stamp: float) -> None:
        """Take note of the state's header stamp."""
        advanced, self._stamp = stamp > self._stamp, stamp
        if not advanced:
            return
        self._advanced_at = time.monotonic()
        if self._queue.subscription is None:
            self._sim_time = stamp + self._lag
        elif abs(self.now() - stamp - self._lag) > _AGREEMENT:
            self._lag, self._disagreed_at = self.now() - stamp, self._advanced_at

    def tick(self, patience: float) -> None:
        """Follow `use_sim_time`, and listen to /clock if no stamp came for `patience` seconds."""
        node, queue, now = self._node, self._queue, time.monotonic()
        self.simulated = bool(node.get_parameter("use_sim_time").value)
        if self.simulated:
            for other in list(node.subscriptions):
                if other.msg_type is Clock and not other.raw:  # rclpy's own
                    node.destroy_subscription(other)
        if now - self._advanced_at > patience:
            self._disagreed_at = now
        if not self.simulated or now - self._disagreed_at > _TRIAL_SECONDS:
            queue.close()
        elif queue.subscription is None:
            queue.subscribe(Clock, "/clock")
