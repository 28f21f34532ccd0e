"""The gate, behind a real monitor and behind flags that the test publishes itself."""

import signal
import sys

import pytest
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Bool
from std_srvs.srv import Trigger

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
        ros.every(0.05, lambda: publisher.publish(command))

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


def release(ros):
    return ros.call(Trigger, "/imcp_gate/release")


def test_a_stalled_wheel_gets_no_command_until_the_release(ros, diff_drive_file):
    ros.start("gate")
    drive = Drive(ros)
    drive.wish.x = CRAWL
    drive.wait_for(0.0)
    simulator = ros.simulator(plant="diff_drive")
    # A base that has not yet discovered the gate ignores its commands, which is a true fault.
    ros.wait(lambda: "Commands are arriving" in simulator.output(), "the gate to reach the base")
    monitor = ros.monitor(diff_drive_file, timeout=5)
    drive.wait_for(CRAWL)
    start = len(drive.heard)
    monitor.pause(True)
    drive.wish.x = SPEED
    speeds = ros.listen(Odometry, "/odom", lambda message: message.twist.twist.linear.x)
    ros.wait(lambda: sum(speed > 0.9 * SPEED for speed in speeds) > 60, "three seconds at speed")
    monitor.pause(False)
    monitor.wait_for("OK")
    assert set(drive.speeds(start)) - {CRAWL} == {SPEED}
    assert ros.set_parameter("/imcp_simulator", "fault", "stall:left").successful
    ros.wait(lambda: True in monitor.confirmed, "the fault")
    drive.assert_stopped_for(30)
    assert monitor.faults[-1] is False  # standing still cleared the fault, but not the gate
    assert ros.set_parameter("/imcp_simulator", "fault", "none").successful
    assert release(ros).success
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


def test_a_gate_that_would_hear_itself_is_refused(ros):
    gate = ros.start("gate", "-r", "cmd_vel_in:=cmd_vel")
    assert gate.popen.wait(30) == 2
    assert "would hear itself" in gate.output()
