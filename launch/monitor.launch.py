"""The monitor on a robot: ros2 launch imcp_ros monitor.launch.py calibration:=robot.json"""

import re
from difflib import get_close_matches
from pathlib import Path

import yaml
from ament_index_python.packages import get_package_share_directory
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, EmitEvent, LogInfo, OpaqueFunction
from launch.events import matches_action
from launch.events.process import ProcessExited, ShutdownProcess
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

CONFIG = Path(get_package_share_directory("imcp_ros")) / "config"
DEFAULTS = CONFIG / "monitor.yaml"
BAD_INPUT = 2
RESPAWN_SECONDS = 1.0


def listed(file: Path) -> dict[str, object]:
    """A node's parameters. Its file shows them all, and those without a default in a comment."""
    lines = re.findall(r"^ {4}(?:# )?([a-z_]+): (.+)", file.read_text(), re.M)
    return {"use_sim_time": False} | {name: yaml.safe_load(example) for name, example in lines}


MONITOR, GATE = listed(DEFAULTS), listed(CONFIG / "gate.yaml")
PARAMETERS = MONITOR | GATE
ARGUMENTS = {
    "params_file": (str(DEFAULTS), "The parameter file."),
    "namespace": ("", "The namespace of the nodes, and of the topics that they use."),
    "inhibit": ("", "The robot's own stop topic (std_msgs/Bool), in place of ~/inhibit."),
    "gate": ("false", "Also start imcp_gate, which stops the robot on a fault."),
    "cmd_vel_in": ("", "Where the gate takes the controller's commands, if not on cmd_vel_in."),
    "cmd_vel": ("", "Where the gate sends commands, if not on cmd_vel."),
    **dict.fromkeys(GATE, ("", "The gate's parameter. Left out, params_file decides.")),
    **dict.fromkeys(MONITOR, ("", "The monitor's parameter. Left out, params_file decides.")),
}


def flag(name: str, text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise RuntimeError(f"The argument {name} must be true or false, not '{text}'.")
    return text.lower() == "true"


def parameter(name: str, text: str) -> object:
    """The argument's value, of the parameter's type. Launch would take a robot '007' for a 7."""
    if isinstance(PARAMETERS[name], str):
        return ParameterValue(text, value_type=str)
    if isinstance(PARAMETERS[name], bool):
        return flag(name, text)
    try:
        numbers = [float(word.replace(".inf", "inf")) for word in text.strip("[] ").split(",")]
    except ValueError:
        raise RuntimeError(
            f"The argument {name} must be a number or a list such as [1, .inf], not '{text}'."
        ) from None
    return numbers if "[" in text or len(numbers) > 1 else numbers[0]


def give_up_on_bad_input(event: ProcessExited, context: LaunchContext) -> list[Action]:
    """A node that has refused its parameters would only refuse them again."""
    if event.returncode != BAD_INPUT:
        return []
    return [EmitEvent(event=ShutdownProcess(process_matcher=matches_action(event.action)))]


def nodes(context: LaunchContext) -> list[Action]:
    given = {name: text for name, text in context.launch_configurations.items() if text}
    parameter_file = Path(given.get("params_file", DEFAULTS)).expanduser()
    if not parameter_file.is_file():  # launch would only warn, and go on with the defaults
        raise RuntimeError(f"There is no parameter file {parameter_file}. Check params_file.")
    # With its full name known, a node takes the arguments over any entry of the file.
    namespace = given.get("namespace", None if "ros_namespace" in given else "/")

    def node(executable: str, parameters: dict[str, object], topics: dict[str, str]) -> Node:
        values = {name: parameter(name, given[name]) for name in parameters if name in given}
        return Node(
            package="imcp_ros",
            executable=executable,
            name=executable,
            namespace=namespace,
            parameters=[str(parameter_file), *([values] if values else [])],
            remappings=[(old, new) for old, new in topics.items() if old != new],
            output="screen",
            respawn=True,
            respawn_delay=RESPAWN_SECONDS,
            on_exit=give_up_on_bad_input,
        )

    actions: list[Action] = [
        LogInfo(msg=f"The argument {name} is ignored here. Did you mean {meant}?")
        for name in given.keys() - ARGUMENTS.keys() - {"ros_namespace"}
        for meant in get_close_matches(name, ARGUMENTS, n=1, cutoff=0.8)
    ]
    watched = {"~/inhibit": given.get("inhibit", "~/inhibit")}
    if flag("gate", given.get("gate", "false")):
        topics = {name: given.get(name, name) for name in ("cmd_vel_in", "cmd_vel")}
        watched[topics["cmd_vel_in"]] = topics["cmd_vel"]  # the base obeys the gate's output
        actions.append(node("imcp_gate", GATE, topics))
    actions.append(node("imcp_monitor", MONITOR, watched))
    return actions


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
