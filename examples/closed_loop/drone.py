"""The plant, its task and its controller: a drone that must keep between floor and ceiling."""

import numpy as np

from imcp_ros.arrays import Floats

PERIOD = 0.1
HORIZON = 60
FLOOR, CEILING = 0.0, 2.0
CRUISE, INSPECT = 1.0, 1.86
"""The heights that the task asks for, in metres."""
GUST = 0.02
"""The deviation of what the wind adds to the height in one step, in metres."""
GAIN = 4.0
"""Metres a second of climb for each metre below the goal."""
ROUND = 600
"""Steps from one inspection to the next."""
NEAR = 0.1
"""The share of a round that the inspection takes."""


def gusts(rng: np.random.Generator, shape: int | tuple[int, ...]) -> Floats:
    """Laplace noise, whose tails are heavier than a Gaussian's."""
    return rng.laplace(0, GUST / np.sqrt(2), shape)


def task(rng: np.random.Generator, near: float = NEAR) -> Floats:
    """The goal at each step of a round, of which the share `near` is spent under the ceiling."""
    goals, length = np.full(ROUND, CRUISE), round(near * ROUND)
    start = rng.integers(ROUND - length + 1)
    goals[start : start + length] = INSPECT
    return goals


def control(estimate: Floats, goal: Floats) -> tuple[Floats, Floats]:
    """The climb rate, and the estimate one step on. Only a report corrects the estimate."""
    climb = GAIN * (goal - estimate)
    return climb, estimate + PERIOD * climb


def move(height: Floats, climb: Floats, gust: Floats) -> Floats:
    """The height one step on."""
    return height + PERIOD * climb + gust
