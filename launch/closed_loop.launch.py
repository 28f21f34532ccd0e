"""A drone that reports only when the monitor asks: ros2 launch imcp_ros closed_loop.launch.py"""

import atexit
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, Shutdown
from launch.events.process import ProcessExited
from launch_ros.actions import Node

SHARE = Path(__file__).resolve().parents[1]


def example(name: str, module: str, *arguments: str, **options: Any) -> ExecuteProcess:
    return ExecuteProcess(
        cmd=[sys.executable, "-m", f"closed_loop.{module}", *arguments],
        cwd=str(SHARE / "examples"),
        name=name,
        output="screen",
        **options,
    )


def generate_launch_description() -> LaunchDescription:
    folder = tempfile.mkdtemp(prefix="imcp-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    calibration = str(Path(folder) / "drone.json")

    def start_nodes(event: ProcessExited, context: LaunchContext) -> list[Action]:
        if context.is_shutdown:
            return []
        if event.returncode != 0:
            return [Shutdown(reason="The calibration failed.")]
        given = context.launch_configurations
        seed, speed = f"seed:={given['seed']}", f"speed:={float(given['speed'])}"
        return [
            Node(
                package="imcp_ros",
                executable="imcp_monitor",
                name="imcp_monitor",
                parameters=[
                    str(SHARE / "config" / "closed_loop.yaml"),
                    {"calibration": calibration},
                ],
                output="screen",
            ),
            example("controller", "nodes", "controller"),
            example("drone", "nodes", "drone", "--ros-args", "-p", seed, "-p", speed),
        ]

    return LaunchDescription(
        [
            DeclareLaunchArgument("seed", default_value="1", description="Fixes task and wind."),
            DeclareLaunchArgument(
                "speed", default_value="1", description="Simulated seconds in a second."
            ),
            example("calibrate", "policy", calibration, on_exit=start_nodes),
        ]
    )
