"""From a history to its tube."""

from collections.abc import Callable

import numpy as np
from numpy import absolute, maximum, minimum, sqrt

from imcp_ros.arrays import Floats
from imcp_ros.conformal.joint import LEAST_SCALE, AnyWidths, JointTube, blend
from imcp_ros.conformal.tube import Tube
from imcp_ros.predictors.dynamics import Dynamics
from imcp_ros.quantile_file.calibration import Calibration

_Boxes = Callable[[Floats], tuple[Floats, Floats]]
"""From a history to the path ahead and its half-widths, both (horizon, channels)."""


def _direct(tube: JointTube, forecast: Floats) -> _Boxes:
    """`JointTube` for one history: one matrix product for the path, and one for the scales."""
    regressors, (channels, horizon, size) = tube.regressors, forecast.shape
    filters, lower, upper = regressors.filters.dot, regressors.lower, regressors.upper
    width = regressors.width
    ahead = forecast.swapaxes(0, 1).reshape(-1, size).dot
    fixed = tube(np.ones((regressors.filters.shape[1] * width, 1)))[..., 0].T.copy()
    varies = np.delete(tube.scales, width - 1, axis=2).any()  # but for the constant's weights
    change = forecast[:, -1, width:].copy().dot
    scaled = tube.scales.swapaxes(0, 1).reshape(2 * channels, -1).dot
    mix, least = blend(horizon).dot, np.full(2 * channels, LEAST_SCALE)
    shape, ceiling = tube.shape.T.copy(), tube.ceiling.T.copy()

    def boxes(history: Floats) -> tuple[Floats, Floats]:
        values = filters(history.reshape(-1, width))
        values = minimum(maximum(values, lower), upper).ravel()
        path = ahead(values).reshape(horizon, channels)
        if not varies:
            return path, fixed.copy()
        read = np.concatenate((values[width:], change(values[width:])))
        scales = maximum(scaled(sqrt(absolute(read))), least)
        return path, minimum(mix(scales.reshape(2, channels)) * shape, ceiling)

    return boxes


def _folded(path: Floats, widths: AnyWidths) -> _Boxes:
    """The same for a linear predictor's `path`, (channels, horizon, history)."""
    channels, horizon, size = path.shape
    ahead = path.swapaxes(0, 1).reshape(-1, size).dot
    varies = isinstance(widths, JointTube) or len(widths.scale.knees)
    fixed = widths(np.ones((size, 1)))[..., 0].T.copy()

    def boxes(history: Floats) -> tuple[Floats, Floats]:
        half_widths = widths(history[:, None])[..., 0].T if varies else fixed.copy()
        return ahead(history).reshape(horizon, channels), half_widths

    return boxes


class Forecaster:
    """Predicts paths, by the tube's own forecast or by rolling out the predictor."""

    def __init__(self, calibration: Calibration, dynamics: Dynamics) -> None:
        self._calibration, self._dynamics, self._space = calibration, dynamics, dynamics.space
        self._period, self._horizon = calibration.period, calibration.horizon
        self._oldest = dynamics.layout.width
        """A window's oldest row is no part of the history that it ends with."""
        widths, self._relative = calibration.widths, bool(self._space.relative)
        self._boxes = self._read = self._path = None
        if isinstance(widths, JointTube) and widths.forecast is not None:
            self._forecast, self._read = widths.forecast, widths.regressors
            self._boxes = _direct(widths, widths.forecast)
        else:
            self._path = dynamics.folded(self._horizon)
            if self._path is not None and not self._space.poses:
                self._boxes = _folded(self._space.accumulate(self._path), widths)

    def offsets(self, histories: Floats, states: Floats) -> Floats:
        """(channels, horizon, paths): the predicted motion from each path's start."""
        if self._read is not None:
            return self._space.bend(np.tensordot(self._forecast, self._read(histories), 1))
        if self._path is None:
            return self._space.accumulate(self._dynamics.rollout(histories, states, self._horizon))
        flat = self._path.reshape(-1, len(histories)) @ histories
        return self._space.accumulate(flat.reshape(*self._path.shape[:2], -1))

    def tube(self, t: float, window: Floats, state: list[float]) -> Tube:
        """The tube from the newest row of `window`, with its input held."""
        if self._boxes is None:
            histories = window[self._oldest :, None]
            offsets = self.offsets(histories, np.array(state)[:, None])
            return self._placed(t, state, offsets, self._calibration.widths(histories))
        centers, half_widths = self._boxes(window[self._oldest :])
        if self._relative:
            self._space.place(state, centers, half_widths, bent=True)
        return Tube(centers, half_widths, t, self._period, state)

    def planned_tube(self, t: float, window: Floats, state: list[float], plan: Floats) -> Tube:
        """The tube under the inputs `plan`, (horizon, inputs), the first of which acts now."""
        dynamics, layout, start = self._dynamics, self._dynamics.layout, np.array(state)[:, None]
        histories = window[self._oldest :, None].copy()
        histories[layout.input(1)] = plan[:1].T
        histories[layout.extra(1)] = dynamics.extras(start, histories[layout.motion(1)], plan[:1].T)
        motions = dynamics.rollout(histories, start, self._horizon, plan.T[:, :, None])
        offsets = self._space.accumulate(motions)
        return self._placed(t, state, offsets, self._calibration.planned_widths(histories))

    def _placed(self, t: float, state: list[float], offsets: Floats, half: Floats) -> Tube:
        centers, half_widths = offsets[..., 0].T, half[..., 0].T
        self._space.place(state, centers, half_widths, bent=False)
        return Tube(centers, half_widths, t, self._period, state)
