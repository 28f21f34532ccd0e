"""The episodes of a log that holds many runs, as a LeRobot data set does."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from imcp_ros.errors import ImcpError
from imcp_ros.logs.base import Log
from imcp_ros.signals.records import Records

COLUMN = "episode_index"


def parse_episodes(text: str) -> tuple[range, ...]:
    """The numbers in `0-15,18`."""
    spans = []
    for item in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,18})\s*(?:-\s*(\d{1,18})\s*)?", item)
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise ImcpError(
                f"--episodes takes numbers and rising ranges, as in 0-15,18, not '{text}'."
            )
        spans.append(range(int(match[1]), int(match[2] or match[1]) + 1))
    return tuple(spans)


def _spelt(numbers: Iterable[int]) -> str:
    spans = groupby(enumerate(sorted(set(numbers))), key=lambda each: each[1] - each[0])
    ends = [[number for _, number in span] for _, span in spans]
    return ",".join(f"{each[0]}-{each[-1]}" if each[1:] else str(each[0]) for each in ends)


def _rows(log: Log, records: Sequence[Records]) -> list[tuple[int, slice]]:
    """Each episode's number and rows. A plain table has one topic, so the rows are the same."""
    plain = [topic for topic in log.topics() if not topic.name and COLUMN in topic.fields]
    if not plain or any(part.topic for part in records):
        return []
    numbers = log.read([COLUMN])[0].values[:, 0]
    if not np.isfinite(numbers).all():
        raise ImcpError(
            f"{log.path}: some rows have no {COLUMN}. Fill it in, or remove the column."
        )
    edges = [0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist(), len(numbers)]
    return [(int(numbers[first]), slice(first, stop)) for first, stop in pairwise(edges)]


def split_episodes(
    log: Log, records: Sequence[Records], wanted: Sequence[range]
) -> list[tuple[int | None, list[Records]]]:
    """The number and the records of each wanted episode. A log without any is one run."""
    found = _rows(log, records)
    if not found and not wanted:
        return [(None, list(records))]
    if not found:
        raise ImcpError(f"{log.path} has no column {COLUMN}, so no episodes. Leave --episodes out.")
    chosen = [each for each in found if not wanted or any(each[0] in span for span in wanted)]
    numbers, held = {number for number, _ in chosen}, _spelt(number for number, _ in found)
    if not chosen:
        raise ImcpError(f"{log.path} holds only the episodes {held}. Choose those with --episodes.")
    if any(sum(number in span for number in numbers) < len(span) for span in wanted):
        log.warn(f"{log.path} lacks some of --episodes. It holds {held}.")

    def within(part: Records, rows: slice) -> Records:
        present = None if part.present is None or part.present[rows].all() else part.present[rows]
        columns = {name: getattr(part, name)[rows] for name in ("arrival", "stamp", "values")}
        return replace(part, present=present, **columns)

    return [(number, [within(part, rows) for part in records]) for number, rows in chosen]
