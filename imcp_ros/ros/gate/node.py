"""The `imcp_gate` node."""

import time
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import deserialize_message
from std_msgs.msg import Bool
from std_srvs.srv import Trigger

from imcp_ros.errors import ImcpError
from imcp_ros.ros.endpoints import BOOLS, FLAG_QOS, Queue, is_true, publisher
from imcp_ros.ros.flags import FLAGS
from imcp_ros.ros.gate import diagnosis
from imcp_ros.ros.gate.diagnosis import MONITOR
from imcp_ros.ros.gate.relay import Relay
from imcp_ros.ros.gate.rules import ZERO, Rules
from imcp_ros.ros.gate.state_file import Fault, StateFile
from imcp_ros.ros.inbox import TICK_SECONDS, Inbox, Letter
from imcp_ros.ros.node_clock import NodeClock
from imcp_ros.ros.parameters import Parameters
from imcp_ros.ros.reporter import Problem, Reporter

_EVERY_CHANGE = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class GateNode(Node):
    """Passes cmd_vel_in on to cmd_vel while the monitor judges and finds no fault."""

    def __init__(self) -> None:
        super().__init__("imcp_gate")
        declare = Parameters(self)
        path = declare.text("state_file", "", "Where a confirmed fault is kept until the release.")
        timeout = declare.number("command_timeout", 0.0, 1e6, "Seconds until silence means zero.")
        hardware_id = declare.name("hardware_id", "none", "Names the robot on /diagnostics.")
        self._time = NodeClock(self)
        self._relay = Relay(self, self._time)
        self._reporter = Reporter(self, self._time, hardware_id)
        self._open = publisher(self, Bool, "~/open", FLAG_QOS)

        self._file = StateFile(Path(path)) if path else None
        self._fault = self._saved = self._file.read() if self._file else None
        self._file_error = self._reason = ""
        self._rules = Rules(timeout, latched=self._fault is not None)
        self._reported: object = None
        self._next_tick = 0.0
        self._commanded = False
        """Since the last tick."""
        if not path:
            self.get_logger().warning(
                "A restart of the gate forgets a confirmed fault. Set 'state_file' to keep it."
            )

        self._flags = {Queue(self, _EVERY_CHANGE): name for name in FLAGS}
        for queue, name in self._flags.items():
            queue.subscribe(Bool, f"{MONITOR}/{name}")
        self._topics = {name: self.resolve_topic_name(f"{MONITOR}/{name}") for name in FLAGS}
        self._monitor = self._topics["fault"].removesuffix("/fault")
        self._statuses = Queue(self, QoSProfile(depth=100))
        self._statuses.subscribe(DiagnosticArray, "/diagnostics")
        self.create_service(Trigger, "~/release", self._on_release)
        self._inbox = Inbox(self)

    def spin_once(self) -> None:
        """Handle whatever comes within a tick. The node must have been added to an executor."""
        queues = [self._relay, *self._flags, self._statuses]
        for letter in self._inbox.turn(queues, max(self._next_tick - time.monotonic(), 0.0)):
            self._on_letter(letter)
        if self._inbox.backlog:  # it may hold a fault, or a newer command
            return
        now = time.monotonic()
        tick = now >= self._next_tick
        self._relay.send(self._rules.output(now, repeat=tick))  # before the disk or the graph
        due = tick and self._reporter.due()
        # Asking the graph would hold a command up.
        if due or (tick and (not self._commanded or self._rules.shut(now))):
            self._time.tick(patience=0.0)
            self._relay.connect()
            offered = [name for name in FLAGS[::-1] if self.count_publishers(self._topics[name])]
            self._rules.discover(offered, now)
        if tick:
            self._next_tick, self._commanded = now + TICK_SECONDS, False
        self._report(now, due)

    def finish(self) -> None:
        """Leave the robot at rest: some bases hold their last command for ever."""
        self._relay.send(ZERO)
        self._open.publish(BOOLS[False])
        self._keep_fault(retry=True)
        time.sleep(TICK_SECONDS)  # the middleware drops what it has not delivered by the end

    def _on_letter(self, letter: Letter) -> None:
        to_steady = time.monotonic() - time.time()
        if letter.queue is self._relay:
            numbers, self._commanded = self._relay.numbers(letter.raw), True
            self._rules.command(letter.raw, numbers, letter.sent + to_steady)
        elif name := self._flags.get(letter.queue):
            self._rules.flag(name, is_true(letter.raw), letter.received + to_steady)
        elif self._monitor.encode() in letter.raw:  # decoding every node's status would be slow
            for status in deserialize_message(letter.raw, DiagnosticArray).status:
                if status.name == self._monitor:
                    values = {item.key: item.value for item in status.values}
                    confirmed = values.get("cause") == "fault"
                    self._reason = values.get("reason", "") if confirmed else ""
                    self._note_fault()

    def _note_fault(self) -> None:
        """Follow the latch. The monitor's reason comes on another topic, sooner or later."""
        if not self._rules.latched:
            self._fault = None
        elif self._fault is None:
            self._fault = Fault.at(time.time(), self._reason)
        elif self._reason and not self._fault.reason:
            self._fault = self._fault._replace(reason=self._reason)

    def _keep_fault(self, retry: bool) -> None:
        self._note_fault()
        if self._file and (self._fault != self._saved or (retry and self._file_error)):
            self._saved, self._file_error = self._fault, ""
            try:
                self._file.write(self._fault)
            except ImcpError as error:
                self._file_error = f"{error} A restart may not find the gate as it is now."

    def _report(self, now: float, due: bool) -> None:
        """Each second, and at once on a change. The file comes first, so that it can be trusted."""
        self._keep_fault(retry=due)
        shut, fault = self._rules.shut(now), self._fault
        if (shut, fault) == self._reported and not due:
            return
        self._reported = shut, fault
        self._open.publish(BOOLS[not shut])
        problems = [
            diagnosis.state(self, shut, fault),
            *diagnosis.wiring(self),
            *diagnosis.refusals(self, self._rules, now),
        ]
        if self._file_error:
            problems.append(Problem("state_file", self._file_error))
        problems.sort(key=lambda problem: problem.cause not in diagnosis.ERRORS)
        values: dict[str, object] = {
            **(fault or Fault("", ""))._asdict(),
            "timed_out": str(self._rules.timed_out(now)).lower(),
        }
        self._reporter.report(problems[0].cause in diagnosis.ERRORS, problems, values)

    def _on_release(self, request: Any, response: Any) -> Any:
        now = time.monotonic()
        response.success = self._rules.release(now)
        self._keep_fault(retry=True)
        if not response.success:
            sentences = [
                "The monitor still reports the fault. Wait until it clears, or call the "
                "monitor's ~/reset if it runs with latch. Then release the gate again."
            ]
        elif shut := self._rules.shut(now):
            sentences = ["Released.", diagnosis.state(self, shut, None).text]
        else:
            sentences = ["Released."]
        sentences += [problem.text for problem in diagnosis.wiring(self)]
        response.message = " ".join([*sentences, self._file_error]).strip()
        return response
