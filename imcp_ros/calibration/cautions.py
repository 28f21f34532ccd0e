"""The warnings of a calibration. Each asks the owner to do something."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from imcp_ros.alarm.flags import Signals
from imcp_ros.arrays import Bools, Floats, Ints
from imcp_ros.calibration.fit_score import Score
from imcp_ros.calibration.partition import Partition
from imcp_ros.calibration.spaces import pieces
from imcp_ros.conformal.dependence import drifts, halves_differ
from imcp_ros.conformal.quantile import cliff
from imcp_ros.conformal.regression import is_constant
from imcp_ros.text import listed

_TREND = 0.8
"""The correlation with time above which a channel drifts, and does not just follow a few orders."""
_CLIFF_EVENTS = 10
"""Fewer large errors than this are accidents of one log, and show no share of their own."""
_USELESS_TUBE = 2.0
"""Ranges. A bound on plain noise is about one, so only a tube this wide has blown up."""


@dataclass(frozen=True)
class Fitted:
    """What the warnings are drawn from."""

    split: Partition
    signals: Signals
    score: Score
    half_widths: Floats
    """The mean tube, (horizon, channels)."""
    run_names: Sequence[str]

    def some(self, which: Bools | Sequence[bool]) -> str:
        """The names of some channels."""
        return listed([self.signals.names[channel] for channel in np.flatnonzero(which)])

    def culprit(self, scored: Ints) -> str:
        """The channel with the largest error at most of these scores, and where the first is."""
        score, samples = self.score, self.split.samples
        name = self.signals.names[np.bincount(score.worst_channels[scored]).argmax()]
        if samples.t is None:
            return name
        first = score.samples[scored[0]]
        run = int(np.searchsorted(samples.starts, first, "right")) - 1
        where = self.run_names[run] if self.run_names else f"run {run}"
        return f"{name} (from {samples.t[first]:.1f} s in {where})"


def _of_signals(fitted: Fitted) -> Iterator[str]:
    samples, signals = fitted.split.samples, fitted.signals
    still = is_constant(samples.states)
    if still.all():
        yield (
            f"The robot stood still: {fitted.some(still)} never moved, so any motion will be a "
            "fault. Record it doing its usual work."
        )
    if fitted.split.independent:
        return
    order, levels = np.arange(len(samples.age)), ~(still | signals.resting[: len(still)])
    drifting = [
        level and abs(np.corrcoef(values, order)[0, 1]) > _TREND and drifts(pieces(values, samples))
        for values, level in zip(samples.states, levels, strict=True)
    ]
    if any(drifting):
        yield (
            f"The log does not look stationary: {fitted.some(drifting)} drifted from its start to "
            "its end. Record longer, or predict such a channel's changes with --increment."
        )


def _of_scores(fitted: Fitted) -> Iterator[str]:
    score, alpha = fitted.score, fitted.split.options.alpha
    if (edges := cliff(score.scores, alpha)) and edges[1] > score.quantile / 2:
        large = np.flatnonzero(score.scores > np.sqrt(edges[0] * edges[1]))
        share, apart = len(large) / len(score.scores), np.diff(score.samples[large]) > 1
        if np.count_nonzero(apart) >= _CLIFF_EVENTS:
            yield (
                f"The quantile sits at a cliff: {share:.1%} of the steps have far larger errors "
                f"than the rest, mostly in {fitted.culprit(large)}. That is so near to --alpha "
                "that chance decides whether the tube holds them. Use --alpha "
                f"{min(2 * share, 0.5):.2g} to leave them out, or {share / 2:.2g} to hold them."
            )
    if not fitted.split.independent and halves_differ(score.scores):
        halves = np.array_split(np.arange(len(score.scores)), 2)
        worse = max(halves, key=lambda half: float(np.quantile(score.scores[half], 0.8)))
        large = worse[score.scores[worse] >= np.quantile(score.scores[worse], 0.8)]
        yield (
            "The log does not look stationary: one half has larger errors than the other, mostly "
            f"in {fitted.culprit(large)}. The tube may be too narrow for work like that. Record "
            "more of it, or cut a warm-up off with --start."
        )


def _of_tube(fitted: Fitted) -> Iterator[str]:
    states, options = fitted.split.samples.states, fitted.split.options
    spans = np.ptp(states, axis=1) * (_USELESS_TUBE if options.tube == "joint" else 1)
    wide = (fitted.half_widths[-1] > spans) & ~is_constant(states)
    if options.tube == "joint":  # no horizon helps a channel whose first step is too wide
        wide &= fitted.half_widths[0] <= spans
    if wide.any():
        remedy = "Shorten --horizon" + ", or use --tube joint" * (options.tube != "joint")
        yield (
            f"At step {options.horizon} the tube is wider than the data's range for "
            f"{fitted.some(wide)}, so it says little there. {remedy}."
        )
    if options.tube != "joint" and options.path_risk >= 1:
        yield (
            "--horizon times --alpha is 1 or more, so this tube promises nothing about a whole "
            "path. Lower --alpha, or use --tube joint."
        )


def cautions(fitted: Fitted) -> list[str]:
    """All of them."""
    return [*_of_signals(fitted), *_of_scores(fitted), *_of_tube(fitted)]
