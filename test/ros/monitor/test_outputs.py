"""The tube's topics, the notice, and what the node loads."""

import time

import numpy as np
import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist
from nav_msgs.msg import Path
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import serialize_message
from std_msgs.msg import Bool
from visualization_msgs.msg import MarkerArray

from imcp_ros import Calibration, Monitor
from imcp_ros.errors import ImcpError
from imcp_ros.ros.interfaces import as_plain_cdr


def test_the_tube_is_labelled_and_is_the_librarys(ros, rotational_file):
    monitor = ros.patient_monitor(rotational_file)
    plant = ros.plant()
    plant.send()
    ros.wait(lambda: monitor.tubes, "a tube")

    rows, columns = monitor.tubes[0].layout.dim
    assert (rows.label, rows.size, rows.stride, columns.size) == ("step", 5, 35, 7)
    labels = ["time", "center:/state/point/z", "half_width:/state/point/z"]
    assert columns.label.split(",")[::3] == labels
    tube = Monitor(Calibration.load(rotational_file)).update(*plant.sent[0]).tube
    expected = np.column_stack([tube.times, tube.centers, tube.half_widths])
    assert np.reshape(monitor.tubes[0].data, (5, 7)) == pytest.approx(expected)
    assert monitor.wait_for()["level"] == "WARN"  # a tube is no verdict
    assert not monitor.faults and not monitor.triggers


def test_rviz_gets_the_tube_in_the_messages_frame(ros, diff_drive_file):
    paths = ros.listen(Path, "/imcp_monitor/path")
    drawings = ros.listen(MarkerArray, "/imcp_monitor/markers")
    monitor = ros.patient_monitor(diff_drive_file)
    ros.simulator(plant="diff_drive", self_drive=True)
    ros.wait(lambda: len(paths) > 5 and len(drawings) > 5, "the drawings")
    now = time.time()
    ros.wait(lambda: any(tube.data[0] > now for tube in monitor.tubes), "the tubes up to now")

    tubes = np.array([tube.data for tube in monitor.tubes]).reshape(-1, 10, 11)
    centres = [[pose.pose.position.x, pose.pose.position.y] for pose in paths[3].poses]
    assert centres in tubes[:, :, 1:3].tolist()
    sizes = [[box.scale.x, box.scale.y] for box in drawings[3].markers]
    assert sizes in (2 * tubes[:, :, 6:8]).clip(0.002).tolist()
    assert paths[3].header.frame_id == drawings[3].markers[0].header.frame_id == "odom"
    assert len(paths) < len(tubes)
    assert all(box.frame_locked for box in drawings[3].markers)


def test_each_channel_is_published_by_name(ros, diff_drive_file):
    heard = ros.listen(DiagnosticArray, "/imcp_monitor/channels")
    monitor, base = ros.patient_monitor(diff_drive_file), ros.base()
    base.send(60)
    monitor.wait_for_steps(60)
    ros.wait(lambda: len(heard) == len(monitor.violations), "a message for each judged step")

    names = tuple(status.name for status in heard[-1].status)
    assert names == Calibration.load(diff_drive_file).channels
    speed = {item.key: float(item.value) for item in heard[-1].status[3].values}
    assert speed["measured"] == pytest.approx(base.sent[-1][1][3])
    assert speed["expected"] == pytest.approx(0.3, abs=0.05)
    assert speed["expected"] != speed["measured"]


def test_the_aggregators_example_matches_both_statuses(ros, rotational_file, request):
    text = (request.config.rootpath / "config/diagnostic_aggregator.yaml").read_text()
    parts = yaml.safe_load(text)["/**"]["ros__parameters"]["behaviour"]["contains"]
    heard = ros.listen(DiagnosticArray, "/diagnostics", lambda array: array.status[0])
    for node in ("monitor", "gate"):
        ros.start(node, "-r", "__ns:=/robot2", calibration=rotational_file, hardware_id="base 7")
    ros.wait(lambda: len({status.name for status in heard}) == 2, "both statuses")
    assert all(any(part in status.name for part in parts) for status in heard)
    assert {status.hardware_id for status in heard} == {"base 7"}


def test_names_from_a_file_are_escaped_in_the_log(ros, rotational_file, tmp_path):
    file = tmp_path / "red\x1b[31m.json"
    file.write_text(rotational_file.read_text().replace('"/state/point/z"', '"z\\u001b[2J\\nOK"'))
    monitor, plant = ros.patient_monitor(file), ros.plant()
    plant.simulator.set_faults(["bias:z=0.05"])
    plant.send(300)
    assert "z\\x1b[2J\\nOK" in monitor.wait_for("ERROR", cause="fault")["message"]
    file.write_text("{")
    assert not monitor.call("reload").success
    refused = ros.start("monitor", calibration=file)
    assert refused.popen.wait(30) == 2
    assert "z\\x1b[2J\\nOK" in monitor.process.output() and "red\\x1b" in refused.output()
    assert "\x1b" not in monitor.process.output() + refused.output()


def test_a_late_subscriber_gets_the_fault_flag_and_then_its_heartbeat(ros, rotational_file):
    ros.monitor(rotational_file).wait_for_fault(True)
    (info,) = ros.node.get_publishers_info_by_topic("/imcp_monitor/fault")
    assert info.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
    late = ros.listen(Bool, "/imcp_monitor/fault", lambda m: m.data, QoSProfile(depth=5))
    ros.wait(lambda: late[:2] == [True, True], "the heartbeat")


def test_new_conditions_are_a_warning_and_no_fault(ros, diff_drive_file):
    monitor = ros.patient_monitor(diff_drive_file)
    plant, commands = ros.plant("diff_drive"), ros.publisher("geometry_msgs/msg/Twist", "/cmd_vel")
    for speed in np.linspace(0, 1.2, 200).tolist():
        command = Twist()
        command.linear.x = speed
        commands.publish(command)
        plant.send(1, (speed, 0))
    status = monitor.wait_for("WARN", cause="notice")
    assert status["notice"] == status["message"]
    assert monitor.faults[-1] is False


def test_the_node_loads_no_offline_library(ros, diff_drive_file):
    ros.environment["PYTHONPROFILEIMPORTTIME"] = "1"
    monitor = ros.monitor(diff_drive_file, incident_dir=ros.folder)
    del ros.environment["PYTHONPROFILEIMPORTTIME"]
    ros.simulator(plant="diff_drive", self_drive=True)
    ros.wait(lambda: monitor.violations, "a verdict")
    lines = monitor.process.output().splitlines()
    imported = {line.split("|")[-1].strip().split(".")[0] for line in lines}
    assert "numpy" in imported
    assert not imported & {"rosbags", "mcap", "lz4", "apsw", "matplotlib", "tqdm", "scipy"}


def test_the_middlewares_decoder_rewrites_a_message_or_refuses_it():
    command = Twist()
    command.angular.z = 0.25
    raw = serialize_message(command)
    big_endian = b"\0\0\0\0" + np.frombuffer(raw[4:52]).byteswap().tobytes()
    assert as_plain_cdr(big_endian, Twist)[:52] == raw[:52]
    with pytest.raises(ImcpError, match="cannot decode"):
        as_plain_cdr(raw[:12], Twist)
