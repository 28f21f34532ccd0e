"""The `imcp_gate` node."""

import math
import time
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_msgs.msg import Bool
from std_srvs.srv import Trigger

from imcp_ros.errors import ImcpError

_INPUT, _OUTPUT = "cmd_vel_in", "cmd_vel"
_FAULT, _CONFIRMED, _WAITING = (f"imcp_monitor/{x}" for x in ("fault", "confirmed", "waiting"))
_TYPES = {"geometry_msgs/msg/Twist": Twist, "geometry_msgs/msg/TwistStamped": TwistStamped}
_DEPTH = 10
_TICK_SECONDS = 0.1
"""A shut gate commands zero this often."""
_LONGEST_SILENCE = 2.5
"""Seconds. ~/fault comes once a second, so after two lost ones the monitor counts as gone."""


class GateNode(Node):
    """Passes cmd_vel_in on to cmd_vel while the monitor judges and finds no fault."""

    def __init__(self) -> None:
        super().__init__("imcp_gate")
        if self.resolve_topic_name(_INPUT) == self.resolve_topic_name(_OUTPUT):
            raise ImcpError(
                f"{_INPUT} and {_OUTPUT} are both {self.resolve_topic_name(_INPUT)}, so the gate "
                "would hear itself. Give the controller's commands a topic of their own."
            )
        self._fault = self._confirmed = self._latched = False
        self._waiting: bool | None = None
        self._heard_at = -math.inf
        self._unexplained_since: float | None = None
        """When a fault rose whose monitor has no ~/confirmed, as far as discovery shows yet."""
        self._shut_for: str | None = None

        self._type: Any = None
        self._input: Any = None
        self._output: Any = None
        self._frame_id = ""
        self._strangers: set[str] = set()

        flags = QoSProfile(depth=_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.create_subscription(Bool, _WAITING, self._on_waiting, flags)
        self.create_subscription(Bool, _CONFIRMED, self._on_confirmed, flags)
        self.create_subscription(Bool, _FAULT, self._on_fault, flags)
        self.create_service(Trigger, "~/release", self._on_release)
        # A timer on the node's clock would stop together with /clock.
        self.create_timer(_TICK_SECONDS, self._tick, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _monitor_is_silent(self) -> bool:
        return time.monotonic() - self._heard_at > _LONGEST_SILENCE

    def _offered(self, flag: str) -> bool:
        """A plain publisher of the fault flag may stand in for the monitor, and has no others."""
        return bool(self.count_publishers(self.resolve_topic_name(flag)))

    def _objection(self) -> str | None:
        """Why no command may pass, or None while the gate is open."""
        if self._latched:
            return f"a fault was confirmed. Call {self.get_fully_qualified_name()}/release"
        if self._monitor_is_silent():
            return f"no monitor is heard on {self.resolve_topic_name(_FAULT)}"
        if self._fault or self._unexplained_since is not None:
            return "the monitor's fault flag is up. /diagnostics says why"
        if self._offered(_WAITING) if self._waiting is None else self._waiting:
            return "the monitor is not judging yet. /diagnostics says why"
        return None

    def _on_fault(self, flag: Any) -> None:
        self._fault, self._heard_at = flag.data, time.monotonic()
        if flag.data and self._unexplained_since is None:
            self._unexplained_since = self._heard_at
        self._enforce()

    def _on_confirmed(self, flag: Any) -> None:
        self._confirmed = flag.data
        self._latched |= flag.data
        self._enforce()

    def _on_waiting(self, flag: Any) -> None:
        self._waiting = flag.data
        self._enforce()

    def _on_command(self, command: Any) -> None:
        if self._type is TwistStamped:
            self._frame_id = command.header.frame_id
        if self._objection() is None:
            self._output.publish(command)

    def _on_release(self, request: Any, response: Any) -> Any:
        standing = self._fault and not self._monitor_is_silent()
        if standing and (self._confirmed or not self._offered(_CONFIRMED)):
            response.success = False
            response.message = (
                "The monitor still reports the fault. Wait until it clears, or call the "
                "monitor's ~/reset if it runs with latch. Then release the gate again."
            )
            return response
        self._latched, self._unexplained_since = False, None
        self._enforce()
        response.success = True
        response.message = "Released."
        if self._shut_for:
            response.message += f" The gate stays shut for now, as {self._shut_for}."
        return response

    def _tick(self) -> None:
        self._connect()
        self._enforce()

    def _enforce(self) -> None:
        """Command zero while the gate is shut, and log each change."""
        if self._unexplained_since is not None:
            if self._offered(_CONFIRMED):
                self._unexplained_since = None
            elif time.monotonic() - self._unexplained_since > _LONGEST_SILENCE:
                self._latched = True  # nothing tells it from stale input, so assume the worse
        objection = self._objection()
        if objection:
            self._command_zero()
        if objection != self._shut_for:
            if objection:
                self.get_logger().warning(f"Shut, as {objection}.")
            else:
                self.get_logger().info("Open.")
        self._shut_for = objection

    def _command_zero(self) -> None:
        if self._output is None:
            return
        zero = self._type()
        if self._type is TwistStamped:
            zero.header.stamp = self.get_clock().now().to_msg()
            zero.header.frame_id = self._frame_id
        self._output.publish(zero)

    def _connect(self) -> None:
        """Take the type that the controller sends. Until there is one, take the robot's."""
        senders = self.get_publishers_info_by_topic(_INPUT)
        for name in {sender.topic_type for sender in senders} - _TYPES.keys() - self._strangers:
            self._strangers.add(name)
            self.get_logger().error(
                f"{self.resolve_topic_name(_INPUT)} carries {name}, which the gate cannot pass "
                "on. Send Twist or TwistStamped."
            )
        senders = [sender for sender in senders if sender.topic_type in _TYPES]
        if not senders and self._type is not None:
            return
        peers = senders or self.get_subscriptions_info_by_topic(_OUTPUT)
        types = [_TYPES[peer.topic_type] for peer in peers if peer.topic_type in _TYPES]
        if not types:
            return
        # A reliable subscription loses no stop command, but hears no best-effort sender.
        lossy = any(s.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT for s in senders)
        reliability = ReliabilityPolicy.BEST_EFFORT if lossy else ReliabilityPolicy.RELIABLE
        if self._type not in types:
            if self._output is not None:
                self._command_zero()
                self.destroy_publisher(self._output)
            self._type = types[0]
            self._output = self.create_publisher(self._type, _OUTPUT, _DEPTH)
        elif self._input.qos_profile.reliability == reliability:
            return
        if self._input is not None:
            self.destroy_subscription(self._input)
        qos = QoSProfile(depth=_DEPTH, reliability=reliability)
        self._input = self.create_subscription(self._type, _INPUT, self._on_command, qos)

    def finish(self) -> None:
        """Leave the robot at rest: some bases hold their last command for ever."""
        self._command_zero()
        time.sleep(_TICK_SECONDS)  # the middleware drops what it has not delivered by the end
