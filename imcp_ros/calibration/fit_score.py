"""The score of a calibration, and its one-step quantile."""

from dataclasses import dataclass, replace

import numpy as np

from imcp_ros.alarm.flags import Signals
from imcp_ros.arrays import Bools, Floats, Ints
from imcp_ros.calibration.partition import Partition, at_most
from imcp_ros.conformal.dependence import CALIBRATION, FITTING, effective_size
from imcp_ros.conformal.quantile import NINE_IN_TEN, conformal_quantile, dependent_quantile
from imcp_ros.conformal.regression import is_constant
from imcp_ros.conformal.scale import Scale
from imcp_ros.conformal.scale_fit import allow_for_glitches, fit_scale
from imcp_ros.conformal.score import fit_whitening, tail_spreads
from imcp_ros.monitor.samples import chunks
from imcp_ros.predictors.dynamics import Dynamics

_COUNT_SHARE = 0.2
"""Of one count of a coarse sensor, which is the least scale that its error gets."""
_CEILING_STEPS = 10_000


@dataclass(frozen=True)
class Score:
    """A fitted score, and what it gave on the calibration samples."""

    scale: Scale
    whitening: Floats
    floors: Floats
    """The least error that counts, for each motion and then each input."""
    resting: Bools
    """The motions and inputs that are zero at rest."""
    samples: Ints
    """Those that were scored."""
    scores: Floats
    worst_channels: Ints
    """For each score, the channel that adds most to it."""
    quantile: float
    effective: int


def calibrated(
    split: Partition, scores: Floats, alpha: float, apart: int, margin: float
) -> tuple[float, int]:
    """The quantile of calibration scores, and their effective number.

    Only `apart` of them share no step, and they never count for more.
    """
    confidence = split.options.confidence
    if split.independent:
        return conformal_quantile(scores, alpha, confidence), len(scores)
    effective = min(effective_size(scores, alpha), max(apart, 1))
    return dependent_quantile(scores, alpha, confidence, effective, margin), effective


def _floors(split: Partition, dynamics: Dynamics, rows: Floats) -> Floats:
    """A constant channel gets a floor just above rounding, so it is a violation when it moves."""
    layout = dynamics.layout
    values = rows[: layout.channels + layout.inputs]
    fitted = values[:, split.steps(FITTING, layout.depth)]
    idle = is_constant(fitted)
    floors = np.where(idle, 1e-6 * np.maximum(abs(fitted[:, 0]), 1), 1e-4 * fitted.std(axis=1))
    for channel in np.flatnonzero(~idle[: layout.channels]):
        # One count of a coarse sensor that mostly repeats itself is no violation.
        changes = abs(np.diff(fitted[channel]))
        if 2 * np.count_nonzero(changes) < len(changes):
            floors[channel] = max(floors[channel], _COUNT_SHARE * changes[changes > 0].min())
    if not split.independent:
        # A channel that moves only between the fitting blocks would otherwise drown the others.
        changes = np.diff(values[idle])[:, split.known[1:] > 1]
        floors[idle] = np.maximum(floors[idle], changes.std(axis=1))
    return floors


def fit_score(split: Partition, dynamics: Dynamics, rows: Floats, signals: Signals) -> Score:
    """Fit on the fitting samples, then take the quantile on the calibration samples."""
    options, layout = split.options, dynamics.layout
    floors, resting = _floors(split, dynamics, rows), signals.resting
    own = floors[: layout.channels]
    scale, whitening = (
        Scale.constant(np.ones(layout.channels), layout.size),
        np.eye(layout.channels),
    )
    least = 1e-12
    if options.score == "whitened":
        windows = layout.windows(rows, split.fitting_steps(layout))
        histories, residuals = windows[: layout.size], dynamics.residuals(windows)
        if options.tube == "joint":
            scale = fit_scale(
                layout, dynamics.weights, histories, residuals, own, resting[: layout.channels]
            )
            scale = allow_for_glitches(scale, layout, dynamics.weights, histories, split.glitchy)
            # Above what healthy work needed, a scale that follows the errors would hide a fault.
            seen = split.steps(FITTING if split.independent else None, layout.depth)
            healthy = scale(layout.histories(rows, at_most(seen, _CEILING_STEPS) - 1))
            scale = replace(scale, ceiling=np.quantile(healthy, 1 - options.alpha, axis=1))
        scaled, least = residuals / scale(histories), 1.0
        spreads = own / scale.base
        if options.tube == "joint":
            spreads = np.maximum(spreads, tail_spreads(scaled, options.alpha))
        whitening = fit_whitening(scaled, spreads)

    scored, parts, worst = split.thin(split.steps(CALIBRATION, layout.depth)), [], []
    for ends in chunks(scored, layout.size):
        scaled, scores = dynamics.scores(layout.windows(rows, ends), scale, whitening)
        parts.append(scores)
        worst.append(abs(whitening @ scaled).argmax(axis=0))
    scores = np.concatenate(parts)
    quantile, effective = calibrated(split, scores, options.alpha, len(scores), NINE_IN_TEN)
    return Score(
        scale,
        whitening,
        floors,
        resting,
        scored,
        scores,
        np.concatenate(worst),
        max(quantile, least),
        effective,
    )
