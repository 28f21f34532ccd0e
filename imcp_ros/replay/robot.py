"""Which robot a log is of."""

import json

from imcp_ros.logs.log import Log

_LARGEST_SUMMARY = 1 << 20


def robot_of(log: Log, topic: str) -> str | None:
    """The `hardware_id` in an incident's record, or the namespace in which `topic` was found."""
    try:
        with (log.path / "summary.json").open(encoding="utf-8") as stream:
            summary = json.loads(stream.read(_LARGEST_SUMMARY))
        name, node = summary["hardware_id"], summary["node"]
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        recorded = log.recorded_name(topic)
        return (
            (recorded.removesuffix(topic) or None) if topic and recorded.endswith(topic) else None
        )
    return str(node).rpartition("/")[0] or None if name == "none" else str(name)
