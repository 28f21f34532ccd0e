"""Checks on the numbers and the step function that a user hands in."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Integral
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from imcp_ros.arrays import Floats
from imcp_ros.errors import ImcpError

Step: TypeAlias = Callable[[Floats, np.random.Generator], ArrayLike]
"""A simulator: from (n, channels) states, one random successor for each row."""


def finite(name: str, values: ArrayLike) -> Floats:
    """A copy as floats."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ImcpError(f"`{name}` must be an array of numbers: {error}") from error
    if array.size == 0 or not np.isfinite(array).all():
        raise ImcpError(f"`{name}` is empty, or holds NaN or inf. Give finite numbers.")
    return array


def square(name: str, values: ArrayLike) -> Floats:
    """A finite square matrix. A number counts as one."""
    matrix = np.atleast_2d(finite(name, values))
    if matrix.shape != (len(matrix), len(matrix)):
        raise ImcpError(f"`{name}` must be a square matrix, not of shape {matrix.shape}.")
    return matrix


def at_least(name: str, value: int, least: int) -> None:
    """Refuse a count that is too small, or not whole."""
    if not isinstance(value, Integral) or value < least:
        raise ImcpError(f"`{name}` must be a whole number of at least {least}, not {value!r}.")


def stream(seed: int, purpose: int) -> np.random.Generator:
    """Random numbers that are independent between purposes, even under one seed."""
    at_least("seed", seed, 0)
    return np.random.default_rng([seed, purpose])


def successors(step: Step, states: Floats, rng: np.random.Generator) -> Floats:
    """One step of the user's simulator, which is free to change its argument."""
    with np.errstate(over="ignore", invalid="ignore"):
        following = np.array(step(states.copy(), rng), dtype=float)
    if following.shape != states.shape:
        raise ImcpError(
            f"`step` turned states of shape {states.shape} into shape {following.shape}. "
            "It must return one successor for each row."
        )
    if not np.isfinite(following).all():
        raise ImcpError(
            "`step` returned NaN or inf. A system that diverges has no invariant measure: "
            "simulate it with the controller that keeps it stable."
        )
    return following
