"""The demo's picture: the state, its tubes and the flags."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from imcp_ros.arrays import Floats
from imcp_ros.quantile_file.calibration import Calibration

_STATE, _TUBE, _VIOLATION, _FAULT = "#222222", "#2b7bba", "#e08a00", "#d62728"
_Z = 2
_CLOSE_UP_SECONDS = (-0.3, 0.3)


def _draw_flags(
    axes: Any, faults: Sequence[tuple[float, bool]], injected: Floats, end: float
) -> None:
    ends = [*(t for t, _ in faults[1:]), end]
    for (start, fault), stop in zip(faults, ends, strict=False):
        if fault:
            axes.axvspan(start, stop, color=_FAULT, alpha=0.13, lw=0, label="~/fault")
    for t in injected:
        axes.axvline(t, color=_FAULT, ls="--", lw=1, label="bias on z: on, off")


def _draw_close_up(axes: Any, states: Floats, tubes: Floats, around: float) -> None:
    """Tubes end to end, so that each sample is seen against one prediction."""
    low, high = (around + offset for offset in _CLOSE_UP_SECONDS)
    horizon, channels = tubes.shape[1], tubes.shape[2] // 2
    for tube in tubes[(tubes[:, 0, 0] > low) & (tubes[:, -1, 0] < high)][::horizon]:
        t, centre, half = tube[:, 0], tube[:, 1 + _Z], tube[:, 1 + channels + _Z]
        axes.fill_between(t, centre - half, centre + half, color=_TUBE, alpha=0.35, label="~/tube")
    shown = states[(states[:, 0] > low) & (states[:, 0] < high)]
    axes.plot(*shown.T, ".", color=_STATE, ms=5)
    axes.set(xlim=(low, high), xlabel="time (s)", title="Close-up: the state leaves its tube")


def draw_demo(
    path: Path,
    calibration: Calibration,
    states: Sequence[tuple[float, float]],
    tubes: Sequence[Sequence[float]],
    ratios: Sequence[float],
    faults: Sequence[tuple[float, bool]],
    injected: Sequence[float],
) -> None:
    """Draw what came over the topics. The last ratio and the last tube are of one step."""
    count = min(len(tubes), len(ratios))
    ratio = np.array(ratios[-count:])
    tube = np.array(tubes[-count:]).reshape(count, calibration.horizon, -1)
    origin = tube[0, 0, 0] - calibration.period
    tube[:, :, 0] -= origin
    t = tube[:, 0, 0] - calibration.period
    state = np.array(states) - [origin, 0]
    switched = np.array(injected) - origin

    figure = Figure(figsize=(11, 5), dpi=100, constrained_layout=True)
    grid = figure.add_gridspec(2, 2, width_ratios=[2, 1])
    top, bottom = figure.add_subplot(grid[0, 0]), figure.add_subplot(grid[1, 0])
    close_up = figure.add_subplot(grid[:, 1])

    top.plot(*state.T, color=_STATE, lw=1, label="state")
    top.set(xlim=(0, t[-1]), ylabel="z", title="The plant's own shocks raise no fault; a bias does")
    inside = ratio <= 1
    bottom.semilogy(t[inside], ratio[inside], ".", color=_TUBE, ms=3)
    bottom.semilogy(t[~inside], ratio[~inside], ".", color=_VIOLATION, ms=5, label="~/violation")
    bottom.axhline(1, color=_STATE, lw=0.8)
    bottom.set(xlim=(0, t[-1]), ylim=(0.02, 400), xlabel="time (s)", ylabel="~/ratio")
    _draw_close_up(close_up, state, tube, switched[0])

    legend: dict[str, Any] = {}
    for axes in (top, close_up, bottom):
        _draw_flags(axes, [(when - origin, fault) for when, fault in faults], switched, t[-1])
        for side in ("top", "right"):
            axes.spines[side].set_visible(False)
        handles, labels = axes.get_legend_handles_labels()
        legend.update(zip(labels, handles, strict=True))
    close_up.legend(list(legend.values()), list(legend), loc="best", fontsize=9)
    figure.savefig(path)
