"""The paper's figures, drawn from the reproduction's own rounds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from imcp_ros.studies.benchmark import (
    ALPHA,
    HORIZON,
    PLANT,
    SAMPLES,
    errors,
    invariant_paths,
    scores,
)
from imcp_ros.studies.multi_step import imcp_radii
from imcp_ros.studies.reproduction import Round
from imcp_ros.studies.tables import LABELS

_STEPS = np.arange(1, HORIZON + 1)
_MARKERS = "osD^v<x+"
_GUIDE: dict[str, Any] = {"color": "black", "linestyle": ":", "linewidth": 1.2}


def draw_figures(rounds: Sequence[Round], folder: Path) -> list[Path]:
    """Write each figure into `folder` as paper-NAME.png."""
    drawings: dict[str, Callable[[Figure, Sequence[Round]], None]] = {
        "invariant-law": _invariant_law,
        "coverage-histogram": _coverage_histogram,
        "coverage-over-time": _coverage_over_time,
        "tube": _tube,
        "coverage-by-horizon": _coverage_by_horizon,
        "radius-by-horizon": _radius_by_horizon,
    }
    written = []
    for name, draw in drawings.items():
        figure = Figure(figsize=(9, 3.4), constrained_layout=True)
        draw(figure, rounds)
        written.append(folder / f"paper-{name}.png")
        figure.savefig(written[-1], dpi=90)
    return written


def _invariant_law(figure: Figure, _: Sequence[Round]) -> None:
    x, y, z = PLANT.invariant(100_000, np.random.default_rng(0)).T
    joint, marginal = figure.subplots(1, 2, sharey=True, gridspec_kw={"width_ratios": [4, 1]})
    theta = np.arctan2(y, x) % (2 * np.pi)
    joint.plot(theta, z, ",")
    joint.axvspan(0, 2 * np.pi * PLANT.beta, color="C3", alpha=0.3, label="sector of the shock")
    joint.set(xlabel="phase (rad)", ylabel="z", title="The invariant measure", xlim=(0, 2 * np.pi))
    joint.set_ylim(0, 1.15 * z.max())
    joint.legend(loc="upper right")
    marginal.hist(z, bins=25, density=True, orientation="horizontal")
    marginal.set(xlabel="density of z")


def _coverage_histogram(figure: Figure, rounds: Sequence[Round]) -> None:
    results = [r.schemes["independent_invariant"] for r in rounds]
    coverage, radius = figure.subplots(1, 2)
    coverage.hist(np.concatenate([result.coverages for result in results]), bins=30)
    coverage.axvline(1 - ALPHA, label="target", **_GUIDE)
    coverage.set(xlabel="one-step coverage", ylabel="calibration sets", title="Coverage of imCP")
    coverage.legend(loc="upper left")
    quantiles = np.concatenate([result.quantiles for result in results])
    radius.hist(quantiles, bins=np.geomspace(0.01, 6, 40))
    radius.axvline(quantiles.mean(), label="mean", **_GUIDE)
    radius.set(xscale="log", xlabel="quantile", title=f"Its quantile at N = {SAMPLES}")
    radius.legend()


def _coverage_over_time(figure: Figure, rounds: Sequence[Round]) -> None:
    panels = {
        "At the inferred sizes": [r.schemes for r in rounds],
        f"All at N = {SAMPLES}": [r.schemes_at_equal_n for r in rounds],
    }
    both = figure.subplots(1, 2, sharey=True)
    for axes, (title, results) in zip(both, panels.items(), strict=True):
        for name in results[0]:
            curve = np.mean([result[name].over_time for result in results], axis=0)
            axes.plot(curve, label=LABELS[name], linewidth=1)
        axes.axhline(1 - ALPHA, label="target", **_GUIDE)
        axes.set(xlabel="step", title=title)
    both[0].set(ylabel="one-step coverage")
    both[1].legend(loc="lower right")


def _tube(figure: Figure, rounds: Sequence[Round]) -> None:
    quantile = float(np.median(rounds[0].schemes["independent_invariant"].quantiles))
    radii = np.append(0, imcp_radii(quantile))
    paths = invariant_paths(60, HORIZON, np.random.default_rng(0))
    misses = np.column_stack([np.zeros(len(paths)), errors(paths)[:, :, 2]])
    shocked = (scores(paths) > PLANT.amplitude / 2).any(axis=1)
    steps = np.arange(HORIZON + 1)
    one, many = figure.subplots(1, 2)

    calm = np.flatnonzero(~shocked)[0]
    true = paths[calm, :, 2]
    predicted = true - misses[calm]
    one.fill_between(steps, predicted - radii, predicted + radii, alpha=0.2, label="imCP tube")
    one.plot(steps, predicted, "--", label="prediction")
    one.plot(steps, true, "o-", color="black", label="true path")
    one.set(xlabel="step", ylabel="z", title="One path")
    one.legend()

    many.fill_between(steps, -radii, radii, alpha=0.2)
    many.plot(steps, misses[~shocked].T, color="black", linewidth=0.4)
    many.plot(steps, misses[shocked].T, color="C3", linewidth=0.8)
    many.set(xlabel="step", ylabel="error in z", ylim=(-1.2 * radii[-1], 1.2 * radii[-1]))
    many.set_title(f"{len(paths)} paths; {shocked.sum()} meet a shock (red)")


def _by_horizon(axes: Any, rounds: Sequence[Round], field: str) -> None:
    for marker, name in zip(_MARKERS, rounds[0].methods, strict=True):
        curve = np.mean([getattr(r.methods[name], field) for r in rounds], axis=0)
        axes.plot(_STEPS, curve, marker=marker, fillstyle="none", linewidth=1, label=LABELS[name])
    axes.set(xlabel="step h", xticks=_STEPS)


def _coverage_by_horizon(figure: Figure, rounds: Sequence[Round]) -> None:
    at_step, so_far = figure.subplots(1, 2, sharey=True)
    for axes, field in ((at_step, "coverage"), (so_far, "pathwise")):
        _by_horizon(axes, rounds, field)
        axes.plot(_STEPS, 1 - ALPHA * _STEPS, label="1 - h alpha", **_GUIDE)
    naive = np.mean([r.methods["naive"].coverage[-1] for r in rounds])
    at_step.annotate(f"naive falls to {naive:.2f}", (1.8, 0.848), color="C0")
    at_step.set(ylabel="coverage", title="Inside at step h", ylim=(0.84, 1.002))
    so_far.set(title="Inside at every step up to h")
    so_far.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _radius_by_horizon(figure: Figure, rounds: Sequence[Round]) -> None:
    axes = figure.subplots()
    _by_horizon(axes, rounds, "radius")
    axes.set(yscale="log", ylabel="mean radius", title="Size of the tube")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
