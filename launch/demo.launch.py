"""A simulated plant and its monitor: ros2 launch imcp_ros demo.launch.py plant:=diff_drive"""

import atexit
import shutil
import tempfile
from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, Shutdown
from launch.conditions import IfCondition
from launch.events.process import ProcessExited
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.substitutions import ExecutableInPackage


def generate_launch_description() -> LaunchDescription:
    config = Path(get_package_share_directory("imcp_ros")) / "config"
    plant = LaunchConfiguration("plant")
    folder = tempfile.mkdtemp(prefix="imcp-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    calibration = str(Path(folder) / "plant.json")

    def node(name: str, **parameters: object) -> Node:
        return Node(
            package="imcp_ros",
            executable=f"imcp_{name}",
            name=f"imcp_{name}",
            parameters=[str(config / f"{name}.yaml"), parameters],
            output="screen",
        )

    def start_nodes(event: ProcessExited, context: LaunchContext) -> list[Action]:
        if context.is_shutdown:
            return []
        if event.returncode != 0:
            return [Shutdown(reason="The calibration failed.")]
        return [
            node("simulator", plant=plant, self_drive=True),
            node("monitor", calibration=calibration),
            Node(
                package="rviz2",
                executable="rviz2",
                arguments=["--display-config", str(config / "demo.rviz")],
                condition=IfCondition(LaunchConfiguration("rviz")),
            ),
        ]

    imcp = ExecutableInPackage(package="imcp_ros", executable="imcp")
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "plant",
                default_value="rotational",
                choices=["rotational", "diff_drive"],
                description="The simulated plant.",
            ),
            DeclareLaunchArgument("rviz", default_value="false", description="Also start RViz."),
            ExecuteProcess(
                cmd=[imcp, "calibrate", "--plant", plant, "--samples", "100000", "-o", calibration],
                name="calibrate",
                output="screen",
                on_exit=start_nodes,
            ),
        ]
    )
