"""Whitening, so that channels in different units count alike."""

import numpy as np

from imcp_ros.arrays import Floats

_LEAST_SHRINKAGE = 0.05
_DECORRELATION_SHRINKAGE = 0.2
"""Higher, so that a fault in one channel shows mostly in that channel's own row."""
_TAIL_DEVIATIONS, _TAIL_SAMPLES = 3.0, 5
"""A tail quantile counts as so many deviations, and needs so many samples beyond it."""


def robust_scales(values: Floats, kept: float) -> Floats:
    """Each row's root mean square, with all but the share `kept` pulled in to that quantile."""
    limit = np.quantile(abs(values), kept, axis=1, keepdims=True)
    spread: Floats = np.sqrt(np.mean(np.minimum(abs(values), limit) ** 2, axis=1))
    return spread


def tail_spreads(residuals: Floats, alpha: float) -> Floats:
    """Each row's spread by its tail, so that a heavy tail does not widen the other rows' set."""
    level = max(1 - max(alpha / 2, _TAIL_SAMPLES / residuals.shape[1]), 0.5)
    spreads: Floats = np.quantile(abs(residuals), level, axis=1) / _TAIL_DEVIATIONS
    return spreads


def correlation(standard: Floats, least: float) -> Floats:
    """The rows' correlation, with outliers pulled in, shrunk as Schäfer and Strimmer (2005) do."""
    channels, count = standard.shape
    norms = np.linalg.norm(standard, axis=0)
    tame = standard * np.minimum(1, (np.quantile(norms, 0.95) + 1e-300) / (norms + 1e-300))
    size = np.sqrt(np.mean(tame**2, axis=1, keepdims=True))
    tame = np.where(size > 1e-3, tame / (size + 1e-300), 0)
    sample = tame @ tame.T / count
    noise = ((tame**2) @ (tame**2).T / count - sample**2) / count
    apart = ~np.eye(channels, dtype=bool)
    shrinkage = noise[apart].sum() / ((sample[apart] ** 2).sum() + 1e-300)
    shrunk: Floats = np.where(apart, (1 - np.clip(shrinkage, least, 1)) * sample, 1.0)
    return shrunk


def inverse_root(matrix: Floats) -> Floats:
    """The symmetric one, which treats the channels alike."""
    values, vectors = np.linalg.eigh(matrix)
    root: Floats = (vectors / np.sqrt(values)) @ vectors.T
    return root


def fit_whitening(residuals: Floats, floors: Floats) -> Floats:
    """The matrix whose product with a residual has about unit covariance."""
    spread = np.maximum(robust_scales(residuals, 0.99), floors)
    return inverse_root(correlation(residuals / spread[:, None], _LEAST_SHRINKAGE)) / spread


def decorrelation(residuals: Floats, floors: Floats) -> Floats:
    """The matrix that gives each row's part that the other rows do not explain, in deviations."""
    spread = np.maximum(robust_scales(residuals, 0.95), floors)
    precision = np.linalg.inv(correlation(residuals / spread[:, None], _DECORRELATION_SHRINKAGE))
    matrix: Floats = precision / np.sqrt(np.diag(precision))[:, None] / spread
    return matrix
