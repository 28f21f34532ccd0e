"""The launch files, under the real `ros2 launch`."""

import os
import re
import signal
import sys
from pathlib import Path

import pytest
from geometry_msgs.msg import Twist
from rcl_interfaces.srv import GetParameters, ListParameters

pytest.importorskip("launch_ros", reason="launch_ros comes only with a ROS 2 installation")
pytest.importorskip("ros2launch", reason="ros2launch comes only with a ROS 2 installation")

ROOT = Path(__file__).parents[2]
ENTRIES = {
    "imcp": ("cli", "main"),
    "imcp_gate": ("ros", "gate"),
    "imcp_monitor": ("ros", "monitor"),
    "imcp_simulator": ("ros", "simulator"),
}
# In a process group of its own, which gets the signal as a terminal's does.
ROS2 = """import os, signal, sys, ros2cli.cli
os.setpgrp()
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.exit(ros2cli.cli.main())"""


@pytest.fixture
def launch(ros, tmp_path):
    """Launch from this checkout, laid out as colcon would install it."""
    prefix = tmp_path / "install"
    index = prefix / "share/ament_index/resource_index/packages"
    for folder in (index, prefix / "share/imcp_ros", prefix / "lib/imcp_ros"):
        folder.mkdir(parents=True)
    (index / "imcp_ros").touch()
    for name in ("launch", "config"):
        for source in (ROOT / name).glob("*.*"):
            (prefix / "share/imcp_ros" / name).mkdir(exist_ok=True)
            (prefix / "share/imcp_ros" / name / source.name).symlink_to(source)
    for name, (package, function) in ENTRIES.items():
        script = prefix / "lib/imcp_ros" / name
        script.write_text(
            f"#!{sys.executable}\nimport sys\nsys.path.insert(0, {str(ROOT)!r})\n"
            f"from imcp_ros.{package}.main import {function}\nsys.exit({function}())\n"
        )
        script.chmod(0o755)
    known = ros.environment.get("AMENT_PREFIX_PATH", "")
    ros.environment["AMENT_PREFIX_PATH"] = f"{prefix}:{known}".rstrip(":")
    started = []

    def run(*words):
        started.append(ros.run(sys.executable, "-c", ROS2, "launch", "imcp_ros", *words))
        return started[-1]

    yield run
    for process in started:
        if process.popen.poll() is None:
            os.killpg(process.popen.pid, signal.SIGKILL)


def assert_ctrl_c_is_clean(process):
    os.killpg(process.popen.pid, signal.SIGINT)
    assert process.popen.wait(30) == 0
    assert "process has died" not in process.output()


@pytest.mark.parametrize(("plant", "rate"), [("rotational", "50"), ("diff_drive", "20")])
def test_the_demo_needs_no_file(ros, launch, plant, rate):
    monitor = ros.watch(launch("demo.launch.py", f"plant:={plant}"))
    ros.wait(lambda: monitor.statuses, "the calibration", 120)
    monitor.wait_for("OK", calibrated_rate=rate)
    assert_ctrl_c_is_clean(monitor.process)


def test_the_monitor_takes_its_arguments(ros, launch, rotational_file, tmp_path):
    parameters = tmp_path / "parameters.yaml"
    parameters.write_text("/**:\n  ros__parameters:\n    timeout: 7\n")
    words = [f"calibration:={rotational_file}", f"params_file:={parameters}", "namespace:=robot"]
    monitor = ros.watch(launch("monitor.launch.py", *words, "use_sim_time:=true"), "/robot")
    ros.plant(topic="/robot/state").stream()
    monitor.wait_for("OK", timeout="7")
    assert ros.node.count_subscribers("/clock") == 1
    assert_ctrl_c_is_clean(monitor.process)


def test_an_argument_outranks_the_file_which_decides_the_rest(
    ros, launch, rotational_file, tmp_path
):
    parameters = tmp_path / "parameters.yaml"
    parameters.write_text(
        "/**:\n  ros__parameters: {depth: 9}\n"
        "imcp_monitor:\n  ros__parameters: {timeout: 7, latch: false, reliability: reliable}\n"
    )
    words = ["latch:=True", "timeout:=8", "upper:=[9, 1e1, .inf]", "hardware_id:=007", "lach:=1"]
    process = launch(
        "monitor.launch.py", f"calibration:={rotational_file}", f"params_file:={parameters}", *words
    )
    names = ["latch", "timeout", "upper", "hardware_id", "reliability", "depth"]
    request = GetParameters.Request(names=names)
    ros.watch(process).wait_for()
    values = ros.call(GetParameters, "/imcp_monitor/get_parameters", request).values
    assert (values[0].bool_value, values[1].double_value) == (True, 8)
    assert list(values[2].double_array_value) == [9, 10, float("inf")]
    assert (values[3].string_value, values[4].string_value) == ("007", "reliable")
    assert values[5].integer_value == 9
    assert "lach is ignored here. Did you mean latch?" in process.output()

    shown = launch("monitor.launch.py", "--show-args")
    declared = ros.call(ListParameters, "/imcp_monitor/list_parameters").result.names
    assert shown.popen.wait(30) == 0
    missing = {name for name in declared if f"'{name}'" not in shown.output()}
    assert missing <= {"start_type_description_service"}
    assert_ctrl_c_is_clean(process)


def test_the_gate_and_the_inhibit_take_the_robots_topics(ros, launch, rotational_file):
    words = ["namespace:=robot", "gate:=true", "cmd_vel_in:=wish", "inhibit:=/e_stop", "timeout:=9"]
    process = launch("monitor.launch.py", f"calibration:={rotational_file}", *words)
    speeds = ros.listen(Twist, "/robot/cmd_vel", lambda message: message.linear.x)
    wishes, forward = ros.publisher("geometry_msgs/msg/Twist", "/robot/wish"), Twist()
    forward.linear.x = 0.5
    ros.every(0.05, lambda: wishes.publish(forward))
    ros.plant(topic="/robot/state").stream()
    ros.wait(lambda: 0.5 in speeds, "a command to pass")
    ros.publisher("std_msgs/msg/Bool", "/e_stop")
    assert_ctrl_c_is_clean(process)


def test_the_monitor_watches_the_gates_output_and_both_respawn(
    ros, launch, diff_drive_file, tmp_path
):
    file = tmp_path / "gate.json"
    file.touch()
    words = ["gate:=true", "cmd_vel_in:=cmd_vel", "cmd_vel:=cmd_vel_safe", f"state_file:={file}"]
    ros.listen(Twist, "/cmd_vel_safe")
    process = launch(
        "monitor.launch.py", f"calibration:={diff_drive_file}", "command_timeout:=0.5", *words
    )
    monitor, gate = ros.watch(process), ros.gate(process=process)
    ros.simulator("-r", "cmd_vel:=cmd_vel_safe", plant="diff_drive")
    monitor.wait_for("OK")  # nothing but the gate sends commands

    def started():
        return re.findall(r"process started with pid \[(\d+)", process.output())

    for pid in started():
        os.kill(int(pid), signal.SIGKILL)
    ros.wait(lambda: len(started()) == 4, "both nodes to start again")
    monitor.wait_for("OK")
    gate.wait_for("ERROR", cause="fault", timed_out="true")
    assert "gate's input" not in process.output()
    os.killpg(process.popen.pid, signal.SIGINT)
    assert process.popen.wait(30) == 0


@pytest.mark.parametrize(
    ("words", "cause"),
    [([], "'calibration' is not set"), (["latch:=maybe"], "latch must be true or false")],
)
def test_the_monitor_says_what_is_wrong(launch, words, cause):
    process = launch("monitor.launch.py", *words)
    process.popen.wait(30)
    assert cause in process.output() and process.output().count("process started") <= 1


def test_the_closed_loop_needs_no_file(ros, launch):
    known = ros.environment.get("PYTHONPATH", "")
    ros.environment["PYTHONPATH"] = f"{ROOT}:{known}".rstrip(":")
    monitor = ros.watch(launch("closed_loop.launch.py", "speed:=10"))
    ros.wait(lambda: "200 steps" in monitor.process.output(), "the drone to fly", 120)
    monitor.wait_for("OK")
    assert_ctrl_c_is_clean(monitor.process)
