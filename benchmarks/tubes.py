"""The default tube against three others, on the folds of the fourteen sets of real runs.

- The fixed box holds the last motion. Half of the calibration paths give its shape, and the other
  half one conformal quantile.
- The copula tube follows CopulaCPTS (Sun and Yu, arXiv 2212.03281), on the default tube's forecast.
  Half of the paths give the distribution of each channel's error at each step, and the other half
  the level of their empirical copula. All share one level here, where the authors search for each.
  The forecast was fitted on those paths, which narrows this tube.
- The paper's recipe is `--recipe paper`.

A width is a mean half-width over the fixed box's, as a geometric mean over channels and folds.
"""

import json
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import data_folder, print_table
from benchmarks.real_faults import FOLDS, SET_ASIDE, Fold, make_fold
from imcp_ros import Calibration
from imcp_ros.arrays import Floats
from imcp_ros.calibration.fit import fit
from imcp_ros.calibration.healthy import healthy_samples
from imcp_ros.calibration.options import options_from
from imcp_ros.conformal.quantile import conformal_quantile
from imcp_ros.monitor.batch import judge_run, samples_of
from imcp_ros.monitor.forecast import Forecaster
from imcp_ros.monitor.samples import concatenate
from imcp_ros.signals.run import Steps

TUBES = ("default", "fixed box", "copula", "paper's recipe")
_MOVING = 1e-4
"""A channel counts if the fixed box is wider than this."""
_STRIDE = 3
"""Of the paths of the fixed box and the copula tube. Neighbouring paths say little more."""

Result = tuple[float, Floats]
"""The share of paths inside, and the mean half-widths, (channels, horizon)."""


@dataclass(frozen=True)
class Paths:
    """Their starts, and the centres and the errors of a forecast, (channels, horizon, paths)."""

    states: Floats
    centers: Floats
    sizes: Floats


def _paths(calibration: Calibration, runs: list[Steps], *, held: bool) -> Paths:
    dynamics, horizon, parts = calibration.dynamics, calibration.horizon, []
    space, layout = dynamics.space, dynamics.layout
    for run in runs:
        samples = samples_of(calibration, dynamics, run)[0]
        origins = np.flatnonzero(samples.known(space) >= layout.depth)
        origins = samples.paths(origins, horizon)[::_STRIDE]
        if not len(origins):
            continue
        histories, states = samples.histories(dynamics, origins), samples.states[:, origins]
        if held:
            offsets = space.accumulate(np.repeat(histories[layout.motion(1), None], horizon, 1))
        else:
            offsets = Forecaster(calibration, dynamics).offsets(histories, states)
        errors = samples.errors(space, origins, offsets)
        parts.append((states[:, None], space.advance(states[:, None], offsets), abs(errors)))
    return Paths(*(np.concatenate(part, axis=2) for part in zip(*parts, strict=True)))


def _halves(sizes: Floats) -> tuple[Floats, Floats]:
    """Twelve blocks, dealt in turn, so that both halves see each part of the log."""
    blocks = np.array_split(sizes, 12, axis=2)
    return np.concatenate(blocks[::2], axis=2), np.concatenate(blocks[1::2], axis=2)


def fixed_box(sizes: Floats, alpha: float) -> Floats:
    """(channels, horizon): half-widths from the sizes of errors, (channels, horizon, paths)."""
    first, second = _halves(sizes)
    shape: Floats = np.quantile(first, 1 - alpha / len(sizes), axis=2) + 1e-9
    return shape * conformal_quantile((second / shape[:, :, None]).max(axis=(0, 1)), alpha)


def copula_box(sizes: Floats, alpha: float) -> Floats:
    """The same. A level beyond the first half's largest error is taken as that error."""
    first, second = _halves(sizes)
    ordered = np.sort(first, axis=2)
    ranks = [np.searchsorted(ordered[cell], second[cell]) for cell in np.ndindex(sizes.shape[:2])]
    rank = conformal_quantile(np.max(ranks, axis=0), alpha)
    return ordered[:, :, min(int(rank), first.shape[2] - 1)] + 1e-9


def _boxed(fold: Fold, rule: Callable[[Floats, float], Floats], *, held: bool) -> Result:
    made = fold.calibration
    half = rule(_paths(made, fold.known, held=held).sizes, made.tube_alpha)[:, :, None]
    new = _paths(made, fold.new, held=held)
    boxes = np.broadcast_to(half, new.sizes.shape)
    widths = made.dynamics.space.enclose(new.states, new.centers, boxes).mean(axis=2)
    return float((new.sizes <= half).all(axis=(0, 1)).mean()), widths


def _replayed(calibration: Calibration, runs: list[Steps]) -> Result:
    found = [judge_run(calibration, calibration.dynamics, run) for run in runs]
    widths = np.sum([each.half_width_sums for each in found], axis=0) / sum(f.tubes for f in found)
    return sum(each.paths_inside for each in found) / sum(each.paths for each in found), widths


def _by_the_paper(fold: Fold) -> Calibration:
    made, count = fold.calibration, len(fold.known)
    runs = [healthy_samples(run, made.period, "", count)[0] for run in fold.known]
    return fit(concatenate(runs), made.wiring, made.period, options_from({"recipe": "paper"}))


def measure(folder: Path, robot: dict[str, Any]) -> Floats:
    """(TUBES, 3): the path coverage, and the logarithms of the first and the last width."""
    coverages, ratios = [], []
    for index in range(min(FOLDS, len(robot["healthy"]))):
        fold = make_fold(folder, robot, index)
        inside, widths = zip(
            _replayed(fold.calibration, fold.new),
            _boxed(fold, fixed_box, held=True),
            _boxed(fold, copula_box, held=False),
            _replayed(_by_the_paper(fold), fold.new),
            strict=True,
        )
        ends = np.array(widths)[:, widths[1][:, -1] > _MOVING][:, :, [0, -1]]
        coverages.append(inside)
        ratios.append(np.log(ends / ends[1]))
    return np.column_stack([np.mean(coverages, axis=0), np.hstack(ratios).mean(axis=1)])


def _cells(figures: Floats) -> list[str]:
    return [
        f"{inside:.3f}" + f"; {np.exp(first):.3g}; {np.exp(last):.3g}" * (tube != "fixed box")
        for tube, (inside, first, last) in zip(TUBES, figures, strict=True)
    ]


def main() -> None:
    """Print the table."""
    folder = data_folder("robots")
    if folder is None:
        return
    robots = json.loads((folder / "robots.json").read_text())
    with ProcessPoolExecutor(2) as pool:
        found = dict(zip(robots, pool.map(partial(measure, folder), robots.values()), strict=True))
    every = np.mean([*found.values()], axis=0)
    found["the four set aside"] = np.mean([found[name] for name in SET_ASIDE], axis=0)
    rows = [[name, *_cells(figures)] for name, figures in (found | {"all": every}).items()]
    print_table(["paths covered; width at step 1; at step 10", *TUBES], rows)


if __name__ == "__main__":
    main()
