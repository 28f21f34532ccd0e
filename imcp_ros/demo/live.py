"""The demo's live part: the simulator and the monitor as processes, watched over their topics."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PointStamped
from std_msgs.msg import Bool, Float64, Float64MultiArray

from imcp_ros.quantile_file.calibration import Calibration
from imcp_ros.ros.endpoints import FLAG_QOS
from imcp_ros.ros.sandbox import Sandbox

_FAULT = "bias:z=0.05"
_HEALTHY_SECONDS, _FAULTY_SECONDS, _RECOVERY_SECONDS = 3.0, 2.0, 8.0
_STEPS_IN_A_LINE = 25
_DEPTH = 1000
_SHOCK_RATIO = 100
"""A shock is about 150 times the quantile."""
_LULL_STEPS = 35
"""Shocks are at most 34 steps apart, or else 55. A fault in such a lull is seen by itself."""


@dataclass
class Recording:
    """What came over the topics. Times are the state's stamps."""

    states: list[tuple[float, float]] = field(default_factory=list)
    """Time and z."""
    tubes: list[list[float]] = field(default_factory=list)
    ratios: list[float] = field(default_factory=list)
    faults: list[tuple[float, bool]] = field(default_factory=list)
    """Each change of ~/fault."""
    injected: list[float] = field(default_factory=list)
    """When the fault was switched on, and off."""

    @property
    def now(self) -> float:
        return self.states[-1][0] if self.states else 0.0

    @property
    def fault(self) -> bool:
        return bool(self.faults) and self.faults[-1][1]


class _Watcher:
    """Records the topics, and tells what happens."""

    def __init__(self, node: Any, say: Callable[[str], None]) -> None:
        self.recording = recording = Recording()
        self.live = False
        self._say, self._marks, self._message = say, "", ""
        subscribe, monitor = node.create_subscription, "imcp_monitor"
        subscribe(PointStamped, "state", self._on_state, _DEPTH)
        subscribe(
            Float64MultiArray, f"{monitor}/tube", lambda m: recording.tubes.append(m.data), _DEPTH
        )
        subscribe(Float64, f"{monitor}/ratio", lambda m: recording.ratios.append(m.data), _DEPTH)
        subscribe(Bool, f"{monitor}/violation", self._on_violation, _DEPTH)
        subscribe(Bool, f"{monitor}/fault", self._on_fault, FLAG_QOS)
        subscribe(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)

    def tell(self, text: str) -> None:
        """Show the steps so far, and then an event."""
        self._show_marks()
        self._say(f"{self._clock()}  {text}")

    def _clock(self) -> str:
        return f"{self.recording.now - self.recording.states[0][0]:5.1f} s"

    def _show_marks(self) -> None:
        if self._marks:
            self._say(f"{self._clock()}  {self._marks}")
        self._marks = ""

    def _on_state(self, message: Any) -> None:
        stamp = message.header.stamp
        self.recording.states.append((stamp.sec + stamp.nanosec * 1e-9, message.point.z))

    def _on_violation(self, message: Any) -> None:
        if self.live:
            self._marks += "!" if message.data else "."
        if len(self._marks) == _STEPS_IN_A_LINE:
            self._show_marks()

    def _on_fault(self, message: Any) -> None:
        if self.live and message.data != self.recording.fault:
            self.recording.faults.append((self.recording.now, message.data))
            self.tell(f"~/fault is {str(message.data).lower()}")

    def _on_diagnostics(self, message: Any) -> None:
        text = message.status[0].message
        if self.live and self.recording.fault and not self._message:
            self.tell(f"/diagnostics: {text}")
            self._message = text


def run_demo(calibration: Calibration, say: Callable[[str], None]) -> Recording:
    """Run the rotational plant healthy, then with a fault, then healthy again."""
    with Sandbox() as sandbox:
        watcher = _Watcher(sandbox.node, say)
        recording = watcher.recording
        path = sandbox.folder / "rotational.json"
        calibration.save(path)
        sandbox.start("monitor", calibration=path, reliability="reliable", timeout=2.0)
        simulator = sandbox.start("simulator", plant="rotational")
        sandbox.wait(lambda: recording.states and recording.tubes and recording.ratios, "a verdict")

        def inject(fault: str, text: str) -> None:
            recording.injected.append(recording.now)
            watcher.tell(text)  # first, as the flag may come sooner than the simulator's answer
            sandbox.set_parameter("imcp_simulator", "fault", fault)

        say("Each mark is a step on ~/violation: '.' inside the set, '!' outside it.")
        say("A lone '!' is one of the plant's own shocks, and no fault.\n")
        sandbox.spin(0.2)
        watcher.live = True
        sandbox.spin(_HEALTHY_SECONDS)
        sandbox.spin(2.0, until=lambda: max(recording.ratios[-_LULL_STEPS:]) < _SHOCK_RATIO)
        inject(_FAULT, f"injected {_FAULT}")
        sandbox.spin(_FAULTY_SECONDS)
        inject("", "removed the fault")
        sandbox.spin(_RECOVERY_SECONDS, until=lambda: not recording.fault)
        sandbox.spin(1.0)
        watcher.live = False
        simulator.stop()
        sandbox.spin(0.3)  # the last ratio and the last tube then belong to one step
    return recording
