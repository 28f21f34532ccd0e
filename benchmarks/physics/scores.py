"""Physical faults in simulation, with default options.

Each robot is calibrated on four healthy runs, and judged on further healthy runs and on runs with
a fault. A fault is found if the flag rises within 10 s of its onset.
"""

import math
import zlib
from concurrent.futures import ProcessPoolExecutor
from itertools import islice

import numpy as np

from benchmarks.common import judge, print_table
from benchmarks.physics.arm import ARM
from benchmarks.physics.base import BASE
from benchmarks.physics.robot import Robot, Trial
from benchmarks.physics.rotorcraft import ROTORCRAFT
from imcp_ros import Calibration, calibrate
from imcp_ros.signals.run import Steps

ROBOTS = {"base": BASE, "arm": ARM, "hexarotor": ROTORCRAFT}
SEEDS = 1000
"""The first seed. Runs with lower ones were looked at while the alarm was designed."""
KNOWN, NEW, HEALTHY_SECONDS = 4, 8, 100
TRIALS, WITHIN = 7, 10.0


def record(robot: Robot, trial: Trial, seconds: float) -> Steps:
    """The first seconds of a run."""
    table = np.array([*islice(robot.rows(trial), round(seconds / robot.period))])
    return Steps(robot.period * np.arange(len(table)), *np.hsplit(table, [len(robot.states)]))


def calibrated(
    robot: Robot, seeds: int, seconds: float = HEALTHY_SECONDS, known: int = KNOWN
) -> Calibration:
    """From so many healthy runs."""
    runs = [record(robot, Trial(seeds + run), seconds) for run in range(known)]
    return calibrate(
        [run.states for run in runs],
        inputs=[run.inputs for run in runs],
        period=robot.period,
        channels=robot.states,
        input_names=robot.inputs,
    )


def trial_of(fault: str, number: int, seeds: int, size: float = 1.0) -> Trial:
    """Each number has its own seed and its own part."""
    return Trial(seeds + number + zlib.crc32(fault.encode()), fault, size, number)


def outcome(
    robot: Robot, calibration: Calibration, trial: Trial, within: float = WITHIN
) -> tuple[float, str]:
    """The delay, which is infinite for a miss, and the first suspect."""
    run = record(robot, trial, trial.onset + within)
    late = [f for f in judge(calibration, run).faults if run.t[f.first] >= trial.onset]
    return (run.t[late[0].first] - trial.onset, late[0].suspects[0]) if late else (math.inf, "")


def _score(name: str) -> tuple[list[object], list[list[object]]]:
    robot, rows = ROBOTS[name], []
    calibration = calibrated(robot, SEEDS)
    runs = [record(robot, Trial(SEEDS + KNOWN + run), HEALTHY_SECONDS) for run in range(NEW)]
    false = [(len(v.faults), len(v.changes)) for v in (judge(calibration, run) for run in runs)]
    brief = calibrated(robot, SEEDS, known=1)
    after_one = sum(len(judge(brief, run).faults) for run in runs)
    for fault, culprit in robot.faults.items():
        outcomes = [outcome(robot, calibration, trial_of(fault, n, SEEDS)) for n in range(TRIALS)]
        delays = np.array([delay for delay, _ in outcomes])
        right = sum(culprit(part) in suspect for part, (_, suspect) in enumerate(outcomes))
        found = f"{np.isfinite(delays).sum()} of {TRIALS}", (delays <= 2).sum()
        median = f"{np.median(delays):.2g} s"
        rows.append([name, fault, *found, median, right if culprit(0) else ""])
    return [name, f"{NEW * HEALTHY_SECONDS / 60:.1f}", *np.sum(false, axis=0), after_one], rows


def main() -> None:
    """Print the tables."""
    with ProcessPoolExecutor(2) as pool:
        healthy, faulty = zip(*pool.map(_score, ROBOTS), strict=True)
    header = ["robot", "healthy minutes", "false faults", "false changes"]
    print_table([*header, "false faults after calibrating on one run"], healthy)
    header = ["robot", "fault", "found in 10 s", "in 2 s", "median delay", "right part first"]
    print_table(header, [row for rows in faulty for row in rows])
