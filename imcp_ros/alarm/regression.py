"""What each signal is expected to do, given the commands, and given the other signals.

Both are ridge regressions on filtered signals, never on the signal's own past. So unlike the
one-step predictor they do not follow a fault.
"""

import numpy as np

from imcp_ros.alarm.flags import Signals
from imcp_ros.alarm.frames import Frames
from imcp_ros.alarm.ranges import Ranges
from imcp_ros.arrays import Floats, Ints

_OFFSET, _RIDGE = 1e-4, 1e-5
"""Squared working ranges: by so much each signal is taken to be off, and each filter of it."""
_REST_WEIGHT = 0.05
"""Of an added sample at rest. A log at one speed then still ties the speed to its command."""
_SAG = 0.3
"""All motors' commands are taken to vary together by this share, as with a battery's voltage."""


def regressors(frames: Frames, ranges: Ranges) -> Floats:
    """The clean, the fast and the slow signals in working ranges, and then a row of ones."""
    offset, gain = ranges.middles[:, None] * frames.one, 1 / ranges.sizes[:, None]
    filtered = frames.clean, frames.fast, frames.slow
    return np.vstack([*((values - offset) * gain for values in filtered), frames.one])


def by_filter(values: Floats) -> Floats:
    """(3, signals, ...): the clean, the fast and the slow rows, without the row of ones."""
    return values[: len(values) // 3 * 3].reshape(3, len(values) // 3, *values.shape[1:])


def targets(signals: Signals, efforts: tuple[int, ...]) -> tuple[list[int], list[int]]:
    """The signals that the commands should explain, and those that the others should.

    The motion explains a measured effort better. A motor's command is also held to the others'.
    """
    channels = [*range(signals.channels)]
    return channels, sorted({*channels} ^ {*efforts})


class Regressions:
    """Fits the weights to blocks of healthy regressors, with each block left out in turn."""

    def __init__(
        self,
        signals: Signals,
        ranges: Ranges,
        efforts: tuple[int, ...],
        unread: Ints,
        blocks: list[Floats],
    ) -> None:
        """No other channel is judged by one that is `unread`, nor by an effort, which drifts."""
        self._channels, self._blocks = signals.channels, blocks
        self._targets = np.concatenate(targets(signals, efforts)).astype(int)
        grams = [block @ block.T for block in blocks]
        self._total: Floats = np.sum(grams, axis=0)
        self._owners = np.append(np.tile(np.arange(len(signals.names)), 3), -1)
        rests = np.append(signals.resting, False)
        self._anchors = _REST_WEIGHT * rests[self._targets]
        zeros, means = ranges.zeros(signals), self._total[-1] / self._total[-1, -1]
        self._rest = np.where(rests[self._owners], zeros[self._owners], means)
        motors = np.isin(self._owners, efforts) & (self._owners >= signals.channels)
        self._sag = _SAG * motors * (means - zeros[self._owners])
        self._motors = np.setdiff1d(self._owners[motors], unread)
        self._read = np.flatnonzero(~np.isin(self._owners, [*efforts, *unread]))
        offsets = _OFFSET * (self._owners[:, None] == self._owners) * (self._owners >= 0)
        # An arm can rest in any pose, and so under any command that a joint follows.
        spread = self._total / self._total[-1, -1] - np.outer(means, means)
        hinges = [n for n in signals.joints if not rests[n]]
        follows = spread[hinges] ** 2 > 0.8 * np.outer(np.diag(spread)[hinges], np.diag(spread))
        posed = np.isin(self._owners, self._owners[follows.any(axis=0)]) & ~rests[self._owners]
        self._anywhere = offsets / _OFFSET * posed
        self._offsets = offsets + np.outer(self._sag, self._sag)
        self.weights = self._solve(self._total)
        """(targets, regressors)"""
        self.held_out = [self._solve(self._total - gram * (len(blocks) > 1)) for gram in grams]

    def _solve(self, gram: Floats) -> Floats:
        owners, channels, targets = self._owners, self._channels, self._targets
        moments = gram / gram[-1, -1] + self._offsets + _RIDGE * np.diag(owners >= 0)
        weights, read = np.zeros((len(targets), len(owners))), self._read
        inputs = np.flatnonzero((owners >= channels) | (owners < 0))
        for anchor in np.unique(self._anchors):
            matrix = moments + anchor * (np.outer(self._rest, self._rest) + self._anywhere)
            rows = np.flatnonzero(self._anchors == anchor)
            own, driven = rows[rows < channels], matrix[inputs]
            solved = np.linalg.solve(driven[:, inputs], driven[:, targets[own]])
            weights[np.ix_(own, inputs)] = solved.T
            precision = np.linalg.inv(matrix[read][:, read])
            for row in rows[rows >= channels]:
                own = owners[read] == targets[row]
                if own.any():  # one inverse serves all: each regression is a block of its rows
                    others = -np.linalg.solve(precision[own][:, own], precision[own])[0]
                    weights[row, read] = others * ~own
                else:
                    weights[row] = self._solve_unread(matrix, targets[row])
        return weights

    def _solve_unread(self, moments: Floats, target: int) -> Floats:
        """A mixer ties each motor's command to the others, fault or none. So it gets their sum."""
        table = np.eye(len(self._owners))
        motors = self._motors[self._motors != target]
        sums = by_filter(table)[:, motors].sum(axis=1)
        read = np.vstack([table[self._read], sums[sums.any(axis=1) & (target >= self._channels)]])
        weights: Floats = np.linalg.solve(read @ moments @ read.T, read @ moments[target]) @ read
        return weights

    def unexplained(self) -> Floats:
        """The share of each target's variance that is left on held-out blocks."""
        targets, count, at_rest = self._targets, self._total[-1, -1], self._rest[self._targets]
        pairs = zip(self._blocks, self.held_out, strict=True)
        left = sum(((x[targets] - w @ x) ** 2).sum(axis=1) for x, w in pairs) / count
        errors = self.weights - np.eye(len(self._owners))[targets] * (self._sag != 0)
        left += (errors @ self._offsets * errors).sum(axis=1)
        left += self._anchors * (self.weights @ self._rest - at_rest) ** 2
        mean, square = self._total[-1, targets] / count, np.diag(self._total)[targets] / count
        variance = (
            square - mean**2 + self._anchors * (mean - at_rest) ** 2 + self._sag[targets] ** 2
        )
        shares: Floats = ((left + 1e-12) / (variance.clip(0) + 1e-12)).clip(0, 1)
        return shares
