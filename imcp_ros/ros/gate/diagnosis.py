"""The gate's status in words: its state, and what the graph shows to be miswired."""

from collections.abc import Iterable, Iterator
from typing import Any

from rclpy.node import Node

from imcp_ros.ros.gate.relay import INPUT, OUTPUT, TYPES
from imcp_ros.ros.gate.rules import LONGEST_WAIT, Rules
from imcp_ros.ros.gate.state_file import Fault
from imcp_ros.ros.reporter import WARNING_SECONDS, Problem

MONITOR = "imcp_monitor"
ERRORS = ("fault", "bypass")
"""The causes whose level is ERROR."""
_REFUSALS = {
    "invalid": "is not finite",
    "late": f"had waited for over {LONGEST_WAIT} s, as the load or the network held it up",
}


def _names(endpoints: Iterable[Any]) -> list[str]:
    return sorted(f"{end.node_namespace.rstrip('/')}/{end.node_name}" for end in endpoints)


def state(node: Node, shut: str, fault: Fault | None) -> Problem:
    """Whether the gate is open, and if not, what opens it."""
    topic = node.resolve_topic_name(f"{MONITOR}/fault")
    if shut == "fault" and fault:
        reason = fault.reason.rstrip(".") or "the monitor gave no reason"
        text = (
            f"Shut, as a fault was confirmed at {fault.time}: {reason}. To release it: "
            f"ros2 service call {node.get_fully_qualified_name()}/release std_srvs/srv/Trigger"
        )
        return Problem(shut, text, detail=reason)
    texts = {
        "": "Open.",
        "no_monitor": f"Shut, as no monitor is heard on {topic}.",
        "flag": "Shut, as the monitor's fault flag is up. Its status says why.",
        "waiting": "Shut, as the monitor is not judging yet. Its status says why.",
    }
    return Problem(shut, texts[shut], topic if shut == "no_monitor" else "")


def refusals(node: Node, rules: Rules, now: float) -> Iterator[Problem]:
    """The commands of the last seconds that became zeros. rclpy does not say whose one is."""
    for cause, moment in rules.refused.items():
        if now - moment < WARNING_SECONDS:
            topic = node.resolve_topic_name(INPUT)
            sender = " or ".join(_names(node.get_publishers_info_by_topic(INPUT))) or "a node"
            text = f"A command from {sender} on {topic} {_REFUSALS[cause]}. The base got zero."
            yield Problem(cause, text, topic, sender)


def wiring(node: Node) -> Iterator[Problem]:
    """Commands that go around the gate or cannot pass it, and a monitor on its wrong side."""
    source, target = map(node.resolve_topic_name, (INPUT, OUTPUT))
    others = _names(node.get_publishers_info_by_topic(OUTPUT))
    if node.get_fully_qualified_name() in others:
        others.remove(node.get_fully_qualified_name())  # only once: a second gate is a bypass too
    if names := ", ".join(dict.fromkeys(others)):
        text = f"The gate is bypassed by {names}, publishing on {target}. Remap that to {source}."
        yield Problem("bypass", text, target, names)

    monitors = set(_names(node.get_publishers_info_by_topic(f"{MONITOR}/confirmed")))
    watching = monitors.intersection(_names(node.get_subscriptions_info_by_topic(INPUT)))
    for name in sorted(name for name in watching if "_UNKNOWN_" not in name):
        text = (
            f"{name} watches the gate's input, so it blames the robot for standing still behind "
            f"a shut gate. Start it with -r {source}:={target}"
        )
        yield Problem("wiring", text, source)

    offered = {info.topic_type for info in node.get_publishers_info_by_topic(INPUT)}
    for name in sorted(offered - TYPES.keys()):
        text = f"{source} carries {name}, which cannot pass the gate. Send Twist or TwistStamped."
        yield Problem("type", text, source, name)
