"""Which of a log's signals to watch, and which are its commands."""

import re
from collections.abc import Callable, Collection, Sequence

from imcp_ros.logs.base import Log
from imcp_ros.logs.suggestion.activity import Activity
from imcp_ros.logs.suggestion.columns import suggest_columns
from imcp_ros.logs.suggestion.parts import efforts_of
from imcp_ros.logs.suggestion.px4 import suggest_px4
from imcp_ros.logs.suggestion.topics import suggest_topics
from imcp_ros.signals.names import is_effort
from imcp_ros.signals.records import Topic

_PLUMBING = re.compile(r"/(rosout(_agg)?|parameter_events|tf_static|clock|diagnostics\w*)$")


def _usable(log: Log) -> list[Topic]:
    return [t for t in log.topics() if t.count > 1 and t.fields and not _PLUMBING.search(t.name)]


def suggest(
    log: Log, note: Callable[[str], object] = lambda _: None
) -> tuple[list[str], list[str]]:
    """The words for --state and for --input. There are none if nothing looks like a state."""
    topics = _usable(log)
    named = [topic for topic in topics if topic.name]
    found = suggest_px4(log, named) or suggest_topics(log, named, note)
    plain = [topic for topic in topics if not topic.name]
    return found or (suggest_columns(plain[0]) if plain else ([], []))


def as_options(states: Sequence[str], inputs: Sequence[str]) -> list[str]:
    """The words of a command line that selects these signals."""
    words = []
    for option, signals in (("--state", states), ("--input", inputs)):
        for signal in signals:
            words += [f"{option}={signal}"] if signal.startswith("-") else [option, signal]
    return words


def unwatched_efforts(log: Log, chosen: Collection[str]) -> list[str]:
    """The efforts that vary in the log and are not among the `chosen` signals.

    Once some effort is chosen, other topics may only repeat it, and do not count.
    """
    topics = _usable(log)
    if any(map(is_effort, chosen)):
        topics = [t for t in topics if t.name and not set(t.signals).isdisjoint(chosen)]
    left = [signal for topic in topics for signal in efforts_of(topic) if signal not in chosen]
    return list(filter(Activity(log, left).varies, left))
