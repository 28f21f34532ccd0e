"""From a history to its tube."""

import numpy as np

from imcp_ros.arrays import Floats
from imcp_ros.conformal.tube import Tube
from imcp_ros.predictors.dynamics import Dynamics
from imcp_ros.quantile_file.calibration import Calibration


class Forecaster:
    """Predicts paths. A linear predictor's whole tube is folded into two matrix products."""

    def __init__(self, calibration: Calibration, dynamics: Dynamics) -> None:
        self._calibration = calibration
        self._dynamics = dynamics
        self._space = space = dynamics.space
        self._period, self._horizon = calibration.period, calibration.horizon
        self._path = dynamics.folded(self._horizon)
        self._oldest = dynamics.layout.width
        """A window's oldest row is no part of the history that it ends with."""
        self.tube = self._general_tube
        if self._path is None or space.poses or self._path.size > 50_000:
            return
        path = space.accumulate(self._path).transpose(1, 0, 2)
        self._shape, self._split = path.shape[:2], self._horizon * space.size
        weights, probes = calibration.widths.scale.folded()
        spread = (calibration.widths.shape.T[:, :, None] * weights).reshape(self._split, -1)
        self._fixed = spread.reshape(self._shape) if len(probes) == 1 else None
        first = path.reshape(self._split, -1)
        first = np.vstack([first, probes]) if self._fixed is None else first
        self._first, self._second = np.pad(first, ((0, 0), (self._oldest, 0))).dot, spread.dot
        self._carried = np.isin(np.arange(space.size), space.relative) if space.relative else None
        self.tube = self._folded_tube

    def offsets(self, histories: Floats, states: Floats, plan: Floats | None = None) -> Floats:
        """(channels, horizon, paths): the predicted motion from each path's start."""
        if self._path is None or plan is not None:
            motions = self._dynamics.rollout(histories, states, self._horizon, plan)
        else:
            flat = self._path.reshape(-1, len(histories)) @ histories
            motions = flat.reshape(*self._path.shape[:2], -1)
        return self._space.accumulate(motions)

    def planned_tube(self, t: float, window: Floats, state: list[float], plan: Floats) -> Tube:
        """The tube under the inputs `plan`, (horizon, inputs), the first of which acts now."""
        layout, start = self._dynamics.layout, np.array(state)[:, None]
        histories = window[self._oldest :, None].copy()
        histories[layout.input(1)] = plan[:1].T
        motion = histories[layout.motion(1)]
        histories[layout.extra(1)] = self._dynamics.extras(start, motion, plan[:1].T)
        offsets = self.offsets(histories, start, plan.T[:, :, None])
        return self._placed(t, state, offsets, self._calibration.planned_widths(histories))

    def _general_tube(self, t: float, window: Floats, state: list[float]) -> Tube:
        histories = window[self._oldest :, None]
        offsets = self.offsets(histories, np.array(state)[:, None])
        return self._placed(t, state, offsets, self._calibration.widths(histories))

    def _placed(self, t: float, state: list[float], offsets: Floats, half: Floats) -> Tube:
        start = np.array(state)
        centers = self._space.advance(start, offsets[..., 0])
        half_widths = self._space.enclose(start, centers, half[..., 0])
        return Tube(centers.T, half_widths.T, t, self._period, state)

    def _folded_tube(self, t: float, window: Floats, state: list[float]) -> Tube:
        out, shape = self._first(window), self._shape
        if self._fixed is None:
            out, probes = out[: self._split], out[self._split :]
            half_widths = self._second(abs(probes)).reshape(shape)
        else:
            half_widths = self._fixed.copy()
        centers = out.reshape(shape)
        if self._carried is not None:
            centers += self._carried * state
        return Tube(centers, half_widths, t, self._period, state)
