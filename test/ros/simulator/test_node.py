"""The simulator node."""

import math

import numpy as np
import pytest
from geometry_msgs.msg import PointStamped, Twist
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock

from imcp_ros.plants.simulation import simulate


def seconds(message):
    return message.header.stamp.sec + message.header.stamp.nanosec * 1e-9


def test_it_publishes_the_seeded_run_at_the_rate(ros):
    heard = ros.listen(PointStamped, "/state")
    ros.simulator(seed=4, rate=100)
    ros.wait(lambda: len(heard) > 50, "the states")
    run = simulate("rotational", 5000, seed=4).states
    states = np.array([[m.point.x, m.point.y, m.point.z] for m in heard])
    first = abs(run - states[0]).sum(axis=1).argmin()
    assert states == pytest.approx(run[first : first + len(states)])
    assert np.median(np.diff([seconds(m) for m in heard])) == pytest.approx(0.01, abs=1e-6)


def test_the_robot_obeys_commands_and_takes_faults_while_it_runs(ros):
    twists = ros.listen(Odometry, "/odom", lambda message: message.twist.twist)
    simulator = ros.simulator(plant="diff_drive")
    commands, command = ros.publisher("geometry_msgs/msg/Twist", "/cmd_vel"), Twist()
    ros.every(0.05, lambda: commands.publish(command))
    command.linear.x = 0.4
    ros.wait(lambda: twists and twists[-1].linear.x > 0.35, "the robot to speed up")
    command.linear.x = math.nan
    ros.wait(lambda: "not finite" in simulator.output(), "the warning")

    refusal = ros.set_parameter("/imcp_simulator", "fault", "stall:middle")
    assert not refusal.successful and "left, right or both" in refusal.reason
    assert ros.set_parameter("/imcp_simulator", "fault", "stall:left").successful
    ros.wait(lambda: twists[-1].angular.z > 1, "the robot to veer")


def test_a_robot_that_drives_itself_is_healthy_until_a_wheel_stalls(ros, diff_drive_file):
    # Best effort, since a reliable topic would bring old messages when it is discovered late.
    monitor = ros.monitor(diff_drive_file, timeout=600)
    ros.simulator(plant="diff_drive", self_drive=True)
    monitor.wait_for("OK", lambda status: int(status["steps_judged"]) > 60)
    assert set(monitor.faults) == {False}
    ros.set_parameter("/imcp_simulator", "fault", "stall:both")
    monitor.wait_for("ERROR", cause="fault")


def test_it_follows_the_simulated_clock(ros):
    stamps = ros.listen(PointStamped, "/state", seconds)
    ros.simulator(use_sim_time=True)
    clock, now = ros.publisher("rosgraph_msgs/msg/Clock", "/clock"), Clock()
    ros.every(0.02, lambda: clock.publish(now))
    now.clock.sec = 100
    ros.wait(lambda: stamps and stamps[-1] > 99, "the clock")
    now.clock.nanosec = 200_000_000
    ros.wait(lambda: stamps[-1] > 100.18, "ten steps")
    ros.spin(0.3)
    assert stamps[-11:] == pytest.approx(99.99 + 0.02 * np.arange(11))


@pytest.mark.parametrize(
    ("parameters", "words"),
    [({"plant": "boat"}, "rotational or diff_drive"), ({"seed": 0.5}, "whole number")],
)
def test_a_bad_setting_is_refused_by_name(ros, parameters, words):
    process = ros.simulator(**parameters)
    assert process.popen.wait(30) == 2
    assert words in process.output()
