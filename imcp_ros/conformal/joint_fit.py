"""Fitting the joint tube's widths to the errors of paths, (channels, horizon, paths)."""

from dataclasses import dataclass

import numpy as np

from imcp_ros.arrays import Bools, Floats
from imcp_ros.conformal.joint import LEAST_SCALE, blend
from imcp_ros.conformal.regression import cross_fit

_POWER = 0.7
"""A scale follows this power of the errors. One that follows them fully is wider on average."""
_ROUNDS, _RATE, _DAMPING = 12, 0.1, 0.2
"""Of the search for each channel's share of the risk."""
CEILING_SCORE = 3.0
"""The score of an error at the ceiling. Only a quantile above it lifts the ceiling."""


def fit_scales(roots: Floats, sizes: Floats, floors: Floats, clean: Bools) -> tuple[Floats, Floats]:
    """The scales' weights, and each path's scale at each step by a fit that left it out."""
    usual = sizes.mean(axis=2, keepdims=True, where=clean)
    relative = np.where(usual > floors[:, None, None], sizes / (usual + 1e-300), 1)
    targets = np.stack([relative[:, 0], relative.mean(axis=1)], axis=1) ** _POWER
    targets /= targets.mean(axis=2, keepdims=True, where=clean)
    weights, held_out = cross_fit(roots, targets, clean, [])
    return weights, blend(sizes.shape[1]) @ np.maximum(held_out, LEAST_SCALE)


def fit_shape(scaled: Floats, floors: Floats, alpha: float) -> Floats:
    """The narrowest shape, by its channels' geometric mean, that about 1 - alpha of paths keep to.

    At that optimum each channel is equally often the one that decides a path near the tube's edge.
    So a channel with a heavy tail takes more of the risk, and does not widen the others.
    """
    moving = np.flatnonzero(scaled.max(axis=(1, 2)) > floors)
    level = 1 - max(alpha / max(len(moving), 1), min(alpha, 20 / scaled.shape[2]))
    shape = np.maximum(np.quantile(scaled, level, axis=2), floors[:, None])
    shape = np.maximum.accumulate(shape, axis=1)
    if len(moving):
        worst = (scaled[moving] / shape[moving, :, None]).max(axis=1)
        factors = np.maximum(np.quantile(worst, level, axis=1), 1)
        for _ in range(_ROUNDS):
            ratios = worst / factors[:, None]
            scores = ratios.max(axis=0)
            low, edge, high = np.quantile(
                scores, np.clip(1 - alpha * np.array([1.5, 1, 0.5]), 0, 1)
            )
            deciding = ratios[:, (low <= scores) & (scores <= high) & (scores > 0)].argmax(axis=0)
            counts = np.bincount(deciding, minlength=len(moving)) + 1e-9
            factors *= ((counts / counts.mean() + _DAMPING) / (1 + _DAMPING)) ** _RATE
        shape[moving] *= factors[:, None] * edge
    bounded: Floats = np.maximum(shape, floors[:, None])
    return bounded


def fit_ceiling(ranges: Floats, sizes: Floats, floors: Floats, alpha: float) -> Floats:
    """The range of the motion up to each step, or more if that would miss a quarter of alpha."""
    needed = np.quantile(sizes, 1 - alpha / 4 / sizes.shape[1], axis=2)
    ceiling: Floats = np.maximum(np.maximum(ranges, needed), floors[:, None])
    return np.maximum.accumulate(ceiling, axis=1)


def path_scores(sizes: Floats, half_widths: Floats, ceiling: Floats) -> Floats:
    """For each path, the least quantile at which the tube holds it.

    The tube of a quantile q is the lesser of q half-widths and max(1, q / CEILING_SCORE) ceilings.
    It grows with q, which is all that the conformal guarantee needs.
    """
    over = (sizes / ceiling[:, :, None]).max(axis=(0, 1))
    scores: Floats = (sizes / half_widths).max(axis=(0, 1))
    return scores.clip(min=CEILING_SCORE * over * (over > 1))


@dataclass(frozen=True)
class PathErrors:
    """The sizes of the errors that a tube is fitted to, and their scales."""

    sizes: Floats
    scales: Floats
    held: Bools
    """The paths that the tube is meant to hold."""
    floors: Floats
    ceiling: Floats

    def shape(self, alpha: float, among: Bools | bool = True) -> Floats:
        """`fit_shape` on some of them, or on all where a glitch spoils each of those."""
        used = self.held & among if (self.held & among).any() else self.held
        return fit_shape(self.sizes[:, :, used] / self.scales[:, :, used], self.floors, alpha)

    def scores(self, shapes: Floats) -> Floats:
        """`path_scores` under a shape for each path."""
        return path_scores(self.sizes, shapes * self.scales, self.ceiling)
