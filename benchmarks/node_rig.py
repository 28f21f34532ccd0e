"""What the node benchmarks share: a simulated robot, nodes in namespaces, and their costs."""

import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message

from imcp_ros.plants.simulation import Simulator
from imcp_ros.ros.sandbox import Process, Sandbox
from imcp_ros.ros.simulator.messages import state_message

PLANT = "diff_drive"
FIRST_STAMP = 1.0
_RESEND_SECONDS = 0.09
"""Commands come at 10 Hz, as from a planner. The typed node does not get them."""
_DEPTH = 1000
_START_SECONDS = 120.0


def drive(steps: int) -> Iterator[tuple[bytes | None, bytes]]:
    """Each step's serialized command, where it changes or is due again, and odometry."""
    held, sent_at = None, 0.0
    for block in Simulator(PLANT, seed=1).blocks(steps):
        for t, state, command in zip(block.t, block.states, block.inputs.tolist(), strict=True):
            twist = None
            if command != held or t - sent_at > _RESEND_SECONDS:
                message, held, sent_at = Twist(), command, t
                message.linear.x, message.angular.z = command
                twist = serialize_message(message)
            odometry = state_message("nav_msgs/msg/Odometry", state, round((FIRST_STAMP + t) * 1e9))
            yield twist, serialize_message(odometry)


def sleep_until(moment: float) -> None:
    time.sleep(max(0.0, moment - time.monotonic()))


class Robot:
    """One namespace: its topics, and the node that listens to them."""

    def __init__(self, node: Any, namespace: str, process: Process) -> None:
        self.name = f"/{namespace}/imcp_monitor"
        self.odom = node.create_publisher(Odometry, f"/{namespace}/odom", _DEPTH)
        self.cmd_vel = node.create_publisher(Twist, f"/{namespace}/cmd_vel", _DEPTH)
        self._proc = Path(f"/proc/{process.popen.pid}")

    def send(self, command: bytes | None, odometry: bytes) -> None:
        if command:
            self.cmd_vel.publish(command)
        self.odom.publish(odometry)

    def megabytes(self, kind: str = "Rss") -> float:
        """Resident memory. As `Pss`, pages that processes share are split among them."""
        lines = (self._proc / "smaps_rollup").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(f"{kind}:")) / 1024

    def cpu_seconds(self) -> float:
        """Of all threads, by the scheduler's count, which is far finer than the kernel's ticks."""
        threads = self._proc.glob("task/*/schedstat")
        return sum(int(file.read_text().split()[0]) for file in threads) * 1e-9


class Rig(Sandbox):
    """A private graph with a calibration of the differential drive."""

    def __init__(self) -> None:
        super().__init__()
        self._file = self.folder / "robot.json"
        options = ["--plant", PLANT, "--samples", "40000", "-o", str(self._file)]
        command = [sys.executable, "-m", "imcp_ros", "calibrate", *options]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        self._robots: list[Robot] = []
        self._values: dict[str, dict[str, str]] = {}

    def monitored(self, namespace: str, **parameters: object) -> Robot:
        """A robot whose monitor records incidents."""
        parameters |= {"calibration": self._file, "incident_dir": self.folder / "incidents"}
        return self._add(
            namespace, self.start("monitor", "-r", f"__ns:=/{namespace}", **parameters)
        )

    def baseline(self) -> Robot:
        script = str(Path(__file__).with_name("node_baseline.py"))
        remap = ["--ros-args", "-r", "__ns:=/baseline"]
        return self._add("baseline", self.run(sys.executable, script, *remap))

    def connect(self) -> None:
        """Wait until every node listens."""
        for robot in self._robots:
            self.wait(robot.odom.get_subscription_count, robot.name, _START_SECONDS)
        self.spin(1.0)

    def counts(self, robot: Robot) -> tuple[int, int]:
        """How many samples a monitor has handled, and how many of them it judged."""
        if not self._values:
            self.node.create_subscription(DiagnosticArray, "/diagnostics", self._note, 100)
            self.spin(1.0)
        self.wait(lambda: robot.name in self._values, f"the diagnostics of {robot.name}")
        values = self._values[robot.name]
        steps = {key: int(value) for key, value in values.items() if key.startswith("steps_")}
        return sum(steps.values()) - steps["steps_violations"], steps["steps_judged"]

    def _note(self, report: Any) -> None:
        for status in report.status:
            self._values[status.name] = {item.key: item.value for item in status.values}

    def _add(self, namespace: str, process: Process) -> Robot:
        self._robots.append(Robot(self.node, namespace, process))
        return self._robots[-1]
