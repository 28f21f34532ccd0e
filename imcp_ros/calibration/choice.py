"""The signals that the user asked for, found in the first log."""

import math
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from imcp_ros.calibration.fit import check_size
from imcp_ros.errors import ImcpError
from imcp_ros.logs.log import Log
from imcp_ros.logs.lookup import find_signals
from imcp_ros.logs.suggestion import as_options, suggest, unwatched_efforts
from imcp_ros.logs.tables.lerobot import is_lerobot
from imcp_ros.signals.records import Records, signal_name
from imcp_ros.signals.run import clock_times
from imcp_ros.signals.selection import default_fields
from imcp_ros.signals.wiring import (
    Channel,
    Wiring,
    doubles,
    periods_of,
    signals_of,
    typical_step,
    wire,
)
from imcp_ros.text import listed

_SLOWER = 4.0
"""A signal that slows the steps by this factor is worth a warning."""


@dataclass(frozen=True)
class Request:
    """SIGNAL words, as on the command line."""

    states: Sequence[str] = ()
    inputs: Sequence[str] = ()
    angles: Sequence[str] = ()
    increments: Sequence[str] = ()
    levels: Sequence[str] = ()
    poses: Sequence[str] = ()
    """Each is signals with commas between them."""


@dataclass(frozen=True)
class Choice:
    """What a request comes to."""

    wiring: Wiring
    period: float
    kinds: dict[str, Any]
    """The declared channels, as options of the calibration."""
    warnings: list[str]
    aliases: dict[str, str]
    """For a column that counts the joints, such as `action[0]`, the one that names them."""


def _note_commands(log: Log, states: list[str], inputs: list[str]) -> None:
    if inputs:
        log.notes.append(
            f"{log.path}: every column is watched as a state, so a new command may raise a fault. "
            f"To use the commands, add: {shlex.join(as_options(states, inputs))}"
        )


def _suggested(log: Log, request: Request) -> Request | None:
    """The request with the suggested signals, where it names no state and the log has a choice."""
    topics = [topic for topic in log.topics() if topic.fields]
    if request.states or request.poses:
        return None
    if len(topics) == 1 and not is_lerobot(topics[0]):
        if not topics[0].name and not request.inputs:
            _note_commands(log, *suggest(log, log.notes.append))
        return None
    states, inputs = suggest(log, log.notes.append)
    if not states:
        offered = (
            f"Its topics are {listed([t.name for t in topics])}." if topics else "It has none."
        )
        raise ImcpError(
            f"{log.path}: no topic looks like the state of a robot. {offered} Name the signals "
            "with --state; `imcp inspect` lists them."
        )
    states = [word for word in states if word not in request.inputs]
    declared = (*request.angles, *request.increments, *request.levels)
    inputs = list(request.inputs) or [word for word in inputs if word not in declared]
    log.notes.append(
        f"{log.path}: no --state was given, so the suggested signals are used: "
        + shlex.join(as_options(states, inputs))
    )
    return replace(request, states=states, inputs=inputs)


def _every_signal(log: Log) -> list[str]:
    return [signal_name(t.name, field) for t in log.topics() for field in default_fields(t)]


def _empty(channel: Channel, records: Sequence[Records]) -> bool:
    part = next(part for part in records if part.topic == channel.topic)
    values = part.values[:, [part.signals.index(signal) for signal in signals_of([channel])]]
    usable = np.isfinite(values).all(axis=1)
    return not (usable & values.any(axis=1) if channel.angle else usable).any()


def choose(log: Log, given: Request) -> tuple[Choice, list[Records]]:
    """The wiring and the period, with the records that were read to find them."""
    suggested = _suggested(log, given)
    request = suggested or given
    words = request.states if request.states or request.poses else _every_signal(log)
    in_poses = [word.strip() for pose in request.poses for word in pose.split(",")]
    kinded = [*request.angles, *request.increments, *request.levels]
    catalog = find_signals(log, [*words, *request.inputs, *in_poses, *kinded], for_node=True)
    try:
        poses = [catalog.pose([w.strip() for w in pose.split(",")]) for pose in request.poses]
        inputs, states = catalog.select(request.inputs), catalog.select(words)
        kinds = {k: catalog.select(getattr(request, k)) for k in ("angles", "increments", "levels")}
    except ImcpError as error:
        raise ImcpError(f"{log.path}: {error}") from None
    declared = [channel for group in (*poses, *kinds.values()) for channel in group]
    if both := [c.name for c in inputs if c.name in given.states or c in declared]:
        raise ImcpError(f"{listed(both)} cannot be both state and input. Choose one.")
    states = [channel for channel in dict.fromkeys(states + declared) if channel not in inputs]
    check_size(len(states), len(inputs))

    records = log.read(signals_of(states + inputs))
    empty = [channel for channel in states + inputs if _empty(channel, records)]
    named = [c.name for c in empty if c.name in (*given.states, *given.inputs) or c in declared]
    states, inputs = ([c for c in side if c not in empty] for side in (states, inputs))
    if named or not states:
        what = listed(named or [channel.name for channel in empty]) or "the state"
        raise ImcpError(f"{log.path} has no finite value for {what}. Select other signals.")
    warnings = []
    if empty:
        left_out = listed([channel.name for channel in empty])
        warnings.append(f"Left out, for want of any finite value: {left_out}.")

    wiring = wire(states, inputs, {topic.name: topic.type for topic in log.topics()}, records)
    ticks, times = clock_times(wiring, records)
    clock = next(part for part in records if part.topic == wiring.sources[0].topic)
    period = typical_step(times[~doubles(clock)[ticks]])
    if math.isnan(period):
        raise ImcpError(
            f"{log.path}: the time of {wiring.sources[0].signals[0]} never advances. Record "
            "longer, or name a table's time with --time or --period."
        )
    periods = periods_of(states, records)
    if (fastest := min(periods.values())) < period / _SLOWER and not suggested:
        slow = listed([name for name, each in periods.items() if each >= _SLOWER * fastest])
        warnings.append(
            f"The slowest signals set the rate, {1 / period:.3g} Hz, though others come at "
            f"{1 / fastest:.3g} Hz. For faster steps, leave out {slow}."
        )
    if not suggested and (efforts := unwatched_efforts(log, signals_of(states + inputs))):
        log.notes.append(
            f"{log.path}: these efforts are not watched: {listed(efforts)}. A controller hides a "
            "collision, a load or a weak motor by working harder, so most such faults will be "
            "missed. Add the efforts with --state, or motor commands with --input."
        )
    places: dict[str, Any] = {k: tuple(map(states.index, group)) for k, group in kinds.items()}
    places["poses"] = tuple(tuple(map(states.index, pose)) for pose in poses)
    return Choice(
        wiring, float(f"{period:.6g}"), places, warnings, log.aliases().get("", {})
    ), records
