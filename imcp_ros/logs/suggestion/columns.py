"""The suggestion for a plain table, from the names of its columns."""

import fnmatch
import re

from imcp_ros import limits
from imcp_ros.logs.tables.lerobot import is_lerobot
from imcp_ros.signals import names
from imcp_ros.signals.records import Topic
from imcp_ros.signals.selection import default_fields, words_for

_IMU = re.compile(r"imu|gyro", re.I)
_ARMS = (
    # The start of the names of the joints' positions, of their other signals, and of the commands.
    ("actual_q_", ("actual_qd_", "actual_current_"), "target_q_"),
    ("field.position", ("field.velocity", "field.effort"), "target_q_"),
)
_MOST_NAMED = 12
"""Past this many signals, a glob is suggested."""


def suggest_columns(table: Topic) -> tuple[list[str], list[str]]:
    """An arm's joints, else a pose with the IMU and the efforts, else all that may move."""
    fields = list(default_fields(table))
    if is_lerobot(table):
        seen = [field for field in fields if field.startswith("observation.")]
        own = [f for f in seen if ".state" in f or names.is_effort(f) or names.is_rate(f)]
        return words_for(table, own), words_for(
            table, [f for f in fields if f.startswith("action")]
        )
    for position, others, wanted in _ARMS:
        if position + "0" in fields:
            stems = [stem + "*" for stem in (position, *others) if stem + "0" in fields]
            return stems, [wanted + "*"] * (wanted + "0" in fields)
    inputs = list(filter(names.is_command, fields))
    states = [field for field in fields if field not in inputs]
    if not states:
        states, inputs = fields, []
    for parts in names.quaternions(states, "").values():
        base = re.sub(r"(q|quat|quaternion|orientation)[\W_]?x$", "", parts[0])
        for stem in ("position.", "position_", "pos_", "p", "t", ""):
            if set(states).issuperset(place := [base + stem + axis for axis in "xyz"]):
                more = [field for field in states if _IMU.search(field) or names.is_effort(field)]
                return [*place, *parts, *more], list(filter(names.is_effort, inputs))
    if len(states) <= _MOST_NAMED:
        return states, inputs[:_MOST_NAMED]
    if len(fields) <= limits.MAX_CHANNELS:  # an input is never taken as a state too
        glob = re.sub(r"(?<=[._]).*", "*", "".join(inputs[:1]), count=1)
        return ["*"], [glob] if inputs and inputs == fnmatch.filter(fields, glob) else inputs
    return states[:_MOST_NAMED], []
