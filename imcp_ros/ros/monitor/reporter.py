"""Telling the monitor's status on /diagnostics, after REP 107, and in the log."""

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from imcp_ros.ros.monitor.feed import Problem
from imcp_ros.ros.monitor.node_clock import NodeClock
from imcp_ros.ros.unattended import publisher

_HEALTHY = Problem("", "The state follows its calibration.")
_EXPECTED = ("", "starting", "paused")
"""Causes that are logged as information, since nobody needs to act."""


class Reporter:
    """Logs a status only when its cause changes."""

    def __init__(self, node: Node, clock: NodeClock, hardware_id: str) -> None:
        self._name, self._logger = node.get_fully_qualified_name(), node.get_logger()
        self._clock, self._hardware_id = clock, hardware_id
        self._publisher = publisher(node, DiagnosticArray, "/diagnostics", 10)
        self._logged: object = None

    def report(self, fault: bool, problem: Problem | None, values: dict[str, object]) -> None:
        """The level is ERROR exactly while ~/fault is true, and WARN for any other problem."""
        self._log(fault, problem or _HEALTHY)
        level = DiagnosticStatus.WARN if problem else DiagnosticStatus.OK
        cause, text, topic = problem or _HEALTHY
        values = {"cause": cause, "topic": topic, **values}
        status = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if fault else level,
            name=self._name,
            message=text,
            hardware_id=self._hardware_id,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        report = DiagnosticArray(status=[status])
        report.header.stamp = self._clock.stamp()
        self._publisher.publish(report)

    def _log(self, fault: bool, problem: Problem) -> None:
        gist = fault, problem.cause, problem.topic
        if gist == self._logged:
            return
        self._logged = gist
        if fault:
            self._logger.error(problem.text)
        elif problem.cause in _EXPECTED:
            self._logger.info(problem.text)
        else:
            self._logger.warning(problem.text)
