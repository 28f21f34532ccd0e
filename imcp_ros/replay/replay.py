"""Running the monitor over logs."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from imcp_ros.errors import ImcpError
from imcp_ros.limits import PAUSE_GRACE
from imcp_ros.logs.log import Progress
from imcp_ros.logs.reading import Loaded, Reading, load
from imcp_ros.monitor.batch import Verdicts
from imcp_ros.monitor.monitor import bound_dynamics
from imcp_ros.parallel.workers import Workers
from imcp_ros.predictors.dynamics import Dynamics
from imcp_ros.predictors.models import ModelSpec
from imcp_ros.quantile_file.calibration import Calibration
from imcp_ros.replay import unjudged
from imcp_ros.replay.outcome import COUNTS, Figures, merged, outcome_of
from imcp_ros.replay.pauses import judge_between_pauses, paused_steps
from imcp_ros.replay.robot import robot_of
from imcp_ros.replay.spans import joined
from imcp_ros.replay.summary import gravity
from imcp_ros.replay.trace import MOST_TRACES, Trace, trace_run

_REMEMBERED = ("time", "time_unit", "decimal", "date_order", "encoding", "sheet")
_MOST_WARNINGS = 10
"""Of one log's episodes."""


@dataclass(frozen=True)
class Replayed:
    """One log's verdicts. Times are seconds from its first state sample, or its episode's."""

    outcome: Figures
    verdicts: Verdicts
    origin: float
    """What to take from the times in `verdicts`."""
    notes: list[str]
    warnings: list[str]
    digest: str = ""
    traces: Sequence[Trace] = ()
    """Of the runs that most need a look."""


class Unreadable(NamedTuple):
    """A log that could not be read, and why."""

    path: str
    error: str


def _load(
    calibration: Calibration, reading: Reading, path: Path, progress: Progress | None
) -> tuple[Loaded, str | None]:
    """The log, and its robot's name.

    A table is read as the calibration's were, and with its period, unless that does not fit.
    """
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
        notes = [note.replace("(--period)", reason) for note in loaded.notes]
        return replace(loaded, notes=notes), robot_of(log, calibration.wiring.sources[0].topic)
    raise errors[0]


def _was_calibrated_on(calibration: Calibration, reading: Reading, loaded: Loaded) -> bool:
    for log in calibration.provenance["logs"]:
        start = max(log["start"] or 0, reading.start or 0)
        end = min(math.inf if end is None else end for end in (log["end"], reading.end))
        used = log.get("episodes")
        shared = not isinstance(used, list) or any(run.episode in used for run in loaded.runs)
        if log["sha256"] == loaded.digest and start < end and shared:
            return True
    return False


def _judge(calibration: Calibration, dynamics: Dynamics, run: Loaded) -> Verdicts:
    paused = np.zeros(len(run.steps), bool)
    if run.inhibit is not None:
        paused = paused_steps(run.steps.t, *run.inhibit)
    return judge_between_pauses(calibration, dynamics, run.steps, paused, PAUSE_GRACE)


def replay_loaded(
    calibration: Calibration,
    loaded: Loaded,
    reading: Reading,
    *,
    model: ModelSpec | None,
    per_step: bool,
    traced: bool,
    robot: str | None = None,
) -> Replayed:
    """Judge each run of a log with a fresh monitor."""
    dynamics, runs = bound_dynamics(calibration, model), loaded.runs
    judged = [(run, _judge(calibration, dynamics, run)) for run in runs]
    outcomes = [outcome_of(calibration, *each) for each in judged]
    warnings = [
        f"{run.path}{'' if run.episode is None else f', episode {run.episode}'}: {warning}"
        for run, verdicts in judged
        for warning in unjudged.warnings(calibration, run, verdicts.causes)
    ]
    if (more := len(warnings) - _MOST_WARNINGS) > 0:
        warnings[_MOST_WARNINGS:] = [f"{loaded.path}: other episodes have {more} such warnings."]
    if _was_calibrated_on(calibration, reading, loaded):
        warnings.append(
            f"{loaded.path} was used for calibration, so these figures flatter the monitor. "
            "Replay another log, or another part with --start and --end."
        )
    worst = sorted(range(len(runs)), key=lambda at: gravity(outcomes[at]))[: MOST_TRACES * traced]
    traces = [trace_run(calibration, dynamics, *judged[at], outcomes[at]) for at in worst]
    origin = runs[0].origin
    verdicts = joined([replace(each, t=each.t + (origin - run.origin)) for run, each in judged])
    if not per_step:
        floats, ints = np.zeros(0), np.zeros(0, np.intp)
        verdicts = replace(
            verdicts, t=floats, ratio=floats, causes=ints, notices=ints.astype(object)
        )
    outcome, warnings = merged(outcomes) | {"_robot": robot}, loaded.warnings + warnings
    return Replayed(outcome, verdicts, origin, loaded.notes, warnings, loaded.digest, traces)


def _replay(
    calibration: Calibration, reading: Reading, path: Path, progress: Progress | None, **how: Any
) -> Replayed | Unreadable:
    try:
        loaded, robot = _load(calibration, reading, path, progress)
    except (ImcpError, OSError) as error:
        return Unreadable(str(path), str(error))
    return replay_loaded(calibration, loaded, reading, robot=robot, **how)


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
        """`replay --json` prints the `public` part. A figure with no data behind it is None."""
        calibration, paths = self._calibration, self._paths
        counts = {key: sum(log[key] for log in self._logs) for key in COUNTS}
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
