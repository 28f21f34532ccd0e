"""The value of every check, for one step or for many.

An expectation is a band, and its residual is the distance to that band. The band has a width
because sensors can be out of step, because efforts drift, and where the model must extrapolate.
"""

import numpy as np
from numpy import absolute, greater, maximum, minimum, multiply, negative, subtract

from imcp_ros.alarm import checks
from imcp_ros.alarm.checks import EFFORT, EXPECTATIONS, Model
from imcp_ros.alarm.drift import Drift
from imcp_ros.alarm.effort import PARTS
from imcp_ros.alarm.extrapolation import Extrapolation
from imcp_ros.alarm.frames import FILTERED, MEASURED, Frames
from imcp_ros.alarm.regression import by_filter, regressors
from imcp_ros.arrays import Floats

THIRD_DIFFERENCE_GAIN = 20**0.5
"""By this factor a third difference enlarges white noise."""
_FREEZE = 0.5, 7
"""The shortest run of repeats that is a freeze, in seconds and at least so many steps."""
_OUT_OF_STEP = 0.7
"""Of the difference between the two filters, which makes about a third of a second."""
_DIVIDED, _MOST_FACTOR = (*EXPECTATIONS, checks.NOISE, checks.STEP, checks.JUMP), 3.0
"""Extrapolation and irregular steps divide these checks by a factor, which is at most this."""
_MIDDLE, _WIDTH = np.array([[1, -0.5, 0, 0], [0, 0.5, 1, 1]])
"""From an effort's residual, drift, stiction and tolerance: the distance from the middle of its
band, and the band's half-width."""


class Residuals:
    """Works on fixed buffers, since for one step an operation costs its call and little else."""

    def __init__(self, model: Model, centre: Floats | float = 0.0) -> None:
        """`centre` is each row's healthy level, at which a check stands while it cannot judge."""
        signals, ranges, effort = model.signals, model.ranges, model.effort
        self._model, self._extrapolation = model, Extrapolation(model)
        self._drift = Drift(len(effort.signals), signals.period, model.scales[1])
        self._effort = np.vstack([*effort.weights]) if effort.signals else None
        self._knees = model.knees[model.rows(*EXPECTATIONS), None]
        self._centre = (centre / model.knees)[model.rows(*checks.SUBTLE), None]
        self._owners = model.owners[model.rows(*EXPECTATIONS)]
        self._divided_rows = model.rows(*_DIVIDED)

        # All that is linear in the filtered signals is one matrix, found here from unit frames.
        ends = Frames.ends(signals, len(effort.angles), effort.slopes(signals))
        unit = Frames(*np.split(np.eye(ends[-1], ends[FILTERED][-1]), ends[:-1]))
        x, channels = regressors(unit, ranges), signals.channels
        (clean, fast, slow), self._regressors = by_filter(x), x[:-1]
        low, high = self._extrapolation.bounds[..., None]
        offsets = (2 * x[:-1] - (low + high) * unit.one) / np.maximum(high - low, 1e-9)
        residuals = clean[self._owners]
        bands, linear = np.zeros(residuals.shape), slice(len(model.weights))
        residuals[linear] -= model.weights @ x
        bands[linear][channels:] = _OUT_OF_STEP * model.gains[channels:] @ (fast - slow)
        parts = effort.linear(unit, ranges), offsets, bands / self._knees
        values = np.vstack([(fast - slow)[channels:], clean, residuals])
        self._matrix = np.vstack([*parts, values / model.knees[: len(values), None]])
        self._ends = np.cumsum([len(part) for part in parts])

        units = np.ones(len(model.labels))
        units[model.rows(checks.NOISE)] = THIRD_DIFFERENCE_GAIN * ranges.sizes
        units[model.rows(checks.FREEZE)] = max(_FREEZE[0] / signals.period, _FREEZE[1])
        self._units = (units * model.knees)[len(values) :]
        self._resize()

    def _resize(self, *steps: int) -> None:
        """Make the buffers for so many steps, or for one as a vector."""
        model, ends = self._model, self._ends
        buffer = np.zeros((ends[-1] + len(model.labels), *steps))
        self._factors, self._offsets, self._bands, self._values = np.split(buffer, ends)
        self._linear, self._measured = np.split(buffer, [len(self._matrix)])
        self._unsigned = buffer[ends[0] : ends[-1] + model.rows(checks.WEAVE).sum()]
        groups = EXPECTATIONS, [EFFORT], [checks.RANGE, *EXPECTATIONS], _DIVIDED, checks.SUBTLE
        self._residuals, self._efforts, self._unsettled, self._divided, self._subtle = (
            self._values[rows.argmax() :][: rows.sum()] for rows in (model.rows(*g) for g in groups)
        )
        self._drifts, self._inside = self._bands[len(model.weights) :], self._bands.copy()
        self._ones = np.ones(self._offsets.shape)
        self._outside_bytes = bytearray(self._ones.size)
        self._outside = np.frombuffer(self._outside_bytes, bool).reshape(self._offsets.shape)
        self._scales = (1 / self._units).reshape(-1, *[1] * len(steps))

    def find(
        self, filtered: Floats, measured: Floats, widening: Floats | float, age: int
    ) -> Floats:
        """Every row's value over its knee. The filters took `age` steps before these."""
        residuals, bands, inside, efforts = self._residuals, self._bands, self._inside, None
        settling = self._model.settling - age
        self._matrix.dot(filtered, self._linear)
        multiply(measured, self._scales, self._measured)
        if self._effort is not None:
            efforts = self._find_efforts(self._effort, age, settling)
        absolute(self._unsigned, self._unsigned)
        greater(self._offsets, self._ones, self._outside)
        if 1 in self._outside_bytes:
            widening = maximum(self._extrapolate(filtered, efforts), widening)
        maximum(residuals, negative(bands, inside), out=inside)
        subtract(residuals, minimum(inside, bands, out=inside), residuals)
        self._widening = widening
        if type(widening) is not float or widening != 1:
            self._divided /= minimum(widening, _MOST_FACTOR)
        if settling > 0:
            self._unsettled.reshape(len(self._unsettled), -1)[:, :settling] = 0
        return self._values

    def _find_efforts(self, weights: Floats, age: int, settling: int) -> Floats:
        """An effort's band reaches from what its model expects to where that has drifted."""
        efforts, count = self._efforts, len(self._efforts)
        terms = weights.dot(self._model.effort.evaluate(self._factors))
        expected: Floats = terms[:count].copy()
        subtract(efforts, expected, terms[:count])
        if not age:
            self._drift.restart()
        early = settling > 0 if efforts.ndim == 1 else np.arange(efforts.shape[1]) < settling
        means = self._drift.follow(terms, early).reshape(PARTS, -1)
        _MIDDLE.dot(means, efforts.ravel())
        _WIDTH.dot(abs(means), self._drifts.ravel())
        return expected

    def _extrapolate(self, filtered: Floats, efforts: Floats | None) -> Floats:
        """Widen the bands and rest the subtle checks. It returns the factors."""
        x = self._regressors.dot(filtered).reshape(len(self._regressors), -1)
        expected = x[self._owners] - self._knees * self._residuals.reshape(len(self._knees), -1)
        if efforts is not None:
            expected[-len(efforts) :] = efforts.reshape(len(efforts), -1)
        wider, factors, elsewhere = self._extrapolation.allow(x, expected)
        self._bands += (wider / self._knees).reshape(self._bands.shape)
        self._subtle.reshape(len(self._centre), -1)[:, elsewhere] = self._centre
        return factors[self._divided_rows].reshape(self._divided.shape)

    def of(self, frames: Frames, age: int) -> Floats:
        """(rows, steps): what the running means take in."""
        self._resize(frames.one.shape[1])
        filtered, measured = (np.vstack([*frames][part]) for part in (FILTERED, MEASURED))
        features: Floats = np.arcsinh(self.find(filtered, measured, frames.widening, age))
        return features

    def parts(self) -> Floats:
        """After `of`, for the expectations: the distance from the middle, the band, the factor."""
        factors = np.ones(self._values.shape)
        factors[self._divided_rows] = np.minimum(self._widening, _MOST_FACTOR)
        factors = factors[self._model.rows(*EXPECTATIONS)]
        return np.array([self._residuals * factors + self._inside, self._bands, factors])
