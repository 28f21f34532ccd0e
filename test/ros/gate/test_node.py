"""The gate, behind a real monitor and behind flags that the test publishes itself."""

import math
import signal
import sys

import pytest
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Bool
from std_srvs.srv import Trigger

from imcp_ros.limits import PAUSE_GRACE

SPEED = 0.4
CRAWL = 0.01
"""So slow that it is no fault if a busy machine makes the base start late."""


class Drive:
    """A controller that asks for one speed, and what comes of it on cmd_vel."""

    def __init__(self, ros, kind=Twist, reliable=True):
        self.ros, self.heard = ros, ros.listen(kind, "/cmd_vel")
        name = f"geometry_msgs/msg/{kind.__name__}"
        publisher = ros.publisher(name, "/cmd_vel_in", reliable=reliable)
        command = kind()
        self.wish = getattr(command, "twist", command).linear
        self.wish.x = SPEED
        if kind is TwistStamped:
            command.header.frame_id = "base_link"
        self.send = lambda: publisher.publish(command)
        self.stream = ros.every(0.05, self.send)

    def speeds(self, start=0):
        return [getattr(message, "twist", message).linear.x for message in self.heard[start:]]

    def wait_for(self, speed):
        start = len(self.heard)
        self.ros.wait(lambda: self.speeds(start)[-5:] == [speed] * 5, f"the speed {speed}")

    def assert_stopped_for(self, seconds):
        self.wait_for(0.0)
        start = len(self.heard)
        self.ros.spin(seconds)
        assert set(self.speeds(start)) == {0.0}


class Flag:
    """One of the monitor's flags, repeated until it is set to None."""

    def __init__(self, ros, name, value):
        qos = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.publisher = ros.node.create_publisher(Bool, f"/imcp_monitor/{name}", qos)
        self.set(value)
        ros.every(0.2, lambda: self.set(self.value))

    def set(self, value):
        self.value = value
        if value is not None:
            self.publisher.publish(Bool(data=value))


def healthy(ros):
    """The flags `fault` and `confirmed` of a monitor that finds nothing."""
    confirmed = Flag(ros, "confirmed", False)
    return Flag(ros, "fault", False), confirmed


def reach_the_base(ros):
    """A base that has not yet discovered the gate ignores its commands, which is a true fault."""
    simulator = ros.simulator(plant="diff_drive")
    ros.wait(lambda: "Commands are arriving" in simulator.output(), "the gate to reach the base")


def release(ros):
    return ros.call(Trigger, "/imcp_gate/release")


def test_a_stalled_wheel_gets_no_command_until_the_release(ros, diff_drive_file, tmp_path):
    file = tmp_path / "new folder" / "gate.json"
    gate = ros.gate(state_file=file)
    drive = Drive(ros)
    drive.wish.x = CRAWL
    drive.wait_for(0.0)
    reach_the_base(ros)
    monitor = ros.monitor(diff_drive_file, timeout=5)
    drive.wait_for(CRAWL)
    monitor.pause(True)
    drive.wish.x = SPEED
    speeds = ros.listen(Odometry, "/odom", lambda message: message.twist.twist.linear.x)
    ros.wait(lambda: sum(speed > 0.9 * SPEED for speed in speeds) > 60, "three seconds at speed")
    monitor.pause(False)
    monitor.wait_for("OK")
    drive.wait_for(SPEED)
    ros.spin(PAUSE_GRACE)
    assert gate.wait_for("OK")["message"] == "Open."
    assert ros.set_parameter("/imcp_simulator", "fault", "stall:left").successful
    shut = gate.wait_for("ERROR", lambda status: status["reason"], cause="fault")
    assert shut["reason"] in {status["reason"] for status in monitor.statuses}
    assert all(part in shut["message"] for part in (shut["time"], "/imcp_gate/release"))
    monitor.wait_for("OK")  # standing still clears the fault, but not the gate
    drive.assert_stopped_for(1)

    start = len(drive.heard)
    for number in (signal.SIGKILL, signal.SIGINT):
        gate.process.popen.send_signal(number)
        gate.process.popen.wait()
        gate = ros.gate(state_file=file)
        assert gate.wait_for() == shut
        drive.assert_stopped_for(1)
    assert set(drive.speeds(start)) == {0.0}
    assert "forgets" not in gate.process.output()
    assert ros.set_parameter("/imcp_simulator", "fault", "none").successful
    assert release(ros).success and not file.exists()
    drive.wait_for(SPEED)


def test_a_monitor_that_hears_no_command_keeps_it_shut_unless_paused(ros, diff_drive_file):
    monitor = ros.monitor(diff_drive_file, "-r", "cmd_vel:=cmd_vle", timeout=600)
    ros.plant("diff_drive").stream()
    monitor.wait_for_fault(False)
    gate = ros.start("gate")
    drive = Drive(ros)
    ros.wait(lambda: "not judging yet" in gate.output(), "the gate to hear the monitor")
    drive.wait_for(0.0)
    assert set(drive.speeds()) == {0.0}

    monitor.pause(True)
    drive.wait_for(SPEED)
    monitor.pause(False)
    drive.assert_stopped_for(1)
    assert set(monitor.faults) == {False}


@pytest.mark.parametrize(("kind", "reliable"), [(Twist, False), (TwistStamped, True)])
def test_only_a_confirmed_fault_needs_a_release(ros, kind, reliable):
    gate = ros.start("gate")
    fault, confirmed = Flag(ros, "fault", None), Flag(ros, "confirmed", False)
    drive = Drive(ros, kind, reliable)
    drive.wait_for(0.0)
    assert set(drive.speeds()) == {0.0}
    for trouble in (True, None):  # stale input, and a monitor that has gone
        fault.set(False)
        drive.wait_for(SPEED)
        fault.set(trouble)
        drive.wait_for(0.0)
    confirmed.set(True)
    fault.set(True)
    drive.wait_for(0.0)
    assert not release(ros).success
    confirmed.set(False)
    fault.set(False)
    drive.assert_stopped_for(1)
    assert release(ros).success
    drive.wait_for(SPEED)

    gate.popen.send_signal(signal.SIGINT)
    ros.wait(lambda: drive.speeds()[-1] == 0, "a last command of zero")
    assert gate.popen.wait(30) == 0
    if kind is TwistStamped:
        assert drive.heard[-1].header.frame_id == "base_link"
        assert drive.heard[-1].header.stamp.sec > 0


def test_the_example_latches_a_fault_that_nothing_explains(ros, request):
    ros.run(sys.executable, str(request.config.rootpath / "examples/stop_on_fault.py"))
    fault, drive = Flag(ros, "fault", False), Drive(ros)
    drive.wait_for(SPEED)
    fault.set(True)
    drive.wait_for(0.0)
    assert not release(ros).success
    fault.set(False)
    drive.assert_stopped_for(3)
    assert release(ros).success
    drive.wait_for(SPEED)


def test_the_robot_gets_zero_in_its_own_type_before_any_controller_runs(ros):
    heard = ros.listen(TwistStamped, "/cmd_vel")
    gate = ros.start("gate")
    ros.wait(lambda: heard, "a command")
    assert heard[0].twist == Twist()
    ros.publisher("std_msgs/msg/Bool", "/cmd_vel_in", heard=False)
    ros.wait(lambda: "carries std_msgs/msg/Bool" in gate.output(), "the complaint")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("-r", "cmd_vel_in:=cmd_vel"), "would hear itself"),
        (("-p", "state_file:=/"), "'state_file' to a file"),
    ],
)
def test_a_gate_that_could_not_work_is_refused(ros, arguments, words):
    gate = ros.start("gate", *arguments)
    assert gate.popen.wait(30) == 2
    assert words in gate.output()


def test_a_damaged_state_file_counts_as_shut(ros, tmp_path):
    file = tmp_path / "gate.json"
    file.write_bytes(bytes(100))  # as a power loss can leave it
    gate = ros.gate(state_file=file)
    (fault, confirmed), opened, drive = healthy(ros), gate.flags("open"), Drive(ros)
    drive.assert_stopped_for(1)
    assert "damaged" in gate.wait_for("ERROR", cause="fault")["message"]
    assert set(drive.speeds()) == {0.0} and set(opened) == {False}
    assert release(ros).success
    drive.wait_for(SPEED)
    ros.wait(lambda: opened[-1], "~/open")

    file.mkdir()  # the fault can no longer be written, which must not keep the gate open
    confirmed.set(True)
    fault.set(True)
    drive.wait_for(0.0)
    gate.wait_for("ERROR", lambda status: "A restart may not" in status["message"], cause="fault")
    file.rmdir()
    ros.wait(file.is_file, "another attempt")


@pytest.mark.parametrize("kind", [Twist, TwistStamped])
def test_a_command_that_is_not_finite_becomes_zero_and_its_publisher_is_named(ros, kind):
    gate = ros.gate()
    healthy(ros)
    drive = Drive(ros, kind)
    for axis, value in (("x", math.nan), ("z", -math.inf)):
        drive.wait_for(SPEED)
        setattr(drive.wish, axis, value)
        drive.assert_stopped_for(0.5)
        drive.wish.x, drive.wish.z = SPEED, 0.0
    assert "/imcp_observer" in gate.wait_for("WARN", cause="invalid")["message"]
    passed = [getattr(message, "twist", message).linear for message in drive.heard]
    assert {(linear.x, linear.z) for linear in passed} == {(0, 0), (SPEED, 0)}
    gate.wait_for("OK")
    assert gate.process.output().count("A restart of the gate forgets") == 1


@pytest.mark.parametrize("private", [True, False], ids=["wait set", "public executor"])
@pytest.mark.parametrize("stops", [True, False], ids=["replaced", "too old"])
def test_commands_that_queued_behind_a_frozen_gate_never_pass(ros, stops, private):
    if not private:
        ros.without_private_rclpy()
    gate = ros.gate()
    healthy(ros)
    drive = Drive(ros)
    drive.wait_for(SPEED)
    drive.stream.cancel()
    with ros.frozen(gate.process):
        for step in range(8):
            drive.wish.x = 0.0 if stops and step > 5 else 2 * SPEED
            drive.send()
            ros.spin(0.1)
        ros.spin(0 if stops else 0.7)
    ros.wait(lambda: drive.speeds()[-1] == 0, "a zero")
    gate.wait_for(**({} if stops else {"cause": "late"}))
    drive.wish.x = SPEED
    drive.stream.reset()
    drive.wait_for(SPEED)
    assert 2 * SPEED not in drive.speeds()
    assert ("public executor" in gate.process.output()) is not private


@pytest.mark.parametrize("timeout", [0, 0.5])
def test_a_controller_that_dies_leaves_zero_only_with_a_command_timeout(ros, timeout):
    gate = ros.gate(command_timeout=timeout)
    healthy(ros)
    drive = Drive(ros)
    drive.wait_for(SPEED)
    drive.stream.cancel()
    if timeout:
        drive.wait_for(0.0)
        gate.wait_for("OK", timed_out="true")
    else:
        assert [gate.wait_for()["timed_out"] for _ in range(3)] == ["false"] * 3
        assert drive.speeds()[-1] == SPEED
    drive.stream.reset()
    drive.wait_for(SPEED)


def test_a_second_publisher_on_the_output_is_an_error_that_names_it(ros):
    gate = ros.gate()
    healthy(ros)
    Drive(ros).wait_for(SPEED)
    other = ros.simulator("-r", "__node:=docking_server", plant="diff_drive", self_drive=True)
    status = gate.wait_for("ERROR", lambda s: "/docking_server" in s["message"], cause="bypass")
    assert status["topic"] == "/cmd_vel" and "/docking_server" in gate.process.output()
    other.stop()
    gate.wait_for("OK")


def test_a_monitor_that_watches_the_input_is_told_so(ros, diff_drive_file):
    gate = ros.gate("-r", "cmd_vel_in:=cmd_vel", "-r", "cmd_vel:=cmd_vel_safe")
    ros.listen(Twist, "/cmd_vel_safe")
    monitor = ros.monitor(diff_drive_file)
    remedy = "-r /cmd_vel:=/cmd_vel_safe"
    gate.wait_for("WARN", lambda status: remedy in status["message"])
    assert "/imcp_monitor watches the gate's input" in release(ros).message

    monitor.process.stop()
    ros.monitor(diff_drive_file, *remedy.split())
    gate.wait_for(until=lambda status: remedy not in status["message"], cause="flag")


def test_a_late_emergency_stop_needs_no_release_but_a_stall_does(ros, diff_drive_file):
    gate = ros.gate()
    monitor = ros.monitor(diff_drive_file, timeout=5, pause_grace=5, reliability="reliable")
    stop, drive = ros.publisher("std_msgs/msg/Bool", "/imcp_monitor/inhibit"), Drive(ros)
    base, driven = ros.plant("diff_drive"), [True]
    ros.every(0.05, lambda: base.send(1, (driven[0] * (drive.speeds() or [0.0])[-1], 0.0)))
    stop.publish(Bool(data=True))  # a busy machine may make the base start late
    drive.wait_for(SPEED)
    ros.spin(1)
    stop.publish(Bool(data=False))
    gate.wait_for("OK")

    driven[0] = False
    drive.wait_for(0.0)  # before anything is confirmed
    stop.publish(Bool(data=True))
    drive.wait_for(SPEED)
    stop.publish(Bool(data=False))
    drive.wait_for(0.0)
    driven[0] = True
    drive.wait_for(SPEED)
    assert "fault" not in gate.causes() and True not in monitor.confirmed

    driven[0] = False
    assert gate.wait_for("ERROR", lambda status: status["reason"])["cause"] == "fault"
    assert gate.statuses[-1]["cause"] == "fault" and "flag" in gate.causes()


def test_a_state_that_is_silent_at_rest_opens_it_until_it_is_due(ros, localiser_file):
    monitor = ros.monitor(localiser_file, timeout=2)
    monitor.wait_for("ERROR", cause="no_publisher")
    localiser = ros.plant("diff_drive")
    monitor.wait_for("WARN", topic="/cmd_vel")  # a misspelt command topic would stay so
    gate, drive = ros.gate(), Drive(ros)
    drive.wish.x = 0.0
    gate.wait_for("OK")
    assert [monitor.wait_for("WARN", cause="rest")["topic"] for _ in range(4)] == ["/odom"] * 4
    assert monitor.faults[-1] is False

    drive.wish.x = CRAWL
    drive.wait_for(CRAWL)
    moving = ros.every(0.05, lambda: localiser.send(1, (CRAWL, 0.0)))
    monitor.wait_for("OK")
    moving.cancel()
    assert "told to move" in monitor.wait_for("ERROR", cause="stale")["message"]
    drive.assert_stopped_for(3)  # the gate's own zeros do not excuse it
    assert True not in monitor.confirmed
