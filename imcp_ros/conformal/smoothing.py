"""Exponential smoothing of many signals at once."""

from functools import lru_cache

import numpy as np

from imcp_ros.arrays import Floats

_BLOCK = 16


@lru_cache(maxsize=64)
def _response(kept: float, gain: float) -> Floats:
    """How a block's outputs follow from its inputs."""
    lags = np.arange(_BLOCK) - np.arange(_BLOCK)[:, None]
    response = np.where(lags >= 0, gain * kept ** abs(lags), 0)
    response[response < 1e-20] = 0  # subnormal numbers are slow
    return response


def smoothed(values: Floats, kept: float, gain: float, before: Floats) -> Floats:
    """y[k] = kept * y[k - 1] + gain * values[k] along each row, from y[-1] = `before`.

    Blocks of steps go through one matrix product, which is several times faster than the
    recursion. What each block carries over is the same problem, on a shorter row.
    """
    rows, steps = values.shape
    count, response = -(-steps // _BLOCK), _response(kept, gain).astype(values.dtype)
    padded = np.empty((rows, count * _BLOCK), values.dtype)
    padded[:, :steps], padded[:, steps:] = values, 0
    blocks = padded.reshape(-1, _BLOCK)
    padded[:, :1] += kept / gain * before[:, None]
    if count > 1:
        ends = (blocks @ response[:, -1].copy()).reshape(rows, count)
        padded[:, _BLOCK::_BLOCK] += (
            kept / gain * smoothed(ends, kept**_BLOCK, 1, 0 * before)[:, :-1]
        )
    return (blocks @ response).reshape(padded.shape)[:, :steps]
