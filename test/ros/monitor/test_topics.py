"""Topics that are missing, of another kind, or that stop."""

import numpy as np
from geometry_msgs.msg import Vector3
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64

from imcp_ros import calibrate


def test_best_effort_and_reliable_publishers_are_heard_together(ros, rotational_file):
    monitor = ros.monitor(rotational_file)
    for plant, start in ((ros.plant(reliable=False), 1000), (ros.plant(reliable=True), 5000)):
        plant.t = start
        plant.stream()
    ros.wait(
        lambda: {tube.data[0] > 5000 for tube in monitor.tubes} == {False, True}, "both publishers"
    )


def test_a_reliable_subscription_names_a_best_effort_publisher(ros, rotational_file):
    ros.plant(reliable=False, heard=False).stream()
    status = ros.monitor(rotational_file, reliability="reliable").wait_for("ERROR", cause="qos")
    assert "/state" in status["message"] and "best_effort" in status["message"]


def test_a_misspelt_topic_and_another_type_are_named(ros, rotational_file):
    ros.plant(topic="/staet", heard=False).stream()
    monitor = ros.monitor(rotational_file)
    status = monitor.wait_for("ERROR", cause="no_publisher", topic="/state")
    assert "Nothing publishes /state" in status["message"]

    other = ros.publisher("std_msgs/msg/Float64", "/state", heard=False)
    ros.every(0.02, lambda: other.publish(Float64()))
    status = monitor.wait_for("ERROR", cause="type", topic="/state")
    assert "std_msgs/msg/Float64" in status["message"] and "PointStamped" in status["message"]
    assert "OK" not in {status["level"] for status in monitor.statuses}
    assert set(monitor.faults) == {True}
    assert not monitor.violations


def test_stale_input_is_a_fault_that_recovers_even_when_latched(ros, rotational_file):
    monitor = ros.monitor(rotational_file, latch=True)
    plant = ros.plant()
    stream = plant.stream()
    assert monitor.wait_for("OK")["timeout"] == "0.5"

    stream.cancel()
    monitor.wait_for("ERROR", cause="stale", topic="/state")
    monitor.wait_for_fault(True)
    assert not monitor.call("reset").success

    plant.stream()
    monitor.wait_for_fault(False)
    monitor.wait_for("OK")


def test_a_state_that_has_begun_to_come_is_not_called_stale(ros, diff_drive_file):
    monitor = ros.monitor(diff_drive_file, timeout=2)
    monitor.wait_for("ERROR", cause="no_publisher")
    ros.every(0.5, ros.base().send)  # so that the history takes seconds to fill
    monitor.wait_for("ERROR", cause="starting", topic="/odom")


def test_namespaces_and_remapping_move_the_topics(ros, rotational_file):
    left = ros.monitor(rotational_file, namespace="/left")
    right = ros.monitor(rotational_file, "-r", "state:=filtered", namespace="/right")
    ros.plant(topic="/left/state").stream()
    left.wait_for("OK")
    right.wait_for("ERROR", topic="/right/filtered")
    ros.plant(topic="/right/filtered").stream()
    right.wait_for("OK")


def test_a_file_from_one_robot_runs_under_the_namespace_of_another(ros, diff_drive_file, tmp_path):
    text = diff_drive_file.read_text()
    for topic in ("/odom", "/cmd_vel"):
        text = text.replace(f'"{topic}', f'"/robot1{topic}')
    (tmp_path / "robot1.json").write_text(text)
    monitor = ros.monitor(tmp_path / "robot1.json", namespace="/robot2")
    assert "/robot2/odom" in monitor.wait_for("ERROR", cause="no_publisher")["message"]
    ros.base("/robot2").stream()
    monitor.wait_for("OK")


def test_two_robots_on_one_topic_are_named_by_their_frames(ros, diff_drive_file):
    monitor, base, other = ros.monitor(diff_drive_file), ros.base(), ros.plant("diff_drive")
    base.stream()

    def send():
        message = other.next()
        message.child_frame_id = "trailer"
        other.publisher.publish(message)

    stream = ros.every(other.period, send)
    message = monitor.wait_for("ERROR", cause="sources", topic="/odom")["message"]
    assert "base_link" in message and "trailer" in message
    stream.cancel()
    ros.node.destroy_publisher(other.publisher)
    monitor.wait_for("OK")


def test_the_type_comes_from_the_graph_when_the_file_has_none(ros, tmp_path):
    noise = np.random.default_rng(0).normal(size=(4000, 2))
    calibrate([noise], period=0.2, channels=["/force/x", "/force/y"]).save(tmp_path / "f.json")
    monitor = ros.monitor(tmp_path / "f.json", timeout=1)
    wrong = ros.publisher("std_msgs/msg/Float64", "/force", heard=False)
    assert "no number called 'x'" in monitor.wait_for("ERROR", cause="type")["message"]

    ros.node.destroy_publisher(wrong)
    right, rows = ros.publisher("geometry_msgs/msg/Vector3", "/force"), iter(noise.tolist())
    ros.every(0.2, lambda: right.publish(Vector3(**dict(zip("xy", next(rows), strict=True)))))
    monitor.wait_for("OK")  # without a header, the steps are spaced by arrival


def test_a_slow_simulation_is_not_stale_but_a_stopped_clock_is(ros, rotational_file):
    monitor = ros.monitor(rotational_file, use_sim_time=True, timeout=2)
    plant, clock = ros.plant(), ros.publisher("rosgraph_msgs/msg/Clock", "/clock")
    now = Clock()

    def tick():
        now.clock.nanosec += 100_000
        clock.publish(now)

    ticking, stream = ros.every(0.02, tick), plant.stream()
    monitor.wait_for("OK")
    stream.cancel()
    assert [monitor.wait_for()["level"] for _ in range(4)] == ["OK"] * 4

    now.clock.sec += 10
    monitor.wait_for("ERROR", cause="stale")
    ticking.cancel()
    monitor.wait_for("ERROR", cause="clock", topic="/clock")


def test_stamps_stand_in_for_the_clock_while_they_follow_it(ros, rotational_file):
    monitor = ros.monitor(rotational_file, use_sim_time=True, timeout=2)
    plant, clock = ros.plant(), ros.publisher("rosgraph_msgs/msg/Clock", "/clock")
    now = Clock()

    def tick():
        now.clock.sec, now.clock.nanosec = divmod(round(plant.t * 1e9), 10**9)
        clock.publish(now)
        plant.send()

    simulation = ros.every(plant.period, tick)
    ros.wait(lambda: not clock.get_subscription_count(), "the monitor to leave /clock")
    monitor.wait_for("OK")
    simulation.cancel()
    monitor.wait_for("ERROR", cause="clock")
    ros.wait(lambda: clock.get_subscription_count() == 1, "the monitor to return to /clock")


def test_a_fault_ends_at_a_silent_rest_so_that_a_gate_can_be_released(
    ros, localiser_file, diff_drive_file
):
    monitor, base = ros.monitor(localiser_file, timeout=2, reliability="reliable"), ros.base()
    base.simulator.set_faults(["stall:left"])
    stream = base.stream()
    monitor.wait_for("ERROR", cause="fault")
    stream.cancel()
    base.tell((0.0, 0.0))
    monitor.wait_for("WARN", cause="rest")
    ros.wait(lambda: not monitor.confirmed[-1] and not monitor.faults[-1], "both flags to fall")

    assert monitor.set("calibration", str(diff_drive_file)).successful  # it knows no such rest
    monitor.wait_for("ERROR", cause="stale")
