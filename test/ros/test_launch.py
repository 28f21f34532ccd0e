"""Both launch files, under the real `ros2 launch`."""

import os
import signal
import sys
from pathlib import Path

import pytest

pytest.importorskip("launch_ros", reason="launch_ros comes only with a ROS 2 installation")
pytest.importorskip("ros2launch", reason="ros2launch comes only with a ROS 2 installation")

ROOT = Path(__file__).parents[2]
ENTRIES = {
    "imcp": ("cli", "main"),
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


def test_the_monitor_says_what_is_missing(launch):
    process = launch("monitor.launch.py")
    process.popen.wait(30)
    assert "'calibration' is not set" in process.output()


def test_the_closed_loop_needs_no_file(ros, launch):
    known = ros.environment.get("PYTHONPATH", "")
    ros.environment["PYTHONPATH"] = f"{ROOT}:{known}".rstrip(":")
    monitor = ros.watch(launch("closed_loop.launch.py", "speed:=10"))
    ros.wait(lambda: "200 steps" in monitor.process.output(), "the drone to fly", 120)
    monitor.wait_for("OK")
    assert_ctrl_c_is_clean(monitor.process)
