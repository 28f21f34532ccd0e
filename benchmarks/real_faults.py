"""False and found faults on sixteen sets of real runs, with default options.

A set's healthy runs are dealt into three folds, and each fold is judged by a calibration on the
others. Faults are then written into one channel, at the end of stretches of the held-out runs. One
counts as found if the spoilt stretch has a fault more than the untouched one. The runs that were
recorded with a fault are judged by the first fold's calibration.
"""

import json
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import data_folder, judge, print_table
from imcp_ros import Calibration
from imcp_ros.arrays import Floats
from imcp_ros.calibration.choice import Request
from imcp_ros.calibration.from_logs import calibrate_logs
from imcp_ros.calibration.options import Options
from imcp_ros.logs.reading import Reading, load
from imcp_ros.signals.clock import CAUSES
from imcp_ros.signals.run import Steps

FOLDS = 3
TRIALS = 3
"""Of each kind of fault, in each fold."""
WRITTEN = ("offset", "dead", "frozen", "noise")
LEAD_SECONDS, FAULT_SECONDS, FAULT_STEPS = 30, 2, 20
_HEADER = ["set", "minutes", "judged", "coverage", "false faults (time up)"]
_HEADER += ["false changes (time up)", "written faults found", "huge", "recorded"]
_LABEL_ERROR = 0.03
"""Seconds by which a flag may come before a fault's label."""
SET_ASIDE = ("dart_racing", "husky_field", "opti_omni3", "unitree_g1")
"""These were not looked at until the design was first scored: see docs/results.md."""


@dataclass(frozen=True)
class Fold:
    """A calibration, with the runs that it was made from and those that it did not see."""

    calibration: Calibration
    known: list[Steps]
    new: list[Steps]
    faulty: list[tuple[Steps, float]]
    """Each with the time of its fault."""
    targets: list[int]
    """The channels that faults are written into."""


def dealt(runs: int, fold: int) -> list[int]:
    """The runs that a fold holds out: every third."""
    return [*range(fold, runs, min(FOLDS, runs))]


def in_a_row(runs: int, fold: int) -> list[int]:
    """A third in a row, which is less like the rest."""
    return [*range(fold * runs // FOLDS, (fold + 1) * runs // FOLDS)]


def all_but_a_row(runs: int, fold: int) -> list[int]:
    """So the calibration is half as long, and often one run."""
    return [run for run in range(runs) if run not in in_a_row(runs, fold)]


Split = Callable[[int, int], list[int]]
HARDER_SPLITS: dict[str, Split] = {
    "two thirds in a row calibrate": in_a_row,
    "one third in a row calibrates": all_but_a_row,
}


def make_fold(folder: Path, robot: dict[str, Any], fold: int, split: Split = dealt) -> Fold:
    """From one entry of robots.json."""
    pairs = list(zip(robot["signals"][::2], robot["signals"][1::2], strict=True))
    states, inputs, poses = (
        [word for flag, word in pairs if flag == wanted]
        for wanted in ("--state", "--input", "--pose")
    )
    flag, value = robot["read"] or ("", "")
    reading = Reading(options={flag[2:].replace("-", "_"): value} if flag else {})
    paths = [folder / path for path in robot["healthy"]]
    new = [paths[run] for run in split(len(paths), fold)]
    known = [path for path in paths if path not in new]
    made = calibrate_logs(known, Request(states, inputs, poses=poses), Options(), reading)

    def steps(path: Path) -> Steps:
        return load(reading.open(path, None), made.wiring, made.period, reading).steps

    recorded = robot.get("faulty", {}) if fold == 0 else {}
    faulty = [(run := steps(folder / path), run.t[0] + onset) for path, onset in recorded.items()]
    columns = tuple(robot.get("inject", {}).get("columns", ()))
    targets = [n for n, name in enumerate(made.channels) if name.endswith(columns)]
    return Fold(made, [*map(steps, known)], [*map(steps, new)], faulty, targets)


def _wrong(kind: str, values: Floats, span: float, rng: np.random.Generator) -> Floats | None:
    """What a faulty sensor reads, or None where that is too like the truth to count."""
    wrong = {
        "offset": values + span / 4 * rng.choice([-1, 1]),
        "dead": np.zeros(len(values)),
        "frozen": np.full(len(values), values[0]),
        "noise": values + span / 4 * rng.normal(size=len(values)),
        "huge": values + 100 * span * rng.normal(size=len(values)),
    }[kind]
    needed = {"dead": span / 4, "frozen": span / 8}.get(kind, 0)
    return wrong if abs(wrong - values).mean() > needed else None


def trials(fold: Fold, kind: str, count: int, seed: int) -> Iterator[tuple[Steps, Steps]]:
    """Untouched stretches, each with its spoilt twin."""
    rng, period = np.random.default_rng(seed), fold.calibration.period
    length = max(round(FAULT_SECONDS / period), FAULT_STEPS)
    runs = [run for run in fold.new if len(run) > 4 * length]
    known = np.vstack([run.states for run in fold.known])
    spans = np.ptp(np.nanquantile(known, [0.01, 0.99], axis=0), axis=0)
    for _ in range(200 if fold.targets else 0):
        run, channel = runs[rng.integers(len(runs))], rng.choice(fold.targets)
        stop = rng.integers(4 * length, len(run))
        stretch = run[max(stop - length - max(round(LEAD_SECONDS / period), 3 * length), 0) : stop]
        states = stretch.states.copy()
        wrong = _wrong(kind, states[-length:, channel], spans[channel], rng)
        if wrong is not None and count:
            states[-length:, channel], count = wrong, count - 1
            yield stretch, replace(stretch, states=states)


def score(fold: Fold, seed: int, count: int = TRIALS) -> Counter[str]:
    """The sums of one fold."""
    total: Counter[str] = Counter()
    for run in fold.new:
        verdicts, seconds = judge(fold.calibration, run), float(np.ptp(run.t))
        judged, offered = (verdicts.causes < 0), verdicts.causes != CAUSES.index("repeated")
        total.update(seconds=seconds, judged=seconds * judged.sum() / offered.sum())
        total.update(steps=judged.sum(), violations=(verdicts.ratio > 1).sum())
        total.update(faults=len(verdicts.faults), changes=len(verdicts.changes))
        for name, events in (("up", verdicts.faults), ("warned", verdicts.changes)):
            total[name] += sum(run.t[event.stop or -1] - run.t[event.first] for event in events)
    for number, kind in enumerate((*WRITTEN, "huge")):
        for pair in trials(fold, kind, count, 10 * seed + number):
            before, after = (judge(fold.calibration, steps).faults for steps in pair)
            total[kind] += len(after) > len(before) and all(fault.stop for fault in before)
            total[f"{kind} tried"] += 1
    for run, onset in fold.faulty:
        verdicts = judge(fold.calibration, run)
        # A flag that rises while all motors are off is no warning, so it does not count.
        rises = [e.first for e in verdicts.faults if run.t[e.first] >= onset - _LABEL_ERROR]
        driven = [first for first in rises if run.inputs[first].any() or not run.inputs.size]
        total.update({"recorded": bool(driven), "recorded tried": 1})
        if driven:
            total["in 2 s"] += run.t[driven[0]] <= onset + 2
            suspect = next(e.suspects[0] for e in verdicts.faults if e.first == driven[0])
            total[f"suspect {suspect}"] += 1
    return total


def _score(folder: Path, robot: dict[str, Any], fold: int) -> Counter[str]:
    return score(make_fold(folder, robot, fold), fold)


def _healthy(folder: Path, robot: dict[str, Any], fold: int, split: Split) -> Counter[str]:
    return score(make_fold(folder, robot | {"faulty": {}, "inject": {}}, fold, split), fold)


def _harder(pool: Executor, folder: Path, robots: dict[str, Any]) -> dict[str, Counter[str]]:
    """The healthy runs under the other splits, of the sets that have enough runs."""
    enough = [robot for robot in robots.values() if len(robot["healthy"]) >= FOLDS]
    folds = [(robot, n) for robot in enough for n in range(FOLDS)]
    jobs = {
        name: [pool.submit(_healthy, folder, *fold, split) for fold in folds]
        for name, split in HARDER_SPLITS.items()
    }
    return {name: sum((job.result() for job in jobs[name]), Counter()) for name in jobs}


def row(name: str, total: Counter[str]) -> list[object]:
    """One line of the table."""
    found = [
        (sum(total[kind] for kind in kinds), sum(total[f"{kind} tried"] for kind in kinds))
        for kinds in (WRITTEN, ["huge"], ["recorded"])
    ]
    seconds = total["seconds"]
    return [
        *(name, f"{seconds / 60:.1f}", f"{total['judged'] / seconds:.1%}"),
        f"{1 - total['violations'] / total['steps']:.3f}",
        f"{total['faults']} ({total['up'] / seconds:.2%})",
        f"{total['changes']} ({total['warned'] / seconds:.1%})",
        *(f"{hits} of {tried}" if tried else "" for hits, tried in found),
    ]


def _totals(pool: Executor, folder: Path, robots: dict[str, Any]) -> dict[str, Counter[str]]:
    jobs = {
        name: [pool.submit(_score, folder, robot, n) for n in range(FOLDS)[: len(robot["healthy"])]]
        for name, robot in robots.items()
    }
    return {name: sum((job.result() for job in jobs[name]), Counter()) for name in jobs}


def _without(robot: dict[str, Any], prefix: str) -> dict[str, Any]:
    """The same entry of robots.json, less the signals whose names begin so."""
    pairs = zip(robot["signals"][::2], robot["signals"][1::2], strict=True)
    return robot | {
        "signals": [w for pair in pairs if not pair[1].startswith(prefix) for w in pair]
    }


def _print_suspects(totals: dict[str, Counter[str]]) -> None:
    for name, total in totals.items():
        named = [f"{key[8:]} {n}" for key, n in total.most_common() if key.startswith("suspect ")]
        if named:
            print(f"{name}: {total['in 2 s']} within 2 s. First suspects: {', '.join(named)}.\n")


def main() -> None:
    """Print the table."""
    if folder := data_folder("robots"):
        robots = json.loads((folder / "robots.json").read_text())
        with ProcessPoolExecutor(2) as pool:
            totals = _totals(pool, folder, robots)
            harder = _harder(pool, folder, robots)
        aside = sum((totals[name] for name in SET_ASIDE), Counter())
        every = sum(totals.values(), Counter())
        rows = {**totals, "the four set aside": aside, "all": every, **harder}
        print_table(_HEADER, [row(name, total) for name, total in rows.items()])
        kinds = (f"{kind} {every[kind]} of {every[f'{kind} tried']}" for kind in WRITTEN)
        print(f"Found: {', '.join(kinds)}.")
        _print_suspects(totals)
    if folder := data_folder("faults"):
        robots = json.loads((folder / "robots.json").read_text())
        # Its gyro saturates in the fastest faulty runs, which is a fault, but not the labelled one.
        robots["rosa without its gyro"] = _without(robots["rosa"], "AngVel")
        with ProcessPoolExecutor(2) as pool:
            totals = _totals(pool, folder, robots)
        print_table(_HEADER, [row(name, total) for name, total in totals.items()])
        _print_suspects(totals)


if __name__ == "__main__":
    main()
