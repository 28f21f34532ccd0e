"""Turning a healthy run into samples to calibrate on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from imcp_ros.arrays import Ints
from imcp_ros.monitor.samples import Samples, sort_out
from imcp_ros.signals.clock import CAUSES, IRREGULAR
from imcp_ros.signals.run import Steps
from imcp_ros.signals.wiring import typical_step

_MOST_VALUES = 16_000_000
_MOST_STEPS = 2_000_000
"""These two bound a calibration's memory, however long its logs are."""
_STRETCH = 4000
"""Steps: long beside a history, so that cutting a run into stretches loses little."""
_NOTABLE = 0.05
"""The share of a run's steps that can be left out without a warning."""
_WORDS = {
    "gap": "came after a gap",
    "early": "came early",
    "jump": "jumped back in time",
    "rate": "came at another rate",
    "invalid": "lacked a finite value",
    "no_command": "came before the first command",
}


def irregular_steps(counts: dict[str, int], explained: Sequence[str] = ()) -> str:
    """A phrase on the steps that break the history, or nothing if there are none to explain."""
    causes = [cause for cause in _WORDS if counts[cause] and cause not in explained]
    return ", ".join(f"{counts[cause]} {_WORDS[cause]}" for cause in causes)


def count_causes(causes: Ints) -> dict[str, int]:
    """How many steps have each cause."""
    counts = np.bincount(causes[causes >= 0], minlength=len(CAUSES))
    return dict(zip(CAUSES, counts.tolist(), strict=True))


def healthy_samples(
    steps: Steps, period: float, name: str, runs: int, explained: Sequence[str] = ()
) -> tuple[Samples, list[str]]:
    """One of `runs` runs, with warnings.

    All runs together give a bounded number of samples. One that has more than its share gives
    stretches from all along it, so memory does not grow with the logs.
    """
    samples, usable, causes = sort_out(steps, period, IRREGULAR)
    samples = replace(samples, t=steps.t[usable] - steps.t[usable][:1])
    counts, warnings = count_causes(causes), []
    words = irregular_steps(counts, explained)
    if words and sum(counts[cause] for cause in _WORDS) > _NOTABLE * len(causes):
        remedy = "Those are left out, and a monitor will not judge their like."
        if 2 * counts["rate"] > len(causes):
            remedy = (
                f"It runs at {1 / typical_step(steps.t):.3g} Hz and the first log at "
                f"{1 / period:.3g} Hz. Calibrate each rate on its own."
            )
        warnings.append(f"{name}: of {len(causes)} steps of {period:g} s, {words}. {remedy}")
    width = len(samples.states) + len(samples.inputs)
    share = max(min(_MOST_STEPS, _MOST_VALUES // width) // runs, 500)
    return samples.stretches(share, _STRETCH), warnings
