"""From a log on disk to steps."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from imcp_ros.arrays import Bools, Floats
from imcp_ros.errors import ImcpError
from imcp_ros.logs.episodes import split_episodes
from imcp_ros.logs.log import Log, Progress, open_log
from imcp_ros.logs.lookup import find_inhibit, find_signals
from imcp_ros.logs.tables.lerobot import INFO, is_lerobot
from imcp_ros.signals.frames import mixed_sources
from imcp_ros.signals.records import Records
from imcp_ros.signals.remarks import clock_remarks, missing_values
from imcp_ros.signals.run import Steps, align, clock_times, crop
from imcp_ros.signals.wiring import Wiring, signals_of, wire
from imcp_ros.text import listed

_FIRST_STEPS = 3
"""Within so many steps, every state topic should have given its first value."""
_LONG_SILENCE = 5.0
"""Seconds. A recorder can take nearly so long to find a topic."""


@dataclass(frozen=True)
class Reading:
    """How logs are read. `start` and `end` are seconds from a log's first state sample."""

    start: float | None = None
    end: float | None = None
    options: dict[str, Any] = field(default_factory=dict)
    """For `open_log`."""
    remap: tuple[tuple[str, str], ...] = ()
    episodes: tuple[range, ...] = ()
    """Which of a log's episodes are used. With none, all are."""

    def __post_init__(self) -> None:
        start, end = self.start or 0.0, math.inf if self.end is None else self.end
        if not 0 <= start < end:
            raise ImcpError(f"--start ({start:g}) must be 0 or more, and below --end ({end:g}).")

    def open(self, path: Path, progress: Progress | None) -> Log:
        """The log at `path`."""
        log = open_log(path, progress=progress, **self.options)
        log.remap = self.remap
        return log


class Flag(NamedTuple):
    """The messages of a Bool topic, in their order, at times on the steps' clock."""

    t: Floats
    on: Bools


@dataclass(frozen=True)
class Loaded:
    """One log's steps."""

    path: Path
    steps: Steps
    origin: float
    """The time of the log's first state sample, before any cropping."""
    digest: str
    notes: list[str]
    warnings: list[str]
    inhibit: Flag | None = None
    explained: tuple[str, ...] = ()
    """The causes of unjudged steps that a warning has traced to their topic."""
    wiring: Wiring | None = None
    records: Sequence[Records] = ()
    """The messages behind the steps, for each of the wiring's sources. Episodes have their own."""
    span: tuple[float, float] = (0.0, 0.0)
    """The arrival of the run's first and last message, on any topic."""
    episode: int | None = None
    episodes: tuple["Loaded", ...] = ()

    @property
    def runs(self) -> list["Loaded"]:
        """Each episode, with times of its own and no notes or warnings, or else the whole log."""
        return list(self.episodes or [self])

    @property
    def waiting(self) -> int:
        """How many steps at the start wait for a first command, or another topic's first value."""
        whole = np.isfinite(self.steps.inputs).all(axis=1)
        first = int(whole.argmax())
        first = first if first and np.isfinite(self.steps.states[first - 1]).all() else 0
        return max(first, int(np.isfinite(self.steps.states[:_FIRST_STEPS]).all(axis=1).argmax()))


def _rewired(log: Log, wiring: Wiring) -> tuple[Wiring, list[Records]]:
    """Read the wiring's signals. A log that sorts them into other topics gets its own wiring."""
    channels = [*wiring.states, *wiring.inputs]
    catalog, aliases = find_signals(log, [channel.name for channel in channels]), log.aliases()
    spelt = []
    for source in wiring.sources:
        for name, signal in zip(source.fields, source.signals, strict=True):
            own = catalog.spelling(signal)
            if name in aliases.get(source.topic, ()):
                spelt.append(signal)
            elif own and own.topic == source.topic and not own.angle:
                spelt.append(own.name)
    if len(spelt) == sum(len(source.fields) for source in wiring.sources):
        parts = zip(wiring.sources, log.read(spelt), strict=True)
        return wiring, [replace(part, signals=source.signals) for source, part in parts]
    try:
        states, inputs = (catalog.exactly(side) for side in (wiring.states, wiring.inputs))
    except ImcpError as error:
        unnamed = any(map(is_lerobot, log.topics())) and not aliases[""]
        hint = f" Its joints get their names only in a data set that has its {INFO}." * unnamed
        raise ImcpError(f"{log.path}: {error}{hint}") from None
    records = log.read(signals_of([*states, *inputs]))
    return wire(states, inputs, {}, records, known=wiring), records


def _inhibit(log: Log, wiring: Wiring, records: Sequence[Records]) -> Flag | None:
    """Each message is placed by its distance from the last state that arrived before it."""
    topic = wiring.sources[0].topic
    if not (signal := find_inhibit(log, topic)):
        return None
    (flag,), (ticks, times) = log.read([signal]), clock_times(wiring, records)
    arrival = next(part for part in records if part.topic == topic).arrival[ticks]
    last = np.searchsorted(np.maximum.accumulate(arrival), flag.arrival, "right").clip(1) - 1
    return Flag(times[last] + (flag.arrival - arrival[last]), flag.values[:, 0] > 0)


def _run(
    log: Log, wiring: Wiring, period: float, reading: Reading, records: Sequence[Records]
) -> Loaded:
    """One run's steps, of which there may be none. Its warnings do not name the log yet."""
    cropped = crop(wiring, records, reading.start, reading.end)
    steps = align(wiring, period, cropped)
    if not len(steps):
        return Loaded(log.path, steps, 0.0, "", [], [])
    missing = missing_values(wiring, period, cropped)
    arrivals = np.concatenate([part.arrival for part in cropped])
    return Loaded(
        log.path,
        steps,
        origin=float(clock_times(wiring, records)[1][0]),
        digest="",
        notes=[],
        warnings=clock_remarks(wiring, period, cropped) + missing,
        inhibit=_inhibit(log, wiring, records),
        explained=("invalid", "no_command") if missing else (),
        wiring=wiring,
        records=cropped,
        span=(float(cropped[0].arrival.min()), float(arrivals.max())),
    )


def _silences(log: Log, run: Loaded, period: float) -> Iterator[str]:
    if run.wiring and run.wiring.sources[0].wakes_within:  # it is silent whenever the robot rests
        return
    clock = run.records[0]
    silences = clock.arrival.min() - log.span[0], log.span[1] - clock.arrival.max()
    for silence, side in zip(silences, ("start", "end"), strict=True):
        if silence > max(_LONG_SILENCE, 20 * period):
            yield (
                f"the state is silent for {silence:.3g} s at the log's {side}: with no message of "
                f"{clock.topic or clock.signals[0]}, a node would report stale input."
            )


def _joined(runs: Sequence[Loaded]) -> Loaded:
    """The episodes end to end. The warnings of the first that has any stand for the others'."""
    steps = [run.steps for run in runs]
    silences = [0 * s.inputs if s.silence is None else s.silence for s in steps]
    t, states, inputs = map(
        np.concatenate, zip(*((s.t, s.states, s.inputs) for s in steps), strict=True)
    )
    silence = np.concatenate(silences) if any(s.silence is not None for s in steps) else None
    whole = Steps(t, states, inputs, silence)
    flawed = [run for run in runs if run.warnings]
    warnings = [f"in episode {run.episode}, {text}" for run in flawed[:1] for text in run.warnings]
    if others := [str(run.episode) for run in flawed[1:]]:
        warnings.append(
            f"the episodes {listed(others)} have flaws too. --episodes shows each one's."
        )
    episodes = tuple(replace(run, warnings=[]) for run in runs)
    return replace(runs[0], steps=whole, warnings=warnings, episode=None, episodes=episodes)


def load(
    log: Log, wiring: Wiring, period: float, reading: Reading, records: Sequence[Records] = ()
) -> Loaded:
    """The steps of a log, whose `records` may have been read already."""
    if not records:
        wiring, records = _rewired(log, wiring)
    for source in wiring.sources:
        if source.is_state and (frames := log.mixed_frames(source.topic)):
            mixed = mixed_sources(log.recorded_name(source.topic), frames)
            raise ImcpError(f"{log.path}: {mixed} Then record again.")
    parts, digest = split_episodes(log, records, reading.episodes), log.digest()
    runs = [
        replace(_run(log, wiring, period, reading, own), episode=number, digest=digest)
        for number, own in parts
    ]
    if not (runs := [run for run in runs if len(run.steps)]):
        times = [clock_times(wiring, own)[1] for _, own in parts]
        longest = max((t[-1] - t[0] for t in times if len(t)), default=None)
        span = "has no messages" if longest is None else f"lasts {longest:.3g} s"
        raise ImcpError(
            f"{log.path}: no state sample is left, as {wiring.sources[0].signals[0]} {span}. "
            "Check --start and --end."
        )
    loaded = runs[0] if runs[0].episode is None else _joined(runs)
    remarks = loaded.warnings
    if not loaded.episodes and reading.start is None and reading.end is None:
        loaded, remarks = (
            replace(loaded, span=log.span),
            [*remarks, *_silences(log, loaded, period)],
        )
    warnings = [*log.warnings, *(f"{log.path}: {remark}" for remark in remarks)]
    return replace(loaded, notes=log.notes, warnings=warnings)
