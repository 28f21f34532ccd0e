"""The tube of a calibration."""

import numpy as np

from imcp_ros.arrays import Bools, Floats, Ints
from imcp_ros.calibration.fit_score import Score, calibrated
from imcp_ros.calibration.partition import Partition, at_most
from imcp_ros.conformal import propagation
from imcp_ros.conformal.dependence import CALIBRATION, FITTING
from imcp_ros.conformal.joint import JointTube, Widths, roots
from imcp_ros.conformal.joint_fit import (
    CEILING_SCORE,
    PathErrors,
    fit_ceiling,
    fit_scales,
    path_scores,
)
from imcp_ros.conformal.quantile import FOUR_IN_FIVE, samples_needed
from imcp_ros.conformal.regression import FOLDS, cross_fit, dealt_folds
from imcp_ros.conformal.regressors import Regressors
from imcp_ros.conformal.scale import Scale
from imcp_ros.errors import ImcpError
from imcp_ros.monitor.samples import chunks
from imcp_ros.predictors.dynamics import Dynamics
from imcp_ros.predictors.lipschitz import model_constant
from imcp_ros.predictors.models import Model
from imcp_ros.signals.space import Space

_MOST_PATH_VALUES, _MOST_PATHS = 3_000_000, 40_000
"""They bound the time and the memory of the fit."""
_MOST_WEIGHTS = 400_000
"""Of a forecast. Where it would need more, the predictor is rolled out."""
_FEWEST_FITTING_PATHS = 10


def _origins(split: Partition, dynamics: Dynamics, *, unseen: bool) -> tuple[Ints, Ints, int]:
    """The paths that fit the tube, those that calibrate it, and how many of these share no step.

    All paths of a log fit it. All calibrate too, if the forecast can leave each one `unseen`.
    """
    options, layout = split.options, dynamics.layout
    needed = samples_needed(options.path_risk, options.confidence)
    fitting = split.paths(FITTING if split.independent else None, layout.depth)
    if split.lone_glitches:
        clean = split.clean(fitting, layout.depth, options.horizon)
        fitting = clean if len(clean) >= 2 * needed * options.thin else fitting
    scored = fitting
    if split.independent or not unseen or len(fitting) < options.horizon:
        scored = split.paths(CALIBRATION, layout.depth)
        scored = scored if split.independent else np.intersect1d(scored, fitting)
    apart, scored = len(scored) // options.horizon, split.thin(scored)
    if len(scored) < needed or len(fitting) < _FEWEST_FITTING_PATHS:
        raise ImcpError(
            f"The joint tube needs {needed} unbroken paths of {options.horizon} steps to calibrate "
            f"on and {_FEWEST_FITTING_PATHS} to fit on, and the data has {len(scored)} and "
            f"{len(fitting)}. Give longer runs, shorten --horizon, or use --tube linear."
        )
    each = max(layout.channels * options.horizon * (5 if dynamics.model else 1), layout.size)
    most = int(np.clip(_MOST_PATH_VALUES // each, 1000, _MOST_PATHS))
    scored = at_most(scored, max(most, 2 * needed))
    if split.independent:
        return at_most(fitting, most), scored, apart
    others = at_most(np.setdiff1d(fitting, scored), max(most - len(scored), 0))
    return np.union1d(scored, others), scored, apart


def _fit_forecast(
    space: Space, values: Floats, actual: Floats, clean: Bools, resting: Bools
) -> tuple[Floats, Floats]:
    """A regression for each step ahead, on the error of holding the last motion.

    Beside its weights comes each path's forecast by a fit that left it out.
    """
    holding, width = space.holding(actual.shape[1]), len(resting)
    held = holding[:, :, None] * values[: space.size, None]
    left = space.bend(held + space.error(held, actual), -1) - held
    own = [np.arange(channel, len(values) - width, width) for channel in range(space.size)]
    # A robot at rest stays there, though the log may hardly show it.
    rest = np.zeros(len(values) - width)
    rest[:width] = np.where(resting, 0, values[width : 2 * width, clean].mean(axis=1))
    anchor = rest if resting[: space.size].any() else None
    weights, corrections = cross_fit(values[width:], left, clean, own, anchor)
    forecast = np.dstack([holding[:, :, None] * np.eye(space.size, width)[:, None], weights])
    return forecast, space.bend(held + corrections)


def _quantile(split: Partition, scores: Floats, apart: int) -> float:
    """Cross-fitted errors overstate those of the whole fit, so the margin is the smaller one."""
    return calibrated(split, scores, split.options.path_risk, apart, FOUR_IN_FIVE)[0]


def _cross_fit_shape(
    split: Partition, origins: Ints, errors: PathErrors, apart: int
) -> tuple[Floats, Floats]:
    """The shape, and the score of each path of a log under a shape that it had no part in."""
    risk, dealt = split.options.path_risk, dealt_folds(origins, split.options.horizon)
    # The glitches and the margin for dependence take part of the risk. Fit for the rest.
    scores = errors.scores(errors.shape(risk)[:, :, None])
    left = max(float(np.mean(scores[errors.held] > _quantile(split, scores, apart))), risk / 4)
    shapes = np.dstack([errors.shape(left, dealt != fold) for fold in range(FOLDS)])
    return shapes.mean(axis=2), errors.scores(shapes[:, :, dealt])


def joint_tube(
    split: Partition,
    dynamics: Dynamics,
    rows: Floats,
    score: Score,
    *,
    given: bool,
    planned: bool = False,
) -> tuple[JointTube, int]:
    """The joint tube, and how many paths calibrated it.

    A `given` model is rolled out, and so is a `planned` path, under the inputs that did follow.
    """
    options, samples, layout, space = split.options, split.samples, dynamics.layout, dynamics.space
    horizon, risk, floors = options.horizon, options.path_risk, score.floors[: layout.channels]
    size = layout.channels * horizon * min(layout.size + layout.width, 500)
    direct = not (given or planned or options.recipe == "paper") and size <= _MOST_WEIGHTS
    fitting, scored, apart = _origins(split, dynamics, unseen=direct or given)
    histories, actual = layout.histories(rows, fitting), split.followed(space, fitting)
    clean = np.isin(fitting, split.clean(fitting, layout.depth, horizon))
    regressors = Regressors.fit(layout, histories[:, clean], score.resting[: layout.channels])
    values, forecast = regressors(histories), None

    def predicted(origins: Ints, past: Floats) -> Floats:
        if forecast is not None:
            return space.bend(forecast @ regressors(past))
        plan = samples.plans(origins, horizon) if planned else None
        return space.accumulate(dynamics.rollout(past, samples.states[:, origins], horizon, plan))

    if direct:
        resting = np.append(score.resting, np.arange(layout.extras + 1) < layout.extras)
        forecast, offsets = _fit_forecast(space, values, actual, clean, resting)
    else:
        offsets = predicted(fitting, histories)
    misses = space.error(offsets, actual)
    sizes = abs(misses)
    weights, scales = fit_scales(roots(values, forecast, layout.width), sizes, floors, clean)

    # Rare glitches leave the tube. Where they would take half of its risk, it has to hold them.
    held = clean | (np.mean(split.glitched(fitting, 1, horizon)) > risk / 2)
    ranges = np.ptp((offsets + misses)[:, :, clean], axis=2)
    ceiling = fit_ceiling(ranges, sizes[:, :, held], floors, risk)
    errors = PathErrors(sizes, scales, held, floors, ceiling)
    if split.independent:
        shape, parts = errors.shape(risk), []
        tube = JointTube(regressors, forecast, weights, shape, ceiling)
        for origins in chunks(scored, max(layout.channels * horizon, layout.size)):
            past = layout.histories(rows, origins)
            sizes = abs(samples.errors(space, origins, predicted(origins, past)))
            parts.append(path_scores(sizes, tube.unbounded(past), ceiling))
        scores = np.concatenate(parts)
    else:
        shape, scores = _cross_fit_shape(split, fitting, errors, apart)
        scores = scores[np.isin(fitting, scored)]
    quantile = _quantile(split, scores, apart)
    shape, ceiling = (
        np.clip(part, floors[:, None], propagation.WIDEST)
        for part in (quantile * shape, max(1, quantile / CEILING_SCORE) * ceiling)
    )
    return JointTube(regressors, forecast, weights, shape, ceiling), len(scored)


def propagated_widths(
    split: Partition, dynamics: Dynamics, score: Score, model: Model | None
) -> tuple[Widths, list[float]]:
    """The linear or the Lipschitz tube, and the Lipschitz constant of each lag."""
    options, whitening = split.options, score.whitening
    if model is None:
        matrices = dynamics.lag_matrices
    elif model.record.matrix is not None:
        matrices = [model.record.matrix[:, : dynamics.space.size]]
    elif options.tube == "linear":
        raise ImcpError(
            f"The linear tube needs a linear predictor, and {model.record.name} is not known to "
            "be one. Use --tube joint, or give the model as matrices."
        )
    else:
        matrices = []
    constants = propagation.lipschitz_constants(matrices, whitening)
    if model is not None and (not matrices or options.lipschitz):
        data = split.samples.states, split.samples.inputs
        constants = [model_constant(model, options.lipschitz, whitening, data, options.seed)]
    if options.tube == "linear":
        half = propagation.linear_half_widths(score.quantile, matrices, whitening, options.horizon)
    else:
        radii = propagation.lipschitz_radii(score.quantile, constants, options.horizon)
        half = propagation.ball_half_widths(radii, whitening)
    unit = Scale.constant(np.ones(dynamics.space.size), dynamics.layout.size)
    return Widths(np.ascontiguousarray(half.T), unit), [c for c in constants if c]
