"""The loop without ROS, and its calibration: python -m closed_loop.policy drone.json"""

import sys

import numpy as np

from imcp_ros import Calibration, Monitor, calibrate
from imcp_ros.arrays import Bools, Floats

from . import drone

RISK = 0.05
_PATHS = 4000
_FIRST_PERIOD = 5
_ROUNDS = 50


def steps_of(next_trigger: float) -> int:
    """A wait of zero asks for the very next sample."""
    return max(1, round(next_trigger / drone.PERIOD))


def schedule(calibration: Calibration, goals: Floats, gusts: Floats) -> Bools:
    """The steps at which one run reports, as the monitor asks. It starts at its first goal."""
    monitor = Monitor(calibration, lower=drone.FLOOR, upper=drone.CEILING, triggered=True)
    reports, due = np.zeros(len(goals), bool), 0
    height = estimate = held = goals[0]
    for step, (goal, gust) in enumerate(zip(goals, gusts, strict=True)):
        if step == due or goal != held:  # a tube holds only as long as its input does
            verdict = monitor.update(step * drone.PERIOD, [height], [goal])
            due = step + steps_of(verdict.next_trigger or 0.0)
            reports[step], estimate, held = True, height, goal
        climb, estimate = drone.control(estimate, goal)
        height = drone.move(height, climb, gust)
    return reports


def fly(start: Floats, goals: Floats, gusts: Floats, reports: Bools) -> Floats:
    """The heights of many runs, one more than their steps. Arrays are (steps, runs)."""
    heights, estimate = [start], start
    for goal, gust, report in zip(goals, gusts, reports, strict=True):
        climb, estimate = drone.control(np.where(report, heights[-1], estimate), goal)
        heights.append(drone.move(heights[-1], climb, gust))
    return np.array(heights)


def every(period: int, steps: int) -> Bools:
    """The reports of a fixed period."""
    return np.equal(np.arange(steps)[:, None] % period, 0)


def draw(rng: np.random.Generator, runs: int, near: float) -> tuple[Floats, Floats]:
    """Goals and gusts, (steps, runs)."""
    goals = np.column_stack([drone.task(rng, near) for _ in range(runs)])
    return goals, drone.gusts(rng, goals.shape)


def calibrate_waits(
    rng: np.random.Generator, heights: Floats, goals: Floats, period: int = drone.HORIZON
) -> Calibration:
    """On whole waits from such reports: the goal is held, and no report comes for `period` steps.

    A log with frequent reports would show errors that feedback has already corrected.
    """
    picked = rng.integers(len(heights), size=_PATHS)
    held = np.tile(goals[picked], (drone.HORIZON, 1))
    paths = fly(heights[picked], held, drone.gusts(rng, held.shape), every(period, len(held)))
    pull = drone.GAIN * drone.PERIOD
    return calibrate(
        paths.T[:, :, None],
        inputs=held.T[:, :, None],
        period=drone.PERIOD,
        channels=["/height/point/z"],
        input_names=["/goal/point/z"],
        model={"A": 1 - pull, "B": pull},
        horizon=drone.HORIZON,
        tube_alpha=RISK,
        independent=True,
    )


def calibrate_loop(seed: int, near: float = drone.NEAR, period: int = drone.HORIZON) -> Calibration:
    """First at the reports of a fixed period, and then at those of the schedule that this gives."""
    rng = np.random.default_rng(seed)

    def at(reports: Bools) -> Calibration:
        heights = fly(goals[0], goals, gusts, reports)[:-1]
        return calibrate_waits(rng, heights[reports], goals[reports], period)

    goals, gusts = draw(rng, _ROUNDS, near)
    first = at(np.tile(every(_FIRST_PERIOD, drone.ROUND), _ROUNDS))
    return at(
        np.column_stack([schedule(first, *run) for run in zip(goals.T, gusts.T, strict=True)])
    )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    calibrate_loop(seed=0).save(sys.argv[1])
