"""Turning a healthy run into samples to calibrate on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from imcp_ros.arrays import Ints
from imcp_ros.limits import LARGEST
from imcp_ros.monitor.samples import Samples, sort_out
from imcp_ros.signals.clock import CAUSES, IRREGULAR
from imcp_ros.signals.run import Steps
from imcp_ros.signals.wiring import Channel, Wiring, typical_step

_MOST_VALUES = 16_000_000
_MOST_STEPS = 2_000_000
"""These two bound a calibration's memory, however long its logs are."""
_STRETCH = 4000
"""Steps: long beside a history, so that cutting a run into stretches loses little."""
_NOTABLE = 0.05
"""The share of a run's steps that can be left out without a warning."""
WORDS = {
    "gap": "came after a gap",
    "early": "came early",
    "jump": "jumped back in time",
    "rate": "came at another rate",
    "invalid": "lacked a finite value",
    "no_command": "waited for a first command",
}
"""Of the steps that break the history, by their cause."""


def count_causes(causes: Ints) -> dict[str, int]:
    """How many steps have each cause."""
    counts = np.bincount(causes[causes >= 0], minlength=len(CAUSES))
    return dict(zip(CAUSES, counts.tolist(), strict=True))


def lacking(wiring: Wiring, steps: Steps) -> list[Channel]:
    """The signals that have no finite value in some of the steps, the most often first."""
    signals = (*wiring.states, *wiring.inputs)
    holes = np.hstack([(~(abs(a) < LARGEST)).sum(axis=0) for a in (steps.states, steps.inputs)])
    return [signals[at] for at in np.argsort(-holes, kind="stable") if holes[at]]


def healthy_samples(
    steps: Steps,
    period: float,
    name: str,
    runs: int,
    explained: Sequence[str] = (),
    wiring: Wiring | None = None,
) -> tuple[Samples, list[str]]:
    """One of `runs` runs, with warnings.

    All runs together give a bounded number of samples. One that has more than its share gives
    stretches from all along it, so memory does not grow with the logs.
    """
    samples, usable, causes = sort_out(steps, period, IRREGULAR)
    samples = replace(samples, t=steps.t[usable] - steps.t[usable][:1])
    counts, warnings = count_causes(causes), []
    unexplained = [cause for cause in WORDS if counts[cause] and cause not in explained]
    words = ", ".join(f"{counts[cause]} {WORDS[cause]}" for cause in unexplained)
    if words and sum(counts[cause] for cause in WORDS) > _NOTABLE * len(causes):
        remedy = "Those are left out, and a monitor will not judge their like."
        if 2 * counts["rate"] > len(causes):
            remedy = (
                f"It runs at {1 / typical_step(steps.t):.3g} Hz and the first log at "
                f"{1 / period:.3g} Hz. Calibrate each rate on its own."
            )
        elif wiring and "invalid" in unexplained and (signals := lacking(wiring, steps)):
            remedy = f"Most often that is {signals[0].name}. {remedy}"
        clock = f" of {wiring.sources[0].name}" if wiring else ""
        warnings.append(f"{name}: of {len(causes)} steps{clock}, {words}. {remedy}")
    width = len(samples.states) + len(samples.inputs)
    share = max(min(_MOST_STEPS, _MOST_VALUES // width) // runs, 500)
    return samples.stretches(share, _STRETCH), warnings
