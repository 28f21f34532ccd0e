"""The monitor on a robot: ros2 launch imcp_ros monitor.launch.py calibration:=robot.json"""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue


def monitor(context: LaunchContext) -> list[Node]:
    arguments = context.launch_configurations
    parameter_file = Path(arguments["params_file"]).expanduser()
    if not parameter_file.is_file():  # launch would only warn, and go on with the defaults
        raise RuntimeError(f"There is no parameter file {parameter_file}. Check params_file.")
    given: dict[str, object] = {}
    if arguments["calibration"]:
        given["calibration"] = ParameterValue(arguments["calibration"], value_type=str)
    if arguments["use_sim_time"]:
        given["use_sim_time"] = arguments["use_sim_time"].lower() == "true"
    return [
        Node(
            package="imcp_ros",
            executable="imcp_monitor",
            name="imcp_monitor",
            namespace=arguments["namespace"],
            parameters=[str(parameter_file), *([given] if given else [])],
            output="screen",
        )
    ]


def generate_launch_description() -> LaunchDescription:
    defaults = Path(get_package_share_directory("imcp_ros")) / "config" / "monitor.yaml"
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "calibration",
                default_value="",
                description="The quantile file. Needed, unless the parameter file names it.",
            ),
            DeclareLaunchArgument(
                "namespace",
                default_value="",
                description="The namespace of the node, and of the topics that it monitors.",
            ),
            DeclareLaunchArgument(
                "use_sim_time",
                default_value="",
                choices=["", "true", "false", "True", "False"],
                description="Follow /clock. Left empty, the parameter file decides.",
            ),
            DeclareLaunchArgument(
                "params_file", default_value=str(defaults), description="The parameter file."
            ),
            OpaqueFunction(function=monitor),
        ]
    )
