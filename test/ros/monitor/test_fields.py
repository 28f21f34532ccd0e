"""What the messages hold: commands, joints, quaternions and values that are not numbers."""

import math

import numpy as np
import pytest
from geometry_msgs.msg import Quaternion, Twist
from rclpy.serialization import serialize_message
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore
from sensor_msgs.msg import JointState, NavSatFix

from imcp_ros import Calibration, Monitor, calibrate
from imcp_ros.plants.simulation import simulate

TURN = (0.3, 1.0)


def twist(command):
    message = Twist()
    message.linear.x, message.angular.z = command
    return message


def offline_ratios(file, plant, commands):
    monitor = Monitor(Calibration.load(file))
    verdicts = [monitor.update(*s, u) for s, u in zip(plant.sent, commands, strict=True)]
    return [verdict.ratio for verdict in verdicts if verdict.violation is not None]


@pytest.fixture
def robot(ros, diff_drive_file):
    """A monitor, its plant, and the publisher of its commands."""
    monitor = ros.patient_monitor(diff_drive_file)
    return monitor, ros.plant("diff_drive"), ros.publisher("geometry_msgs/msg/Twist", "/cmd_vel")


GATED_MODEL = """
import pathlib, time
def predict(state, command):
    while pathlib.Path(__file__).with_name("closed").exists():
        time.sleep(0.01)
    return (state + command) / 2
"""


def test_a_backlog_keeps_each_command_with_its_state(ros, tmp_path):
    def model(state, command):
        return (state + command) / 2

    run, file = simulate("diff_drive", 3000), tmp_path / "speed.json"
    names = {"channels": ["/odom/twist/twist/linear/x"], "input_names": ["/cmd_vel/linear/x"]}
    options = {"period": 0.05, "model": model, "horizon": 1, "lags": 1, **names}
    calibrate([run.states[:, 3:4]], inputs=[run.inputs[:, :1]], **options).save(file)
    (tmp_path / "gated.py").write_text(GATED_MODEL)
    monitor = ros.timeless_monitor(file, model=f"{tmp_path / 'gated.py'}:predict")
    plant, commands = ros.plant("diff_drive"), ros.publisher("geometry_msgs/msg/Twist", "/cmd_vel")

    (tmp_path / "closed").touch()
    offline, expected = Monitor(Calibration.load(file), model=model), []
    for k in range(30):
        command = (0.1 + 0.1 * (k % 4), 0.0)
        commands.publish(twist(command))
        plant.send(3, command)
        expected += [offline.update(t, x[3:4], command[:1]).ratio for t, x in plant.sent[-3:]]
        ros.spin(0.005)
    assert not monitor.ratios
    (tmp_path / "closed").unlink()
    monitor.wait_for_steps(90)
    assert monitor.ratios == pytest.approx([ratio for ratio in expected if not math.isnan(ratio)])


def test_the_standing_command_outlives_a_reload(robot):
    monitor, plant, commands = robot
    commands.publish(twist(TURN))
    plant.send(50, TURN)
    monitor.wait_for_steps(50)
    assert monitor.call("reload").success
    plant.send(100, TURN)
    assert monitor.wait_for_steps(100)["steps_invalid"] == "0"
    assert set(monitor.faults) == {False}


def test_negated_quaternions_and_wrapping_yaw_change_no_verdict(robot, diff_drive_file):
    monitor, plant, commands = robot
    commands.publish(twist(TURN))
    for k in range(200):
        message = plant.next(TURN)
        if k % 3 == 0:
            turn = message.pose.pose.orientation
            turn.z, turn.w = -turn.z, -turn.w
        plant.publisher.publish(message)
    monitor.wait_for_steps(200)

    assert np.diff([state[2] for _, state in plant.sent]).min() < -6
    assert monitor.ratios == pytest.approx(offline_ratios(diff_drive_file, plant, [TURN] * 200))
    assert max(monitor.ratios) < 3


@pytest.mark.parametrize("damage", ["nan", "inf", "zero quaternion"])
def test_a_bad_value_is_reported_and_poisons_nothing(robot, diff_drive_file, damage):
    monitor, plant, commands = robot
    commands.publish(twist(TURN))
    plant.send(50, TURN)
    message = plant.next(TURN)
    if damage == "zero quaternion":
        message.pose.pose.orientation = Quaternion(w=0.0)
    else:
        message.twist.twist.linear.x = float(damage)
    plant.publisher.publish(message)
    plant.send(50, TURN)

    status = monitor.wait_for_steps(101)
    assert status["steps_invalid"] == "1"
    assert any((s["level"], s["cause"]) == ("WARN", "invalid") for s in monitor.statuses)
    assert len(monitor.violations) == 100 - 2 * Calibration.load(diff_drive_file).history
    assert max(monitor.ratios) < 3
    assert set(monitor.faults) == {False}


def test_a_message_that_is_cut_short_is_reported(ros, rotational_file):
    monitor = ros.monitor(rotational_file)
    plant = ros.plant()
    cut = ros.every(0.02, lambda: plant.publisher.publish(serialize_message(plant.next())[:24]))
    assert "cannot be read" in monitor.wait_for("ERROR", cause="invalid")["message"]
    cut.cancel()
    plant.stream()
    monitor.wait_for("OK")


def joint_messages(count, seed, shuffled):
    """The arm and the gripper in turn, as (nanoseconds, message)."""
    rng = np.random.default_rng(seed)
    for k, (shoulder, elbow, finger) in enumerate(rng.normal([0, 1, 2], 0.01, (count, 3)).tolist()):
        arm = JointState(name=["shoulder", "elbow"], position=[shoulder, elbow])
        if shuffled and k % 2:
            arm = JointState(name=["elbow", "shoulder"], position=[elbow, shoulder])
            arm.effort = [math.nan, math.nan]
        for offset, message in enumerate([JointState(name=["finger"], position=[finger]), arm]):
            nanoseconds = 10**12 + k * 10**9 + offset * 10**8
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(nanoseconds, 10**9)
            yield nanoseconds, message


def test_joints_are_taken_by_name_from_whichever_message_has_them(ros, imcp, tmp_path):
    bag, file, kind = tmp_path / "arm", tmp_path / "arm.json", "sensor_msgs/msg/JointState"
    with Writer(bag, version=8) as writer:
        store = get_typestore(Stores.ROS2_HUMBLE)
        connection = writer.add_connection("/joint_states", kind, typestore=store)
        for nanoseconds, message in joint_messages(2000, 0, shuffled=False):
            writer.write(connection, nanoseconds, serialize_message(message))
    assert imcp("calibrate", bag, "--state", "/joint_states/*/position", "-o", file)[0] == 0
    assert len(Calibration.load(file).channels) == 3

    ratios = []
    for shuffled in (False, True):
        namespace = f"/shuffled_{shuffled}"
        monitor = ros.patient_monitor(file, namespace=namespace)
        publisher = ros.publisher(kind, f"{namespace}/joint_states")
        for _, message in joint_messages(100, 1, shuffled):
            publisher.publish(message)
        monitor.wait_for_steps(100)
        ratios.append(monitor.ratios)
    assert len(ratios[0]) > 80 and np.median(ratios[0]) < 1
    assert ratios[0] == ratios[1]


def test_a_fix_that_says_it_is_invalid_is_not_judged(ros, tmp_path):
    places = np.random.default_rng(0).normal([48, 11], 1e-6, (3000, 2))
    channels = ["/fix/latitude", "/fix/longitude"]
    calibrate([places], period=0.1, channels=channels).save(tmp_path / "fix.json")
    monitor = ros.patient_monitor(tmp_path / "fix.json")
    publisher = ros.publisher("sensor_msgs/msg/NavSatFix", "/fix")
    for k, (latitude, longitude) in enumerate(places[:120].tolist()):
        fix = NavSatFix(latitude=latitude, longitude=longitude)
        fix.status.status = 0
        if 40 <= k < 60:
            fix.status.status, fix.latitude, fix.longitude = -1, 0.0, 0.0
        fix.header.stamp.sec, fix.header.stamp.nanosec = divmod((k + 1) * 10**8, 10**9)
        publisher.publish(fix)
    assert monitor.wait_for_steps(120)["steps_invalid"] == "20"
    assert set(monitor.faults) == {False} and max(monitor.ratios) < 5
