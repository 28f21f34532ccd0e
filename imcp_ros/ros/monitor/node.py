"""The `imcp_monitor` node."""

import math
import time
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.node import Node
from std_srvs.srv import SetBool, Trigger

from imcp_ros.errors import ImcpError, ModelError
from imcp_ros.monitor.verdict import Verdict
from imcp_ros.ros.inbox import TICK_SECONDS, Inbox, Letter
from imcp_ros.ros.monitor import diagnosis
from imcp_ros.ros.monitor.confirmation import Confirmation
from imcp_ros.ros.monitor.feed import Feed
from imcp_ros.ros.monitor.judge import Judge
from imcp_ros.ros.monitor.outputs import Outputs
from imcp_ros.ros.monitor.pause import Pause
from imcp_ros.ros.monitor.recorder import Recorder
from imcp_ros.ros.monitor.settings import Settings
from imcp_ros.ros.monitor.watchdog import Watchdog
from imcp_ros.ros.node_clock import NodeClock
from imcp_ros.ros.parameters import Parameters, as_text
from imcp_ros.ros.reporter import Problem, Reporter
from imcp_ros.signals.staleness import SHORTEST_TIMEOUT
from imcp_ros.text import printable

_HEALTHY = Problem("", "The state follows its calibration.")


class MonitorNode(Node):
    """Judges the topics of a quantile file. ~/fault is true on an alarm, and on stale input."""

    def __init__(self) -> None:
        super().__init__("imcp_monitor")
        declare = Parameters(self)
        self._path = declare.text(
            "calibration", "", "The quantile file. Setting it loads the file.", settable=True
        )
        self._settings = settings = Settings.declare(declare)
        self._time = NodeClock(self)
        self._outputs = Outputs(self, self._time, settings.depth)
        self._reporter = Reporter(self, self._time, settings.hardware_id)
        self._watchdog = Watchdog(SHORTEST_TIMEOUT)
        self._pause = Pause(self)

        self._judge: Judge | None = None
        self._feeds: list[Feed] = []
        self._load_error = ""
        self._alarm = Confirmation(settings.pause_grace, settings.latch, self._reset_monitor)
        self._stale: bool | None = None
        """None until the input has come or is overdue. So long, ~/fault is silent."""
        self._waiting = True
        """Until a step is judged or a pause comes, and again while a command is not known."""
        self._paused = self._resting = False
        self._next_tick = 0.0
        self._reported: object = None

        try:
            self._load(self._path)
        except ModelError as error:
            self._load_error = str(error)
        self._recorder = Recorder(self, self._time, settings) if settings.incident_dir else None
        self.create_service(Trigger, "~/reset", self._on_reset)
        self.create_service(Trigger, "~/reload", self._on_reload)
        self.create_service(SetBool, "~/pause", self._on_pause)
        self.add_on_set_parameters_callback(self._on_parameters)
        self._inbox = Inbox(self)

    def spin_once(self) -> None:
        """Handle whatever comes within a tick. The node must have been added to an executor."""
        for letter in self._inbox.turn([*self._feeds, *self._pause.queues]):
            self._on_letter(letter)
        now = time.monotonic()
        if now >= self._next_tick:
            self._next_tick = now + 0.9 * TICK_SECONDS  # so that an idle turn never just misses it
            self._tick()
        sim_time = self._time.now() if self._time.simulated else None
        if self._watchdog.expired(sim_time) or self._judge is None:
            self._stale = True
        due = self._reporter.due()
        self._publish_flags(heartbeat=due)
        self._report(due)

    def finish(self) -> None:
        """Write the incident that is being recorded."""
        if self._recorder:
            self._recorder.close()

    def _tick(self) -> None:
        self._time.tick(patience=self._watchdog.timeout / 2)
        for feed in self._feeds:
            feed.connect()
        self._pause.tick()
        self._follow_pause()
        if self._judge and not self._inbox.backlog:  # or a pause or a command may be waiting there
            self._advance(self._judge, self._time.now())
            self._follow_rest(self._judge)
        if self._recorder:
            self._recorder.tick(self._paused)

    def _on_letter(self, letter: Letter) -> None:
        judge, feed = self._judge, letter.queue
        if not isinstance(feed, Feed):
            self._pause.hear(letter.raw)
            self._follow_pause(letter.received)
            return
        if judge is None or feed not in self._feeds or not (reading := judge.admit(feed, letter)):
            return
        if self._time.simulated and feed is self._feeds[0]:
            self._time.see(reading.stamp)
        arrival = self._time.arrival(letter.received)
        for verdict in judge.verdicts(feed, arrival, reading, self._paused):
            self._on_verdict(verdict, judge, arrival)
        if self._recorder:
            self._recorder.add(arrival, feed, reading.raw)

    def _on_verdict(self, verdict: Verdict, judge: Judge, arrival: float) -> None:
        judged = verdict.violation is not None
        if verdict.violation is not None:
            self._outputs.violation(verdict.violation)
        wait = (verdict.next_trigger or 0.0) if self._settings.triggered else 0.0
        if judged or verdict.cause == "no_command":
            self._watchdog.feed(wait)
            self._stale, self._waiting, self._resting = False, not judged, False
        else:
            self._watchdog.extend(wait)

        self._alarm.hear(verdict, arrival, pausable=self._pause.wired)
        self._advance(judge, arrival, verdict.t)
        self._outputs.details(verdict, judge)

    def _advance(self, judge: Judge, now: float, stamp: float | None = None) -> None:
        """Publish the flags, and tell of a fault that this moment confirms."""
        confirmed = self._alarm.advance(now, stamp)
        self._publish_flags()
        if confirmed:
            self._report(due=True)  # a fault may be over before its backlog is
            if self._recorder:
                self._recorder.fault(self._alarm.raised_at, confirmed, judge)

    def _fault(self) -> bool | None:
        return self._alarm.verdict is not None or (False if self._paused else self._stale)

    def _publish_flags(self, heartbeat: bool = False) -> None:
        self._outputs.flag("waiting", self._waiting)
        self._outputs.flag("confirmed", self._alarm.confirmed)
        self._outputs.flag("fault", self._fault(), heartbeat)  # last, so a gate knows what it means

    def _follow_pause(self, received: float | None = None) -> None:
        if self._paused == bool(self._pause.why()):
            return
        self._paused, self._waiting = not self._paused, False
        arrival = self._time.arrival(received)
        if self._recorder:
            self._recorder.pause(arrival, self._paused)
        if self._paused:
            self._alarm.pause()
            return
        self._alarm.resume(arrival)
        self._watchdog.feed(0.0)
        self._stale = False
        if self._judge:
            self._judge.restart()

    def _follow_rest(self, judge: Judge) -> None:
        """A topic that the calibration showed to be silent at rest is not stale there."""
        excused = judge.resting(self._time.now())
        if excused:
            self._watchdog.feed(0.0)
        self._resting = excused and time.monotonic() - judge.judged_at > judge.timeout
        if self._resting and not self._paused:
            judge.judged_at = -math.inf
            self._stale, self._waiting = False, bool(judge.unheard_commands())
            self._alarm.rest(model_failed=judge.last is not None and judge.last.cause == "model")

    def _problem(self) -> Problem | None:
        judge, pause = self._judge, self._pause
        if self._paused:
            latched = " A fault is still latched." if self._alarm.verdict else ""
            text = f"The monitor is paused by {pause.why()}, and judges nothing.{latched}"
            return Problem("paused", text, pause.topic if pause.inhibited else "")
        if judge is None:
            return Problem("model", self._load_error)
        if self._stale:
            return diagnosis.why_stale(judge, self._watchdog)
        if self._alarm.verdict:
            return diagnosis.alarm(judge, self._alarm.verdict, self._alarm.confirmed)
        if self._resting:
            return diagnosis.at_rest(judge)
        problem = diagnosis.warning(judge, self._watchdog) or pause.problem()
        return problem or (self._recorder.problem() if self._recorder else None)

    def _report(self, due: bool) -> None:
        """Each second, and at once when something happens that must not be missed."""
        judge, fault = self._judge, bool(self._fault())
        events = judge and (judge.pose_jumps, bool(judge.last and judge.last.change))
        if not due and (fault, self._paused, events) == self._reported:
            return
        self._reported = fault, self._paused, events
        values = diagnosis.figures(judge, self._alarm.verdict) if judge else {}
        if self._recorder:
            values["incident"] = self._recorder.archive.last
        self._reporter.report(fault, [self._problem() or _HEALTHY], values)

    def _load(self, path: str) -> None:
        judge = Judge(self, path, self._settings, self._feeds)
        for feed in set(self._feeds) - set(judge.feeds):
            feed.close()
        self._judge, self._feeds, self._path = judge, judge.feeds, path
        self._watchdog.timeout, self._resting = judge.timeout, False
        if not self._stale:
            self._watchdog.renew()  # the new monitor has its history to fill
        self._outputs.describe(judge.calibration)
        for feed in self._feeds:
            feed.connect()
        topics = ", ".join(feed.name for feed in judge.feeds)
        self.get_logger().info(printable(f"Loaded {path}, which monitors {topics}."))

    def _reload(self, path: object) -> tuple[bool, str]:
        try:
            self._load(as_text("calibration", path))
        except (ImcpError, OSError) as error:
            self.get_logger().error(printable(f"Nothing was reloaded. {error}"))
            return False, printable(str(error))
        return True, f"Loaded {path}."

    def _on_reload(self, request: Any, response: Any) -> Any:
        response.success, response.message = self._reload(self._path)
        return response

    def _on_parameters(self, parameters: list[Any]) -> Any:
        for parameter in parameters:
            if parameter.name == "calibration":
                successful, reason = self._reload(parameter.value)
                return SetParametersResult(successful=successful, reason=reason)
        return SetParametersResult(successful=True)

    def _reset_monitor(self) -> None:
        if self._judge:
            self._judge.monitor.reset()

    def _on_reset(self, request: Any, response: Any) -> Any:
        self._alarm.reset()
        self._publish_flags()
        response.success = not self._fault()
        response.message = "The alarm is cleared."
        if not response.success:
            response.message += " ~/fault stays true until a step is judged."
        return response

    def _on_pause(self, request: Any, response: Any) -> Any:
        self._pause.requested = request.data
        self._follow_pause()
        self._publish_flags()
        response.success = True
        response.message = f"Paused by {self._pause.why()}." if self._paused else "Monitoring."
        return response
