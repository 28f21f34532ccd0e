"""~/pause and ~/inhibit."""

import pytest
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Bool

from imcp_ros import Calibration

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
STOP_TOPIC = ("-r", "~/inhibit:=/e_stop")


def stand_still(command):
    return 0.0, 0.0


def test_an_emergency_stop_under_inhibit_raises_nothing(ros, diff_drive_file):
    monitor = ros.patient_monitor(diff_drive_file, *STOP_TOPIC)
    base, stop = ros.base(), ros.publisher("std_msgs/msg/Bool", "/e_stop")
    base.send(100)
    stop.publish(Bool(data=True))  # in the same backlog as the states, so its order counts
    base.obeys = stand_still
    base.send(100)
    status = monitor.wait_for_steps(200)
    assert (status["level"], status["cause"], status["topic"]) == ("WARN", "paused", "/e_stop")
    assert status["steps_paused"] == "100"

    stop.publish(Bool(data=False))
    base.obeys = lambda command: command
    base.send(100)
    assert monitor.wait_for_steps(300)["level"] == "OK"
    assert set(monitor.faults) == set(monitor.confirmed) == {False}
    assert "paused by /e_stop" in monitor.process.output()

    base.obeys = stand_still  # the same stop without the inhibit
    base.send(60)
    ros.wait(lambda: True in monitor.confirmed, "the fault")


@pytest.mark.parametrize(("grace", "excused"), [(2, True), (0, False)])
def test_a_stop_whose_topic_and_drives_are_late_is_no_confirmed_fault(
    ros, diff_drive_file, grace, excused
):
    monitor = ros.timeless_monitor(diff_drive_file, *STOP_TOPIC, pause_grace=grace)
    base, stop = ros.base(), ros.publisher("std_msgs/msg/Bool", "/e_stop")
    base.command = 0.5, 0.0
    base.send(100)
    monitor.wait_for_steps(100)
    monitor.wait_for()  # by now it has seen the stop topic's publisher
    for message, late_steps in ((True, 20), (False, 30)):
        flags = len(monitor.faults), len(monitor.confirmed)
        if not message:
            stop.publish(Bool(data=False))
        base.obeys = stand_still
        base.send(late_steps)
        ros.wait(lambda start=flags[0]: True in monitor.faults[start:], "~/fault, without delay")
        if message:
            stop.publish(Bool(data=True))
        else:
            base.obeys = lambda command: command
        base.send(150)
        monitor.wait_for_steps(len(base.sent))
        assert (True not in monitor.confirmed[flags[1] :]) is excused
    assert monitor.wait_for()["level"] == "OK"
    assert ("grace" in monitor.causes()) is excused


def test_a_stall_right_after_a_pause_is_confirmed_once_the_grace_is_over(ros, diff_drive_file):
    monitor, base = ros.timeless_monitor(diff_drive_file, latch=True), ros.base()
    monitor.pause(True)
    monitor.pause(False)
    base.simulator.set_faults(["stall:left"])
    base.send(38)
    assert monitor.wait_for_steps(38)["cause"] == "grace"
    assert set(monitor.confirmed) == {False}
    base.send(40)
    assert monitor.wait_for_steps(78)["cause"] == "fault"


def test_a_pause_keeps_the_heartbeat_false_even_without_a_state(ros, rotational_file):
    monitor = ros.monitor(rotational_file)
    monitor.wait_for_fault(True)
    assert monitor.pause(True).success
    monitor.wait_for_fault(False)
    beats = len(monitor.faults)
    ros.wait(lambda: monitor.faults[beats:] == [False, False], "the heartbeat")
    assert monitor.wait_for("WARN")["cause"] == "paused"

    monitor.pause(False)
    monitor.wait_for("ERROR", cause="no_publisher")
    assert "OK" not in {status["level"] for status in monitor.statuses}


def test_a_robot_that_is_carried_in_silence_starts_a_fresh_history(ros, diff_drive_file):
    monitor, base = ros.patient_monitor(diff_drive_file), ros.base()
    base.send(60)
    monitor.wait_for_steps(60)
    monitor.pause(True)
    for _ in range(100):
        base.simulator.step(base.command)
    monitor.pause(False)
    base.send(60)
    assert monitor.wait_for_steps(120)["pose_jumps"] == "0"
    assert max(monitor.ratios) < 3
    assert set(monitor.faults) == {False}


@pytest.mark.parametrize("latch", [False, True])
def test_a_pause_clears_a_fault_unless_it_is_latched(ros, rotational_file, latch):
    monitor, plant = ros.patient_monitor(rotational_file, latch=latch), ros.plant()
    plant.simulator.set_faults(["bias:z=0.05"])
    plant.send(300)
    monitor.wait_for("ERROR", cause="fault")
    monitor.pause(True)
    plant.send(10)
    status = monitor.wait_for_steps(310)
    assert (status["cause"], status["level"]) == ("paused", "ERROR" if latch else "WARN")
    assert monitor.confirmed[-1] is latch


def test_a_latched_stop_from_before_the_start_holds_until_its_publisher_goes(ros, rotational_file):
    stop = ros.node.create_publisher(Bool, "/e_stop", LATCHED)
    stop.publish(Bool(data=True))
    monitor = ros.monitor(rotational_file, *STOP_TOPIC)
    ros.plant().stream()
    monitor.wait_for(cause="paused")
    assert [monitor.wait_for()["cause"] for _ in range(3)] == ["paused"] * 3

    ros.node.create_publisher(Bool, "/e_stop", 1)  # another, which never says anything
    ros.node.destroy_publisher(stop)
    monitor.wait_for("OK")
    assert "A publisher of /e_stop has gone" in monitor.process.output()


def test_a_best_effort_stop_and_the_service_each_hold_the_pause(ros, rotational_file):
    monitor = ros.monitor(rotational_file)
    ros.plant().stream()
    stop, flag = ros.publisher("std_msgs/msg/Bool", "/imcp_monitor/inhibit", reliable=False), Bool()
    ros.every(0.05, lambda: stop.publish(flag))
    flag.data = True
    monitor.wait_for(cause="paused")
    assert "/imcp_monitor/inhibit" in monitor.pause(False).message
    monitor.pause(True)
    flag.data = False
    monitor.wait_for(cause="paused", topic="")
    monitor.pause(False)
    monitor.wait_for("OK")


def test_a_stop_topic_of_another_type_is_named(ros, rotational_file):
    ros.publisher("std_msgs/msg/Int32", "/e_stop", heard=False)
    monitor = ros.monitor(rotational_file, *STOP_TOPIC)
    ros.plant().stream()
    assert "Int32" in monitor.wait_for("WARN", cause="type", topic="/e_stop")["message"]


def test_a_reload_while_the_history_fills_raises_nothing(ros, diff_drive_file):
    history = Calibration.load(diff_drive_file).history
    monitor, base = ros.monitor(diff_drive_file, timeout=5, reliability="reliable"), ros.base()
    base.send(60)
    monitor.wait_for_steps(60)
    monitor.pause(True)
    monitor.pause(False)
    flags = len(monitor.faults)
    # Each of the two histories fills within the timeout, but not both together.
    for service in ("reload", None):
        ros.spin(2.7)
        base.send(history - 1)
        if service:
            assert monitor.call(service).success
    base.stream()
    monitor.wait_for("OK")
    assert True not in monitor.faults[flags:]
