"""The widths and the coverage of all tubes of a run."""

from typing import Protocol

import numpy as np

from imcp_ros.arrays import Floats
from imcp_ros.monitor.forecast import Forecaster
from imcp_ros.monitor.samples import CACHED_VALUES, Samples, chunks
from imcp_ros.predictors.dynamics import Dynamics
from imcp_ros.quantile_file.calibration import Calibration


class TubeSums(Protocol):
    """What is summed."""

    half_width_sums: Floats
    inside_by_step: Floats
    tubes: int
    paths: int
    paths_inside: int


def sum_tubes(
    calibration: Calibration, dynamics: Dynamics, samples: Samples, out: TubeSums
) -> None:
    """Add the tube of each sample, and the path that followed it, to `out`."""
    forecaster, space, layout = Forecaster(calibration, dynamics), dynamics.space, dynamics.layout
    origins = np.flatnonzero(samples.known(space) >= layout.depth)
    for chunk in chunks(origins, 3 * layout.channels * calibration.horizon, CACHED_VALUES):
        histories, states = samples.histories(dynamics, chunk), samples.states[:, chunk]
        offsets, half = forecaster.offsets(histories, states), calibration.widths(histories)
        if samples.irregularity is not None:
            half = half * samples.widening(calibration.timing, chunk)
        centers = space.advance(states[:, None], offsets) if space.poses else offsets
        out.half_width_sums += space.enclose(states[:, None], centers, half).sum(axis=2)
        followed = samples.paths(chunk, calibration.horizon)
        if len(followed) < len(chunk):
            kept = np.isin(chunk, followed)
            offsets, half = offsets[..., kept], half[..., kept]
        inside = (abs(samples.errors(space, followed, offsets)) <= half).all(axis=0)
        out.inside_by_step += inside.sum(axis=1)
        out.tubes += len(chunk)
        out.paths += len(followed)
        out.paths_inside += int(inside.all(axis=0).sum())
