"""Real nodes in real processes, in a ROS domain that each test has to itself.

def test_something(ros, rotational_file):
    monitor = ros.monitor(rotational_file, latch=True)
    ros.simulator(plant="rotational")
    monitor.wait_for("OK")

Each side of a topic discovers the other in its own time, and a message that is sent before both
have is lost or late. So make the subscriptions first, and then the publishers with `ros.publisher`.
"""

import fcntl
import os
import signal
from contextlib import contextmanager
from dataclasses import replace
from importlib.util import find_spec

import pytest

from imcp_ros import Calibration
from imcp_ros.calibration.plant import calibrate_plant
from imcp_ros.plants.simulation import Simulator

LEVELS = {b"\0": "OK", b"\1": "WARN", b"\2": "ERROR"}
DEPTH = 4000

if find_spec("rclpy") or os.environ.get("IMCP_REQUIRE_ROS"):
    from diagnostic_msgs.msg import DiagnosticArray
    from geometry_msgs.msg import Twist, TwistStamped
    from rcl_interfaces.srv import ListParameters
    from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
    from std_msgs.msg import Bool, Float64, Float64MultiArray
    from std_srvs.srv import SetBool, Trigger

    from imcp_ros.ros.interfaces import message_class
    from imcp_ros.ros.sandbox import Sandbox
    from imcp_ros.ros.simulator.messages import state_message
else:
    Sandbox = object

    class _NeedsRos(pytest.Module):
        def collect(self):
            pytest.skip("rclpy is missing: source ROS 2, or use `make test`")

    def pytest_pycollect_makemodule(module_path, parent):
        return _NeedsRos.from_parent(parent, path=module_path)


class Reporting:
    """A node, and its statuses."""

    def __init__(self, ros, name):
        self.ros, self.name, self.process = ros, name, None
        self.statuses = []
        ros.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 100)

    def _on_diagnostics(self, array):
        self.statuses += [
            {"level": LEVELS[s.level], "message": s.message, "hardware_id": s.hardware_id}
            | {v.key: v.value for v in s.values}
            for s in array.status
            if s.name == self.name
        ]

    def wait_for(self, level=None, until=lambda status: True, **values):
        """The next status that has this level and these values."""
        wanted = {**values, "level": level} if level else values
        start = len(self.statuses)

        def found():
            new = self.statuses[start:]
            return next((s for s in new if wanted.items() <= s.items() and until(s)), None)

        assert self.ros.spin(30, found), f"{wanted}: {self.statuses[-2:]}\n{self.process.output()}"
        return found()

    def call(self, service):
        return self.ros.call(Trigger, f"{self.name}/{service}")

    def causes(self, since=0):
        return {status["cause"] for status in self.statuses[since:]}

    def flags(self, topic):
        latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        return self.ros.listen(Bool, f"{self.name}/{topic}", lambda m: m.data, latched)


class Watched(Reporting):
    """A monitor node, and all that it has published."""

    def __init__(self, ros, name):
        self.ros, self.name = ros, name
        self.violations = ros.listen(Bool, f"{name}/violation", lambda m: m.data)
        self.faults, self.confirmed = self.flags("fault"), self.flags("confirmed")
        self.ratios = ros.listen(Float64, f"{name}/ratio", lambda m: m.data)
        self.triggers = ros.listen(Float64, f"{name}/next_trigger", lambda m: m.data)
        self.tubes = ros.listen(Float64MultiArray, f"{name}/tube")
        super().__init__(ros, name)

    def wait_for_fault(self, flag):
        self.ros.wait(lambda: self.faults[-1:] == [flag], f"~/fault to be {flag}")

    def wait_for_steps(self, count):
        """The status once so many steps have come, judged or not, and all their flags too."""

        def steps(status):
            counts = {k: int(v) for k, v in status.items() if k.startswith("steps_")}
            return sum(counts.values()) - counts["steps_violations"]

        # On a busy machine, an overload may hide the status for a few seconds.
        status = self.wait_for(until=lambda s: steps(s) >= count and s["cause"] != "overload")
        judged = int(status["steps_judged"])
        self.ros.wait(lambda: min(len(self.violations), len(self.ratios)) >= judged, "the flags")
        return status

    def pause(self, flag):
        return self.ros.call(SetBool, f"{self.name}/pause", SetBool.Request(data=flag))

    def set(self, parameter, value):
        return self.ros.set_parameter(self.name, parameter, value)


class Graph(Sandbox):
    def monitor(self, calibration, *ros_arguments, namespace="", **parameters):
        """Start a monitor. Its first status shows that it has found all our subscriptions."""
        watched = Watched(self, f"{namespace}/imcp_monitor")
        arguments = [*ros_arguments, "-r", f"__ns:={namespace or '/'}"]
        watched.process = self.start("monitor", *arguments, calibration=calibration, **parameters)
        watched.wait_for()
        return watched

    def watch(self, process, namespace=""):
        """Listen to a monitor that another process starts."""
        watched = Watched(self, f"{namespace}/imcp_monitor")
        watched.process = process
        return watched

    def gate(self, *ros_arguments, process=None, **parameters):
        """Start a gate, unless another `process` does. It returns with the first status."""
        gate = Reporting(self, "/imcp_gate")
        gate.process = process or self.start("gate", *ros_arguments, **parameters)
        gate.wait_for()
        return gate

    def patient_monitor(self, calibration, *ros_arguments, **parameters):
        """One that loses nothing and never goes stale, for messages that are sent in bursts."""
        patient = {"reliability": "reliable", "timeout": 600, "depth": DEPTH}
        return self.monitor(calibration, *ros_arguments, **{**patient, **parameters})

    def timeless_monitor(self, calibration, *ros_arguments, **parameters):
        """One whose clock stands still, so that the pace of the messages changes no verdict."""
        return self.patient_monitor(calibration, *ros_arguments, use_sim_time=True, **parameters)

    def on_start(self, code):
        """Have each later process run this Python first."""
        (self.folder / "sitecustomize.py").write_text(code)
        self.environment["PYTHONPATH"] = f"{self.folder}:{self.environment.get('PYTHONPATH', '')}"

    def without_private_rclpy(self):
        """Later processes find no WaitSet, as under an rclpy that has moved it."""
        self.on_start(
            "import types, rclpy.executors, rclpy.node, rclpy.serialization, rclpy.signals\n"
            "import rclpy.impl.implementation_singleton as private\n"
            "names = {**vars(private.rclpy_implementation)}\n"
            "del names['WaitSet']\n"
            "private.rclpy_implementation = types.SimpleNamespace(**names)\n"
        )

    @contextmanager
    def frozen(self, process, number=signal.SIGSTOP):
        """Keep a process stopped, with its middleware."""
        process.popen.send_signal(number)
        os.waitpid(process.popen.pid, os.WUNTRACED)
        try:
            yield
        finally:
            process.popen.send_signal(signal.SIGCONT)

    def simulator(self, *ros_arguments, **parameters):
        return self.start("simulator", *ros_arguments, **parameters)

    def listen(self, message_type, topic, keep=lambda message: message, qos=DEPTH):
        """A list that grows with each message."""
        heard = []
        self.node.create_subscription(message_type, topic, lambda m: heard.append(keep(m)), qos)
        return heard

    def publisher(self, type_name, topic, *, reliable=True, heard=True):
        """With `heard`, wait until it and a subscriber have discovered each other."""
        policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        qos = QoSProfile(depth=DEPTH, reliability=policy)
        publisher = self.node.create_publisher(message_class(type_name), topic, qos)
        if heard:
            self.wait(publisher.get_subscription_count, f"a subscriber of {topic}")
            self.meet_subscribers(topic)
        return publisher

    def meet_subscribers(self, topic):
        """Their answers also come after all that was sent before, so this ends a burst."""
        self.wait(lambda: self._subscribers(topic), f"the name of the node that hears {topic}")
        for name in self._subscribers(topic):
            self.meet(name)

    def _subscribers(self, topic):
        found = self.node.get_subscriptions_info_by_topic(topic)
        names = {f"{info.node_namespace.rstrip('/')}/{info.node_name}" for info in found}
        return [name for name in names if "_UNKNOWN_" not in name]

    def meet(self, name):
        """Wait until that node has discovered all our publishers and subscriptions.

        It discovers them in the order in which they were made, so its answer to a new client tells.
        """
        self.call(ListParameters, f"{name}/list_parameters")

    def every(self, seconds, action):
        """Act while the test waits. Cancel the returned timer to stop."""
        return self.node.create_timer(seconds, action)

    def plant(self, name="rotational", topic=None, seed=1, **options):
        """A plant whose messages the test sends by itself."""
        return Plant(self, Simulator(name, seed), topic, options)

    def base(self, namespace="", command_type="Twist", command_topic="/cmd_vel"):
        """A differential drive and the sender of its commands, once a monitor hears them."""
        return Base(self, namespace, command_type, command_topic)


class Plant:
    burst = 300
    """Steps. A starved process loses a longer one, and is sent it again only very slowly."""

    def __init__(self, ros, simulator, topic, options):
        self.ros, self.simulator, self.period = ros, simulator, simulator.plant.period
        own_topic, self.type_name = next(iter(simulator.plant.topics.items()))
        self.publisher = ros.publisher(self.type_name, topic or own_topic, **options)
        self.t = 1000.0
        self.sent = []

    def next(self, command=None):
        """The next message, one period after the last."""
        self.t += self.period
        state = self.simulator.step(command).state
        self.sent.append((self.t, state))
        return state_message(self.type_name, state, round(self.t * 1e9))

    def send(self, count=1, command=None):
        for _ in self.in_bursts(count):
            self.publisher.publish(self.next(command))

    def in_bursts(self, count):
        for step in range(count):
            if step and not step % self.burst:
                self.ros.meet_subscribers(self.publisher.topic_name)
            yield step

    def stream(self):
        """Send in real time."""
        return self.ros.every(self.period, self.send)


class Base(Plant):
    """It is sent `command` before each state, unless that is None, and does what `obeys` says."""

    burst = 150

    def __init__(self, ros, namespace, command_type, command_topic):
        kind, wired = f"geometry_msgs/msg/{command_type}", command_topic == "/cmd_vel"
        self.commands = ros.publisher(kind, namespace + command_topic, heard=wired)
        super().__init__(ros, Simulator("diff_drive", 1), f"{namespace}/odom", {})
        self.command, self.obeys = (0.3, 0.2), lambda command: command

    def tell(self, command):
        twist = Twist()
        twist.linear.x, twist.angular.z = command
        self.commands.publish(
            twist if self.commands.msg_type is Twist else TwistStamped(twist=twist)
        )

    def send(self, count=1):
        for _ in self.in_bursts(count):
            if self.command:
                self.tell(self.command)
            super().send(1, self.obeys(self.command or (0.0, 0.0)))


@pytest.fixture
def ros():
    """A private graph. No process in it may print a traceback."""
    with Graph() as graph:
        yield graph
        for process in graph.processes:
            process.popen.terminate()
        for process in graph.processes:
            process.stop()
            assert "Traceback" not in process.output(), process.output()


def _plant_file(name, tmp_path_factory, **options):
    """Made once for all the workers of a run."""
    folder = tmp_path_factory.getbasetemp()
    path = (folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder) / f"ros_{name}.json"
    with path.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not path.exists():
            calibrate_plant(name, **options).save(path)
    return path


@pytest.fixture(scope="session")
def rotational_file(tmp_path_factory):
    return _plant_file("rotational", tmp_path_factory)


@pytest.fixture(scope="session")
def diff_drive_file(tmp_path_factory):
    return _plant_file("diff_drive", tmp_path_factory, samples=60_000)


@pytest.fixture
def localiser_file(diff_drive_file, tmp_path):
    """As from a log in which /odom, like /amcl_pose, came only while the robot moved."""
    calibration = Calibration.load(diff_drive_file)
    state, command = calibration.wiring.sources
    wiring = replace(calibration.wiring, sources=(replace(state, wakes_within=2.0), command))
    replace(calibration, wiring=wiring).save(tmp_path / "localiser.json")
    return tmp_path / "localiser.json"
