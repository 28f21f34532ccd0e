"""The `imcp_simulator` node."""

import math
from typing import Any

from geometry_msgs.msg import Twist
from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data

from imcp_ros.errors import ImcpError
from imcp_ros.plants.catalog import PLANTS
from imcp_ros.plants.faults import SYNTAX, parse_faults
from imcp_ros.plants.simulation import Simulator
from imcp_ros.ros.interfaces import message_class
from imcp_ros.ros.parameters import Parameters, as_text
from imcp_ros.ros.simulator.messages import state_message

_FASTEST_RATE = 10_000
"""Hz. Python cannot publish much faster."""
_LONGEST_TICK_SECONDS = 0.1
"""The timer also wakes the loop that looks for a stop signal."""
_LONGEST_BURST = 50
"""Steps that one tick may catch up, before commands and services get their turn."""
_LONGEST_DELAY_NS = 10**9
"""A simulator that is further behind or ahead takes it for a jump of the clock."""
_DEPTH = 100


class SimulatorNode(Node):
    """Publishes a simulated plant, with evenly spaced stamps on the node's clock."""

    def __init__(self) -> None:
        super().__init__("imcp_simulator")
        declare = Parameters(self)
        name = declare.choice("plant", list(PLANTS), "The simulated plant.")
        rate = declare.number("rate", 0.0, _FASTEST_RATE, "Steps a second; 0 is the plant's own.")
        seed = declare.integer("seed", 0, range(2**62), "Fixes the run.")
        fault = declare.text("fault", "", f"Faults, each written {SYNTAX}.", settable=True)
        self_drive = declare.flag("self_drive", "Choose the commands, and publish them on cmd_vel.")
        self._simulator = Simulator(name, seed, parse_faults(fault))
        plant = self._simulator.plant

        topic, self._type_name = next(iter(plant.topics.items()))
        self._states = self.create_publisher(message_class(self._type_name), topic[1:], _DEPTH)
        self._command: tuple[float, float] | None = None
        self._commanded = False
        self._commands: Any = None
        if plant.inputs and self_drive:
            self._commands = self.create_publisher(Twist, "cmd_vel", _DEPTH)
        elif plant.inputs:
            self._command = (0.0, 0.0)
            self.create_subscription(Twist, "cmd_vel", self._on_command, qos_profile_sensor_data)

        period = 1 / rate if rate else plant.period
        self._period_ns = round(period * 1e9)
        self._due_ns: int | None = None
        self.add_on_set_parameters_callback(self._on_parameters)
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(min(period, _LONGEST_TICK_SECONDS), self._tick, clock=steady)

    def _tick(self) -> None:
        now = self.get_clock().now().nanoseconds
        if self._due_ns is None or abs(now - self._due_ns) > self._period_ns + _LONGEST_DELAY_NS:
            # Half a period of slack keeps the timer's jitter from doubling and skipping steps.
            self._due_ns = max(now - self._period_ns // 2, 0)
        for _ in range(_LONGEST_BURST):
            if self._due_ns > now:
                return
            self._step(self._due_ns)
            self._due_ns += self._period_ns

    def _step(self, nanoseconds: int) -> None:
        sample = self._simulator.step(self._command)
        if self._commands and sample.input is not None:
            command = Twist()
            command.linear.x, command.angular.z = sample.input.tolist()
            self._commands.publish(command)  # first, so that it goes with this state
        if sample.state is not None:
            self._states.publish(state_message(self._type_name, sample.state, nanoseconds))

    def _on_command(self, message: Any) -> None:
        command = (message.linear.x, message.angular.z)
        if all(map(math.isfinite, command)):
            if not self._commanded:
                self.get_logger().info("Commands are arriving.")
            self._command, self._commanded = command, True
        else:
            self.get_logger().warning(
                "Ignored a command that is not finite.", throttle_duration_sec=1.0
            )

    def _on_parameters(self, parameters: list[Any]) -> Any:
        for parameter in parameters:
            if parameter.name == "fault":
                try:
                    self._simulator.set_faults(parse_faults(as_text("fault", parameter.value)))
                except ImcpError as error:
                    return SetParametersResult(successful=False, reason=str(error))
                self.get_logger().info(f"Faults: {parameter.value or 'none'}")
        return SetParametersResult(successful=True)
