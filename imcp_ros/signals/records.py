"""What a log holds, and the timed values read from it.

A signal's name is its topic, a slash and its field, as in `/odom/twist/twist/linear/x`. A plain
table has one topic with the empty name, and its signals are the column names.
"""

from dataclasses import dataclass

from imcp_ros.arrays import Bools, Floats


def signal_name(topic: str, field: str) -> str:
    """The full name of a topic's field."""
    return f"{topic}/{field}" if topic else field


@dataclass(frozen=True)
class Topic:
    """One topic of a log, described without reading all of it."""

    name: str
    type: str | None
    """As `nav_msgs/msg/Odometry`. Tables do not know it."""
    count: int
    fields: tuple[str, ...]
    """The numeric leaves in message order, less the header and the time column."""
    problem: str | None = None
    """Why the topic cannot be read, with the remedy."""

    @property
    def signals(self) -> tuple[str, ...]:
        """The full names of the fields."""
        return tuple(signal_name(self.name, field) for field in self.fields)


@dataclass(frozen=True)
class Records:
    """The selected signals of one topic, a row for each message, in the order of arrival."""

    topic: str
    signals: tuple[str, ...]
    arrival: Floats
    """Seconds. For a table this is its time column, which may jump back."""
    stamp: Floats
    """The header stamp as `sec + nanosec * 1e-9`, or zero where there is none."""
    values: Floats
    """(messages, signals). NaN where the message held NaN or lacked the signal."""
    present: Bools | None = None
    """(messages, signals): false for a joint, an element or a cell that the message lacked.
    None when nothing was lacking."""
