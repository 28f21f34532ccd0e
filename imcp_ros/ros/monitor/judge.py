"""One loaded quantile file at work: its feeds, its monitor, and what they have seen lately."""

import math
import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from imcp_ros.errors import ImcpError, ModelError
from imcp_ros.monitor.monitor import Monitor, bound_dynamics
from imcp_ros.monitor.verdict import Verdict
from imcp_ros.quantile_file.calibration import Calibration
from imcp_ros.ros.inbox import Letter
from imcp_ros.ros.monitor.feed import Feed, Reading
from imcp_ros.ros.monitor.settings import Settings
from imcp_ros.signals.aligner import Aligner
from imcp_ros.signals.staleness import default_timeout

_RECENT_STEPS = 1000
"""The coverage is reported over these, which tells 0.99 from 0.98."""


class Refusal(NamedTuple):
    """A step that could not be judged."""

    verdict: Verdict
    at: float
    """By the steady clock."""
    missing: tuple[str, ...]
    """The topics that had nothing to give."""


def _load(path: str, model: str) -> Calibration:
    """The quantile file with its model bound. Whatever is wrong with the model is a ModelError."""
    if not path:
        raise ImcpError(
            "The parameter 'calibration' is not set. Give it the file that `imcp calibrate` "
            "wrote, as in: --ros-args -p calibration:=robot.json"
        )
    calibration = Calibration.load(Path(path).expanduser())
    try:
        return replace(calibration, dynamics=bound_dynamics(calibration, model or None))
    except ImcpError as error:
        raise ModelError(str(error)) from error


class Judge:
    """Making one checks everything and changes nothing, so a refusal leaves the old one whole."""

    def __init__(self, node: Node, path: str, settings: Settings, feeds: Sequence[Feed]) -> None:
        self.path = path
        self.calibration = calibration = _load(path, settings.model)
        self.monitor = Monitor(
            calibration,
            latch=settings.latch,
            lower=settings.lower,
            upper=settings.upper,
            tolerance=settings.tolerance,
            triggered=settings.triggered,
        )
        self.timeout = settings.timeout or default_timeout(calibration.history, calibration.period)

        reliability = ReliabilityPolicy[settings.reliability.upper()]
        qos = QoSProfile(depth=settings.depth, reliability=reliability)
        kept = {feed.source: feed for feed in feeds}
        topics = {source.topic for source in calibration.wiring.sources}
        self.feeds = [
            kept.get(source) or Feed(node, source, qos, others=[*topics - {source.topic}])
            for source in calibration.wiring.sources
        ]
        """The first one's messages make the steps."""
        self.aligner = Aligner(calibration.wiring, calibration.period, calibration.timeout)
        self._ports = {feed: self.aligner.port(feed.source.topic) for feed in self.feeds}
        for feed, port in self._ports.items():
            if not feed.source.is_state and feed.last:  # a command stands across a reload
                port(feed.last_arrival, feed.last.stamp, feed.last.values)

        self.recent: deque[bool] = deque(maxlen=_RECENT_STEPS)
        """The violation flags of the last judged steps."""
        self.last: Verdict | None = None
        self.judged_at = -math.inf
        """When the last step was judged, unless a pause or a rest has come since."""
        self.began = math.inf
        """When the first step came, by the steady clock."""
        self.refusal: Refusal | None = None
        """The last one for another reason than a filling history, no command yet, or a pause."""
        self.dropped, self.dropped_at = 0, -math.inf
        self.pose_jumps, self.jump, self.jumped_at = 0, "", -math.inf
        self._shedding = self._overflowed = False

    def admit(self, feed: Feed, letter: Letter) -> Reading | None:
        """Read a message, unless it is a state that has waited for half the timeout."""
        if feed.source.is_state:
            # Most of a backlog goes at once, so that an unbroken run of samples follows.
            limit = self.timeout / (8 if self._shedding else 2)
            self._shedding = time.time() - letter.received > limit
            if self._shedding:
                feed.heard_at = time.monotonic()
                self._drop(1)
                return None
            self._overflowed |= letter.overflowed
        return feed.read(letter.raw)

    def verdicts(
        self, feed: Feed, arrival: float, reading: Reading, paused: bool
    ) -> Iterator[Verdict]:
        """The verdicts on the steps that this message completes."""
        feed.last_arrival = arrival
        for step in self._ports[feed](arrival, reading.stamp, reading.values):
            if self.last is None:
                self.began = time.monotonic()
            elif self._overflowed:
                spacing = (step[0] - self.last.t) / self.calibration.period
                self._drop(round(spacing) - 1)
            self._overflowed = False
            verdict = self.monitor.pause(step[0]) if paused else self.monitor.update(*step)
            self.last = verdict
            yield verdict
            if verdict.jump:
                self.jump, self.jumped_at = verdict.jump, time.monotonic()
                self.pose_jumps += 1
            if verdict.violation is not None:
                self.recent.append(verdict.violation)
                self.judged_at = time.monotonic()
            elif verdict.cause not in ("warmup", "no_command", "paused"):
                self.refusal = Refusal(verdict, time.monotonic(), tuple(self.aligner.missing))

    def resting(self, now: float) -> bool:
        """Whether no step is due, as a topic is silent at rest. It must have a sound publisher."""
        return self.aligner.resting(now, self.timeout) and not any(
            feed.problem() for feed in self.feeds if feed.source.is_state
        )

    def unheard_commands(self) -> list[Feed]:
        """The inputs on which nothing has come yet."""
        return [feed for feed in self.feeds if not feed.source.is_state and feed.last is None]

    def restart(self) -> None:
        """After a pause, begin a fresh history, even if no state came meanwhile."""
        if self.last and self.last.cause != "paused":
            self.last = self.monitor.pause(self.last.t)
        self.recent.clear()
        self.refusal, self.judged_at = None, -math.inf

    def _drop(self, count: int) -> None:
        if count > 0:
            self.dropped, self.dropped_at = self.dropped + count, time.monotonic()
