"""Calibration paths that are independent of one another."""

from __future__ import annotations

import numpy as np

from imcp_ros.arrays import Floats
from imcp_ros.errors import ImcpError
from imcp_ros.plants.measures.checks import Step, at_least, finite, stream, successors
from imcp_ros.plants.measures.laws import Law


def independent_paths(step: Step, law: Law, n: int, length: int = 2, *, seed: int = 0) -> Floats:
    """(n, length, channels): each path starts at its own draw from `law` and follows `step`."""
    at_least("n", n, 1)
    at_least("length", length, 2)
    rng = stream(seed, 2)
    path = [finite("law.sample(n, rng)", law.sample(n, rng))]
    if path[0].ndim != 2 or len(path[0]) != n:
        raise ImcpError(f"`law.sample` must give shape ({n}, channels), not {path[0].shape}.")
    for _ in range(length - 1):
        path.append(successors(step, path[-1], rng))
    return np.stack(path, axis=1)
