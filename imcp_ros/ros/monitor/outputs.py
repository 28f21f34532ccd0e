"""The monitor node's topics. Only the flags cost anything while nobody subscribes."""

import time
from array import array
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from nav_msgs.msg import Path
from rclpy.node import Node
from rclpy.serialization import serialize_message
from std_msgs.msg import Bool, Float64, Float64MultiArray, Header, MultiArrayDimension
from visualization_msgs.msg import MarkerArray

from imcp_ros.monitor.verdict import Verdict
from imcp_ros.quantile_file.calibration import Calibration
from imcp_ros.ros.endpoints import BOOLS, FLAG_QOS, publisher
from imcp_ros.ros.flags import FLAGS
from imcp_ros.ros.monitor import markers
from imcp_ros.ros.monitor.judge import Judge
from imcp_ros.ros.node_clock import NodeClock

_DRAWING_SECONDS = 0.1
"""RViz gains nothing from drawings that come more often."""


def _tube_envelope(calibration: Calibration) -> tuple[bytes, bytes]:
    """The serialized message before its numbers and after them. rclpy is slow to convert them."""
    names = calibration.channels
    columns = ["time", *(f"center:{n}" for n in names), *(f"half_width:{n}" for n in names)]
    rows, width = calibration.horizon, len(columns)
    message = Float64MultiArray()
    message.layout.dim = [
        MultiArrayDimension(label="step", size=rows, stride=rows * width),
        MultiArrayDimension(label=",".join(columns), size=width, stride=width),
    ]
    numbers = np.linspace(1, 2, rows * width).tobytes()
    message.data = array("d", numbers)
    before, _, after = serialize_message(message).rpartition(numbers)
    return before, after


def _channels_message(calibration: Calibration) -> Any:
    """The one standard message in which both PlotJuggler and Foxglove find a number by name."""
    return DiagnosticArray(
        status=[
            DiagnosticStatus(name=name, values=[KeyValue(key="expected"), KeyValue(key="measured")])
            for name in calibration.channels
        ]
    )


class Outputs:
    """Publishes verdicts."""

    def __init__(self, node: Node, clock: NodeClock, depth: int) -> None:
        self._clock = clock
        self._violation = publisher(node, Bool, "~/violation", depth)
        self._flags = {name: publisher(node, Bool, f"~/{name}", FLAG_QOS) for name in FLAGS}
        self._published: dict[str, bool] = {}
        self._ratio = publisher(node, Float64, "~/ratio", depth)
        self._next_trigger = publisher(node, Float64, "~/next_trigger", depth)
        self._tube = publisher(node, Float64MultiArray, "~/tube", depth)
        self._channels = publisher(node, DiagnosticArray, "~/channels", depth)
        self._path = publisher(node, Path, "~/path", 1)
        self._markers = publisher(node, MarkerArray, "~/markers", 1)
        self._number = Float64()
        self._envelope = b"", b""
        self._comparison: Any = None
        self._next_drawing = 0.0

    def describe(self, calibration: Calibration) -> None:
        """Label ~/tube and ~/channels for this calibration."""
        self._comparison = _channels_message(calibration)
        self._envelope = _tube_envelope(calibration)

    def violation(self, flag: bool) -> None:
        self._violation.publish(BOOLS[flag])

    def flag(self, name: str, value: bool | None, heartbeat: bool = False) -> None:
        """Publish a latched flag if it has changed, or as a heartbeat. None is not known yet."""
        if value is not None and (heartbeat or value != self._published.get(name)):
            self._published[name] = value
            self._flags[name].publish(BOOLS[value])

    def details(self, verdict: Verdict, judge: Judge) -> None:
        """Everything but the flags."""
        if self._next_trigger.get_subscription_count() and verdict.next_trigger is not None:
            self._number.data = float(verdict.next_trigger)
            self._next_trigger.publish(self._number)
        if verdict.violation is not None and self._ratio.get_subscription_count():
            self._number.data = float(verdict.ratio)
            self._ratio.publish(self._number)
        if verdict.violation is not None and self._channels.get_subscription_count():
            self._compare(judge)
        if self._tube.get_subscription_count() and (tube := verdict.tube) is not None:
            rows = np.concatenate([tube.times[:, None], tube.centers, tube.half_widths], axis=1)
            self._tube.publish(self._envelope[0] + rows.tobytes() + self._envelope[1])
        if (now := time.monotonic()) >= self._next_drawing:
            self._next_drawing = now + _DRAWING_SECONDS
            self._draw(verdict, judge)

    def _compare(self, judge: Judge) -> None:
        if compared := judge.monitor.compared():
            for status, expected, measured in zip(self._comparison.status, *compared, strict=True):
                status.values[0].value, status.values[1].value = str(expected), str(measured)
            self._comparison.header.stamp = self._clock.stamp()
            self._channels.publish(self._comparison)

    def _draw(self, verdict: Verdict, judge: Judge) -> None:
        position = judge.calibration.position
        path, boxes = self._path.get_subscription_count(), self._markers.get_subscription_count()
        if position is None or not (path or boxes) or (tube := verdict.tube) is None:
            return
        channel = judge.calibration.channels[position[0]]
        sources = [feed for feed in judge.feeds if channel.startswith(feed.source.topic + "/")]
        frame = max(sources, key=lambda feed: len(feed.source.topic)).frame_id()
        header = Header(stamp=self._clock.stamp(), frame_id=frame or "map")
        if path:
            self._path.publish(markers.path(header, tube, position))
        if boxes:
            self._markers.publish(markers.boxes(header, tube, position, verdict))
