"""Telling a node's status on /diagnostics, after REP 107, and in the log."""

import time
from collections.abc import Sequence
from typing import NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from imcp_ros.ros.endpoints import publisher
from imcp_ros.ros.node_clock import NodeClock
from imcp_ros.text import printable

WARNING_SECONDS = 3.0
"""How long a passing trouble stays on show, which is long enough for an aggregator at 1 Hz."""
_REPORT_SECONDS = 0.95
"""A little less than a second, since a node looks only ten times in one."""
_EXPECTED = ("", "starting", "paused", "rest")
"""Causes that are logged as information, since nobody needs to act."""


class Problem(NamedTuple):
    """A word for programs, and a sentence for people. One without a cause is only news."""

    cause: str
    text: str
    topic: str = ""
    detail: str = ""
    """The part of the text whose change is worth another line in the log."""


class Reporter:
    """Logs each problem once. Names from a file are escaped, so that they steer no terminal."""

    def __init__(self, node: Node, clock: NodeClock, hardware_id: str) -> None:
        self._name, self._logger = node.get_fully_qualified_name(), node.get_logger()
        self._clock, self._hardware_id = clock, hardware_id
        self._publisher = publisher(node, DiagnosticArray, "/diagnostics", 10)
        self._logged: set[tuple[bool, Problem]] = set()
        self._next = 0.0

    def due(self) -> bool:
        """True once a second."""
        now = time.monotonic()
        if due := now >= self._next:
            self._next = now + _REPORT_SECONDS
        return due

    def report(self, error: bool, problems: Sequence[Problem], values: dict[str, object]) -> None:
        """The first problem with a cause gives the status its `cause` and `topic`."""
        self._log(error, problems)
        first = next((problem for problem in problems if problem.cause), problems[0])
        level = DiagnosticStatus.WARN if first.cause else DiagnosticStatus.OK
        values = {"cause": first.cause, "topic": first.topic, **values}
        status = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if error else level,
            name=self._name,
            message=printable(" ".join(problem.text for problem in problems)),
            hardware_id=self._hardware_id,
            values=[KeyValue(key=key, value=printable(str(v))) for key, v in values.items()],
        )
        report = DiagnosticArray(status=[status])
        report.header.stamp = self._clock.stamp()
        self._publisher.publish(report)

    def _log(self, error: bool, problems: Sequence[Problem]) -> None:
        texts = {(error, problem._replace(text="")): problem.text for problem in problems}
        for gist, text in texts.items():
            if gist in self._logged:
                continue
            if error and gist[1].cause:
                self._logger.error(printable(text))
            elif gist[1].cause in _EXPECTED:
                self._logger.info(printable(text))
            else:
                self._logger.warning(printable(text))
        self._logged = set(texts)
