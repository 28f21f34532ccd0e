"""From a value for each step to spans of steps, and back."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from imcp_ros.arrays import Bools, Ints
from imcp_ros.monitor.batch import Fault, Verdicts

_PER_STEP = ("t", "causes", "ratio", "notices")


def stretches(up: Bools) -> list[tuple[int, int]]:
    """The first index of each run of true values, and the index after its last."""
    edges = np.flatnonzero(np.diff(up, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def numbered(events: Sequence[Fault], steps: int) -> Ints:
    """For each step, which event is up, counted from 1. It is 0 where none is."""
    numbers = np.zeros(steps, np.intp)
    for number, event in enumerate(events, 1):
        numbers[event.first : event.stop] = number
    return numbers


def own_changes(verdicts: Verdicts) -> list[Fault]:
    """The changes, less those that only lead from a fault's onset to its flag."""
    onsets = {fault.first: fault.onset for fault in verdicts.faults}
    return [
        change
        for change in verdicts.changes
        if change.stop not in onsets or verdicts.t[change.first] < onsets[change.stop]
    ]


def joined(parts: Sequence[Verdicts]) -> Verdicts:
    """The verdicts of stretches that follow each other. An event ends with its stretch."""
    if len(parts) == 1:
        return parts[0]
    edges = np.cumsum([0, *(len(part.t) for part in parts)]).tolist()
    ends, whole = [*edges[1:-1], None], dict[str, Any]()
    for name in (field.name for field in fields(Verdicts)):
        each = [getattr(part, name) for part in parts]
        if name in ("faults", "changes"):
            whole[name] = [
                replace(e, first=first + e.first, stop=first + e.stop if e.stop else end)
                for events, first, end in zip(each, edges, ends, strict=False)
                for e in events
            ]
        else:
            whole[name] = np.concatenate(each) if name in _PER_STEP else sum(each)
    return Verdicts(**whole)
