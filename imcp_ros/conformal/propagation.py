"""Tubes that push the one-step quantile through the predictor.

Both hold on one event, that every one-step score along the path is within the quantile. The
score is the norm of `whiten @ residual`. `lag_matrices[l]` multiplies the state `l` steps back.
"""

from collections.abc import Sequence

import numpy as np

from imcp_ros.arrays import Floats

WIDEST = 1e150
"""Widths saturate here, so that they stay finite when squared or written to JSON."""


def lipschitz_constants(lag_matrices: Sequence[Floats], whiten: Floats) -> list[float]:
    """The exact Lipschitz constant of a linear predictor in the score's norm, for each lag."""
    colour = np.linalg.inv(whiten)
    return [float(np.linalg.norm(whiten @ matrix @ colour, 2)) for matrix in lag_matrices]


def lipschitz_radii(quantile: float, constants: Sequence[float], horizon: int) -> Floats:
    """Radii in the score's norm. With one constant L they are q (1 + L + ... + L^(h-1)).

    The recursion is used in place of the closed form, which cancels badly near L = 1.
    """
    radii: list[float] = []
    for _ in range(horizon):
        carried = sum(c * r for c, r in zip(constants, reversed(radii), strict=False))
        radii.append(min(quantile + carried, WIDEST))
    return np.array(radii)


def ball_half_widths(radii: Floats, whiten: Floats) -> Floats:
    """(horizon, channels): the smallest box around each ball of the score's norm."""
    half_widths: Floats = np.outer(radii, np.linalg.norm(np.linalg.inv(whiten), axis=1))
    return half_widths.clip(max=WIDEST)


def linear_half_widths(
    quantile: float, lag_matrices: Sequence[Floats], whiten: Floats, horizon: int
) -> Floats:
    """(horizon, channels): the smallest box around all errors that such residuals can cause."""
    responses = [np.linalg.inv(whiten)]
    lengths = []
    for _ in range(horizon):
        lengths.append(np.linalg.norm(responses[0], axis=1))
        following = sum(a @ r for a, r in zip(lag_matrices, responses, strict=False))
        responses = [np.clip(following, -WIDEST, WIDEST), *responses][: len(lag_matrices)]
    half_widths: Floats = np.minimum(quantile * np.cumsum(lengths, axis=0), WIDEST)
    return half_widths
