"""Running the monitor over logs."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from imcp_ros.calibration.healthy import count_causes, irregular_steps
from imcp_ros.errors import ImcpError
from imcp_ros.logs.log import Progress
from imcp_ros.logs.reading import Loaded, Reading, load
from imcp_ros.monitor.batch import Fault, Verdicts
from imcp_ros.monitor.monitor import bound_dynamics
from imcp_ros.parallel.workers import Workers
from imcp_ros.predictors.models import ModelSpec
from imcp_ros.quantile_file.calibration import Calibration
from imcp_ros.replay.pauses import PAUSED, judge_between_pauses, paused_steps
from imcp_ros.replay.spans import own_changes, stretches
from imcp_ros.replay.trace import Trace, trace_run
from imcp_ros.signals.clock import CAUSES
from imcp_ros.signals.wiring import typical_step

_REMEMBERED = ("time", "time_unit", "decimal", "date_order", "encoding", "sheet")
_OFF_RATE = 0.1
"""With a smaller share of its steps at another rate, a log only stumbled."""


@dataclass(frozen=True)
class Replayed:
    """One log's verdicts. Times in `outcome` are seconds from its first state sample."""

    outcome: dict[str, Any]
    verdicts: Verdicts
    origin: float
    notes: list[str]
    warnings: list[str]
    digest: str = ""
    trace: Trace | None = None


class Unreadable(NamedTuple):
    """A log that could not be read, and why."""

    path: str
    error: str


def _load(
    calibration: Calibration, reading: Reading, path: Path, progress: Progress | None
) -> Loaded:
    """A table is read as the calibration's were, and with its period, unless that does not fit."""
    earlier = calibration.provenance.get("reading")
    earlier = earlier if isinstance(earlier, dict) else {}
    same = {key: earlier[key] for key in _REMEMBERED if isinstance(earlier.get(key), str)}
    timed = {"period": calibration.period}
    errors = []
    for implied in ([same | timed] if same else []) + [timed, {}]:
        try:
            log = replace(reading, options=implied | reading.options).open(path, progress)
            loaded = load(log, calibration.wiring, calibration.period, reading)
        except ImcpError as error:
            errors.append(error)
            continue
        reason = "(--period)" if "period" in reading.options else "(by the calibration's period)"
        return replace(loaded, notes=[note.replace("(--period)", reason) for note in loaded.notes])
    raise errors[0]


def _resets(calibration: Calibration, loaded: Loaded, verdicts: Verdicts) -> list[str]:
    """A sentence for each step at which the pose jumped across lost messages, and time did not."""
    t, states, timing = verdicts.t, loaded.steps.states, calibration.timing
    jumps = np.flatnonzero(verdicts.causes == CAUSES.index("jump"))
    return [
        f"after lost messages, at {t[k] - loaded.origin:.2f} s, "
        + timing.reset(calibration.channels, states[k - 1].tolist(), states[k].tolist())
        for k in jumps
        if timing and t[k] > t[k - 1]
    ]


def _warnings(
    calibration: Calibration, reading: Reading, loaded: Loaded, verdicts: Verdicts
) -> Iterator[str]:
    for log in calibration.provenance["logs"]:
        start = max(log["start"] or 0, reading.start or 0)
        end = min(math.inf if end is None else end for end in (log["end"], reading.end))
        if log["sha256"] == loaded.digest and start < end:
            yield (
                f"{loaded.path} was used for calibration, so these figures flatter the monitor. "
                "Replay another log, or another part with --start and --end."
            )
    counts = count_causes(verdicts.causes[loaded.waiting :])
    if resets := _resets(calibration, loaded, verdicts):
        counts["jump"] -= len(resets)
        more = f" That happened {len(resets)} times." if len(resets) > 1 else ""
        yield f"{loaded.path}: {resets[0]}.{more} Check whether its driver restarted."
    if words := irregular_steps(counts, loaded.explained):
        sentence = f"{loaded.path}: some steps were not judged: {words}."
        step = typical_step(loaded.steps.t)
        if np.mean(verdicts.causes == CAUSES.index("rate")) > _OFF_RATE:
            sentence += (
                f" The log runs at {1 / step:.4g} Hz and the calibration at "
                f"{1 / calibration.period:.4g} Hz. Calibrate at the rate that you run."
            )
        elif (gaps := verdicts.causes[1:] == CAUSES.index("gap")).any():
            sentence += f" The longest gap lasts {np.diff(verdicts.t)[gaps].max():.4g} s."
        yield sentence
    if verdicts.causes[-1] == PAUSED:
        first = stretches(verdicts.causes == PAUSED)[-1][0]
        yield (
            f"{loaded.path}: the inhibit topic is true from {verdicts.t[first] - loaded.origin:.2f}"
            " s to the end, so nothing was judged there. Check that its publisher sends a false."
        )


def _outcome(loaded: Loaded, verdicts: Verdicts) -> dict[str, Any]:
    def since(t: float) -> float:
        return round(float(t) - loaded.origin, 6)

    def span(first: int, stop: int | None) -> dict[str, float]:
        end = t[np.isfinite(t)][-1] if stop is None or stop == len(t) else t[stop]
        return {"start": since(t[first]), "end": since(end)}

    def described(event: Fault) -> dict[str, Any]:
        return {
            **span(event.first, event.stop),
            "onset": since(event.onset),
            "channels": list(event.suspects),
            "cleared": event.stop is not None,
            "reason": event.reason,
        }

    t, causes = verdicts.t, count_causes(verdicts.causes)
    steps = int((verdicts.causes < 0).sum())
    return {
        "path": str(loaded.path),
        "steps": steps,
        "unknown": len(t) - steps - causes["repeated"],
        "paused": causes["paused"],
        "violations": int((verdicts.ratio > 1).sum()),
        "largest_ratio": float(np.nanmax(verdicts.ratio)) if steps else None,
        "faults": [described(fault) for fault in verdicts.faults],
        "changes": [described(change) for change in own_changes(verdicts)],
        "notices": [
            {**span(first, stop), "text": verdicts.notices[first]}
            for first, stop in stretches(verdicts.notices != "")
        ],
    }


def replay_loaded(
    calibration: Calibration,
    loaded: Loaded,
    reading: Reading,
    *,
    model: ModelSpec | None,
    per_step: bool,
    traced: bool,
) -> Replayed:
    """Judge one run with a fresh monitor."""
    dynamics = bound_dynamics(calibration, model)
    paused = np.zeros(len(loaded.steps), bool)
    if loaded.inhibit is not None:
        paused = paused_steps(loaded.steps.t, loaded.inhibit.t, loaded.inhibit.on)
    verdicts = judge_between_pauses(calibration, dynamics, loaded.steps, paused)
    warnings = [*loaded.warnings, *_warnings(calibration, reading, loaded, verdicts)]
    outcome = _outcome(loaded, verdicts)
    trace = trace_run(calibration, dynamics, loaded, verdicts) if traced else None
    if not per_step:
        floats, ints = np.zeros(0), np.zeros(0, np.intp)
        verdicts = replace(
            verdicts, t=floats, ratio=floats, causes=ints, notices=ints.astype(object)
        )
    return Replayed(outcome, verdicts, loaded.origin, loaded.notes, warnings, loaded.digest, trace)


def _replay(
    calibration: Calibration, reading: Reading, path: Path, progress: Progress | None, **how: Any
) -> Replayed | Unreadable:
    try:
        loaded = _load(calibration, reading, path, progress)
    except (ImcpError, OSError) as error:
        return Unreadable(str(path), str(error))
    return replay_loaded(calibration, loaded, reading, **how)


def _readable(
    runs: Iterator[Replayed | Unreadable], skip: Callable[[Unreadable], None] | None
) -> Iterator[Replayed]:
    """The runs that could be read, with a warning on one that was given twice."""
    seen: dict[str, str] = {}
    for run in runs:
        if isinstance(run, Unreadable):
            if skip is None:
                raise ImcpError(run.error)
            skip(run)
            continue
        path = run.outcome["path"]
        if run.digest in seen:
            run.warnings.append(
                f"{path} is the same log as {seen[run.digest]}, given twice. It is counted twice."
            )
        seen.setdefault(run.digest, path)
        yield run


def replay_logs(
    calibration: Calibration,
    paths: Sequence[Path],
    reading: Reading | None = None,
    *,
    model: ModelSpec | None = None,
    workers: Workers | None = None,
    per_step: bool = True,
    traced: bool = False,
    skip: Callable[[Unreadable], None] | None = None,
) -> Iterator[Replayed]:
    """Each log is one run, judged by a fresh monitor.

    Without `per_step` the verdicts hold only their sums and faults. `traced` adds what a report
    draws. A log that cannot be read is an error, unless there is a `skip` to tell of it.
    """
    bound_dynamics(calibration, model)
    if model is not None or calibration.model is None or calibration.model.matrix is not None:
        # A bound model cannot be pickled, and each job can bind it again.
        calibration = replace(calibration, dynamics=replace(calibration.dynamics, model=None))
    job = partial(
        _replay, calibration, reading or Reading(), model=model, per_step=per_step, traced=traced
    )
    return _readable((workers or Workers()).map(job, paths), skip)


class Totals:
    """The figures of a replay, summed log by log."""

    def __init__(self, calibration: Calibration) -> None:
        self._calibration = calibration
        self._logs: list[dict[str, Any]] = []
        self._unreadable: list[dict[str, str]] = []
        self._half_widths = np.zeros(calibration.widths.shape.shape)
        self._inside_by_step = np.zeros(calibration.horizon)
        self._tubes = self._paths = self._inside = 0
        self._warnings: list[str] = []

    def add(self, replayed: Replayed) -> None:
        """Count one more log."""
        verdicts = replayed.verdicts
        self._logs.append(replayed.outcome)
        self._warnings += replayed.warnings
        self._half_widths += verdicts.half_width_sums
        self._inside_by_step += verdicts.inside_by_step
        self._tubes += verdicts.tubes
        self._paths += verdicts.paths
        self._inside += verdicts.paths_inside

    def skip(self, log: Unreadable) -> None:
        """Count a log that could not be read."""
        self._unreadable.append(log._asdict())

    def figures(self) -> dict[str, Any]:
        """What `replay --json` prints. A figure with no data behind it is None."""
        calibration, paths = self._calibration, self._paths
        counted = ("steps", "unknown", "paused", "violations")
        counts = {key: sum(log[key] for log in self._logs) for key in counted}
        return {
            **counts,
            "coverage": 1 - counts["violations"] / counts["steps"] if counts["steps"] else None,
            "tube_coverage": self._inside / paths if paths else None,
            "coverage_by_step": (self._inside_by_step / paths).tolist() if paths else None,
            "alpha": calibration.alpha,
            "tube_alpha": calibration.tube_alpha,
            "guarantee": calibration.guarantee,
            "channels": list(calibration.channels),
            "half_widths": (self._half_widths.T / self._tubes).tolist() if self._tubes else None,
            "logs": self._logs,
            "unreadable": self._unreadable,
            "warnings": self._warnings,
        }
