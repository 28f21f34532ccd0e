"""The Gaussian law of a stable affine system."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from imcp_ros.errors import ImcpError
from imcp_ros.plants.measures.checks import finite, square
from imcp_ros.plants.measures.laws import Gaussian

_ROUNDING = 1e-10


def gaussian_law(
    matrix: ArrayLike, noise_covariance: ArrayLike, offset: ArrayLike | None = None
) -> Gaussian:
    """The invariant law of x' = matrix @ x + offset + noise, for Gaussian noise of mean zero."""
    from scipy.linalg import solve_discrete_lyapunov

    a, noise = square("matrix", matrix), square("noise_covariance", noise_covariance)
    push = np.zeros(len(a)) if offset is None else np.atleast_1d(finite("offset", offset))
    if noise.shape != a.shape or push.shape != (len(a),):
        raise ImcpError(
            f"`matrix` has shape {a.shape}, so `noise_covariance` needs that shape and `offset` "
            f"{(len(a),)}. They have {noise.shape} and {push.shape}."
        )
    slack = _ROUNDING * np.abs(noise).max()
    if np.abs(noise - noise.T).max() > slack or np.linalg.eigvalsh(noise)[0] < -slack:
        raise ImcpError("`noise_covariance` must be symmetric, with no negative eigenvalue.")
    radius = np.abs(np.linalg.eigvals(a)).max()
    if radius > 1 - _ROUNDING:
        raise ImcpError(
            f"The system has no invariant measure, or no unique one: `matrix` has an eigenvalue "
            f"of size {radius:.6g}, and all must be below 1. Give the closed loop's matrix, or "
            "leave out the channels that integrate."
        )
    covariance = solve_discrete_lyapunov(a, noise)
    mean = np.asarray(np.linalg.solve(np.eye(len(a)) - a, push), dtype=float)
    return Gaussian(mean, (covariance + covariance.T) / 2)
