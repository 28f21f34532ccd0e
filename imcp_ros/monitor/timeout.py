"""What a velocity command is once its sender has gone silent: still held, or zero."""

import numpy as np

from imcp_ros.arrays import Floats, Ints
from imcp_ros.conformal.scale import Scale
from imcp_ros.predictors.dynamics import Dynamics

_MOST_EVIDENCE = 4.0
"""The bound on the log-likelihood ratio. Noise seldom crosses it, and a real stop soon does."""


class SilentCommand:
    """One silence of one command, and whether the robot has dropped that command."""

    def __init__(
        self, command: Floats, dynamics: Dynamics, scale: Scale, whitening: Floats
    ) -> None:
        self.command = command
        """The inputs that are ambiguous, with zero for the others."""
        self._dynamics, self._scale, self._whitening = dynamics, scale, whitening
        self._evidence = -_MOST_EVIDENCE / 2
        self.dropped = False
        self.rows = 0
        """How many rows of a live history are of this silence."""

    def evidence(self, histories: Floats, states: Floats, motions: Floats, rows: Ints) -> Floats:
        """The log-likelihood ratio of dropped to held, for each of the `motions`.

        They follow `histories` and `states`, and so many of the last `rows` were ambiguous.
        """
        layout, weights = self._dynamics.layout, self._dynamics.weights
        held, dropped = (self._assuming(u, histories, states, rows) for u in (self.command, 0))
        # What dropping the command changes, if that happened 1, 2, ... rows ago.
        by_row = weights.reshape(layout.channels, layout.depth, -1).swapaxes(0, 1)
        effects = (by_row @ (dropped - held))[::-1].cumsum(axis=0)
        held = held.reshape(histories.shape)
        errors = motions - weights @ held - np.concatenate([0 * effects[:1], effects])
        misfits = np.square(self._whitening @ (errors / self._scale(held))).sum(axis=1) / 2
        misfits[1:-1] += _MOST_EVIDENCE  # the choice of a moment fits noise too
        ratios: Floats = misfits[0] - misfits[1:].min(axis=0)
        return ratios

    def weigh(self, evidence: float) -> bool:
        """Take in one step's evidence, and say whether the command counts as dropped."""
        self._evidence = max(-_MOST_EVIDENCE, min(self._evidence + evidence, _MOST_EVIDENCE))
        self.dropped = self._evidence > 0
        return self.dropped

    def read(self, inputs: Floats) -> Floats:
        """One sample's inputs, as the motion so far suggests."""
        return np.where(self.command != 0, self.command * (not self.dropped), inputs)

    def _assuming(
        self, command: Floats | float, histories: Floats, states: Floats, rows: Ints
    ) -> Floats:
        """(depth, width, histories): the histories, with `command` in the ambiguous places."""
        layout = self._dynamics.layout
        table = histories.reshape(layout.depth, layout.width, -1).copy()
        motions, inputs, extras, _ = np.split(
            table, np.cumsum([layout.channels, layout.inputs, layout.extras]), axis=1
        )
        lags = np.arange(layout.depth, 0, -1)[:, None, None]
        ambiguous = (self.command[:, None] != 0) & (lags <= rows)
        inputs[:] = np.where(ambiguous, np.reshape(command, (-1, 1)), inputs)
        if self._dynamics.products:
            values = np.vstack([np.hstack([*motions]), np.hstack([*inputs])])
            extras[:] = np.split(self._dynamics.products(values), layout.depth, axis=1)
        else:  # a user's model is read at the newest row alone
            extras[-1] = self._dynamics.extras(states, motions[-1], inputs[-1])
        return table
