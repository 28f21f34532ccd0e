"""The conformal rank and quantile."""

import math
from fractions import Fraction

import numpy as np

from imcp_ros.arrays import Floats
from imcp_ros.errors import ImcpError

NINE_IN_TEN, FOUR_IN_FIVE = 1.28, 0.84
"""Standard deviations: the 90% and the 80% point of the normal distribution."""
_CLIFF_HEIGHT, _CLIFF_DEVIATIONS = 5.0, 2.5
"""It is a cliff if the scores grow by this factor within so many deviations of the rank."""


def _exact(alpha: float) -> Fraction:
    """The decimal that the user wrote, not the binary float nearest to it."""
    if not 0 < alpha < 1:
        raise ImcpError(f"alpha must be between 0 and 1, not {alpha}.")
    return Fraction(repr(float(alpha)))


def _check_confidence(confidence: float) -> None:
    if not 0 < confidence < 1:
        raise ImcpError(f"confidence must be between 0 and 1, such as 0.95, not {confidence}.")


def samples_needed(alpha: float, confidence: float | None = None) -> int:
    """The smallest calibration set that has a finite quantile."""
    marginal = math.ceil(1 / _exact(alpha)) - 1
    if confidence is None:
        return marginal
    _check_confidence(confidence)
    return max(marginal, math.ceil(math.log1p(-confidence) / math.log1p(-alpha)))


def conformal_rank(n: int, alpha: float, confidence: float | None = None) -> int:
    """Which smallest of `n` scores is the quantile, counted from 1. It may exceed `n`.

    With `confidence`, the coverage of this very calibration set is at least 1 - alpha with that
    probability: the k-th score covers that much unless k or more of the n fell below the true
    quantile, which is a binomial event.
    """
    rank = math.ceil((n + 1) * (1 - _exact(alpha)))
    if confidence is None:
        return rank
    _check_confidence(confidence)
    from scipy.stats import binom

    return max(rank, int(binom.ppf(confidence, n, 1 - alpha)) + 1)


def conformal_quantile(scores: Floats, alpha: float, confidence: float | None = None) -> float:
    """The score at the conformal rank. Too few scores are refused."""
    rank = conformal_rank(len(scores), alpha, confidence)
    if rank > len(scores):
        asked = f"alpha {alpha:g}" + (f" and confidence {confidence:g}" if confidence else "")
        raise ImcpError(
            f"{len(scores)} calibration samples are too few: {asked} needs at least "
            f"{samples_needed(alpha, confidence)}. Record more data, or raise alpha."
        )
    return float(np.partition(scores, rank - 1)[rank - 1])


def dependent_quantile(
    scores: Floats,
    alpha: float,
    confidence: float | None,
    effective: int,
    margin: float = NINE_IN_TEN,
) -> float:
    """The quantile of dependent scores, at the level that `effective` independent ones need.

    It also allows for `margin` deviations of the sampling error that the dependence adds. It is
    never below the plain conformal quantile, and never above the largest score. Unless a confidence
    is asked for, the risk is at most halved and the quantile at most doubled, so that one glitch in
    a short log does not become the quantile.
    """
    plain = conformal_quantile(scores, alpha, confidence)
    n = len(scores)
    if confidence is None:
        unsure = math.sqrt(alpha * (1 - alpha) * max(1 / effective - 1 / n, 0))
        level = (1 - alpha) * (1 + 1 / effective) + margin * unsure
        rank = math.ceil(n * min(level, 1 - alpha / 2))
    else:
        rank = min(n, -(-n * conformal_rank(effective, alpha, confidence) // effective))
    adjusted = max(plain, float(np.partition(scores, rank - 1)[rank - 1]))
    return adjusted if confidence else min(adjusted, 2 * plain)


def cliff(scores: Floats, alpha: float) -> tuple[float, float] | None:
    """The low and high quantile that another calibration set could give, if they are far apart."""
    n = len(scores)
    spread = math.ceil(_CLIFF_DEVIATIONS * math.sqrt(n * alpha * (1 - alpha)))
    rank = conformal_rank(n, alpha)
    ordered = np.sort(scores)
    low, high = ordered[max(rank - spread, 1) - 1], ordered[min(rank + spread, n) - 1]
    return (float(low), float(high)) if high > _CLIFF_HEIGHT * low else None
