"""The suggestion for PX4, whose topics have fixed names in a .ulg, a bag and `ulog2csv`'s files."""

import re
from collections.abc import Sequence

from imcp_ros.logs.base import Log
from imcp_ros.logs.suggestion.activity import Activity
from imcp_ros.signals.records import Topic
from imcp_ros.signals.selection import words_for

# Each row is one quantity: the topics and fields that hold it, from the best to the last resort.
_STATES = (
    (
        ("vehicle_angular_velocity", r"xyz\[.\]"),
        ("vehicle_attitude", "(roll|pitch|yaw)speed"),
        ("vehicle_odometry", r"angular_velocity\[.\]|(roll|pitch|yaw)speed"),
        ("sensor_combined", r"gyro_rad\[.\]"),
    ),
    (("vehicle_attitude", r"q\[.\]"), ("vehicle_odometry", r"q\[.\]")),
    (("sensor_combined", r"accelerometer_m_s2\[.\]"),),
)
_INPUTS = (
    (("vehicle_rates_setpoint", "roll|pitch|yaw"),),
    (
        ("vehicle_attitude_setpoint", r"q_d\[.\]"),
        ("vehicle_attitude_setpoint", "(roll|pitch)_body"),
    ),
    (
        ("actuator_motors", r"control\[\d+\]"),
        (r"actuator_outputs(_\d)?", r"output\[\d+\]"),
        ("actuator_controls_0", r"control\[[0-3]\]"),
    ),
    (("actuator_servos", r"control\[\d+\]"),),
)
# A companion computer commands a velocity, and may record none of the setpoints above.
_VELOCITIES = r"velocity\[.\]|v[xyz]|yawspeed"
_OUTER_STATE = (("vehicle_odometry", r"velocity\[.\]|v[xyz]"), ("vehicle_local_position", "v[xyz]"))
_OUTER_INPUT = (("trajectory_setpoint", _VELOCITIES),)

Sources = Sequence[tuple[str, str]]


def _found(topics: Sequence[Topic], sources: Sources) -> list[tuple[Topic, list[str]]]:
    found = [
        (topic, [f"{topic.name}/{field}" for field in topic.fields if re.fullmatch(fields, field)])
        for name, fields in sources
        for topic in topics
        if re.search(rf"/{name}(_0|_v\d+|/in|/out)?$", topic.name)
    ]
    return [each for each in found if each[1]]


def suggest_px4(log: Log, topics: Sequence[Topic]) -> tuple[list[str], list[str]] | None:
    """The rates, the attitude and the acceleration, with their setpoints and the motor outputs.

    PX4 fills what is not in use with NaN or a constant, so only what varies is taken.
    """
    rows = (*_STATES, *_INPUTS, _OUTER_STATE, _OUTER_INPUT)
    activity = Activity(log, [s for row in rows for _, own in _found(topics, row) for s in own])

    def words(sources: Sources) -> list[str]:
        for topic, signals in _found(topics, sources):
            if live := list(filter(activity.varies, signals)):
                if "/q_d[" in live[0]:  # a heading wraps, and its rate has a setpoint of its own
                    return [f"{topic.name}/q_d/roll", f"{topic.name}/q_d/pitch"]
                filled = list(filter(activity.is_filled, signals))
                return words_for(topic, live if sources in _INPUTS else filled)
        return []

    states, inputs = ([word for row in side for word in words(row)] for side in (_STATES, _INPUTS))
    if not (states and inputs) and (velocities := words(_OUTER_STATE)):
        states, inputs = states + velocities, inputs + words(_OUTER_INPUT)
    return (states, inputs) if states else None
