"""Why steps were not judged, in words."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from imcp_ros.arrays import Floats, Ints
from imcp_ros.calibration.healthy import WORDS, count_causes, lacking
from imcp_ros.logs.reading import Loaded
from imcp_ros.quantile_file.calibration import Calibration
from imcp_ros.replay.pauses import PAUSED
from imcp_ros.replay.spans import stretches
from imcp_ros.signals.clock import CAUSES
from imcp_ros.signals.wiring import typical_step

_OFF_RATE = 0.1
"""With a smaller share of its steps at another rate, a log only stumbled."""


def rates(calibration: Calibration, t: Floats) -> str:
    """The rate of some steps beside the calibrated one."""
    found, calibrated = 1 / typical_step(t), 1 / calibration.period
    said = f"at {found:.4g} Hz" if found == found else "too slowly"
    return f"runs {said} and the calibration at {calibrated:.4g} Hz"


def _resets(loaded: Loaded, causes: Ints) -> Ints:
    """The steps at which the pose jumped across lost messages, and time did not."""
    jumps, t = np.flatnonzero(causes == CAUSES.index("jump")), loaded.steps.t
    return jumps[t[jumps] > t[jumps - 1]]


def reasons(calibration: Calibration, loaded: Loaded, causes: Ints) -> Counter[str]:
    """How many of a run's steps went unjudged, by a phrase that says why."""
    steps, waiting = loaded.steps, loaded.waiting
    counts = count_causes(causes[waiting:])
    early = count_causes(causes[:waiting])
    resets = len(_resets(loaded, causes))
    counts["jump"] -= resets
    counts["paused"] += early["paused"]
    found = Counter({"followed a reset of the pose": resets})
    if signals := lacking(calibration.wiring, steps[:waiting]):
        waited = waiting - early["paused"] - early["repeated"]
        found[f"waited for a first value of {signals[0].name}"] = waited
    for cause, words in WORDS.items():
        rows = waiting + np.flatnonzero(causes[waiting:] == CAUSES.index(cause))
        signals = (
            lacking(calibration.wiring, steps[rows]) if cause in ("invalid", "no_command") else []
        )
        found[f"{words} for {signals[0].name}" if signals else words] += counts[cause]
    found["filled the history"], found["were paused"] = counts["warmup"], counts["paused"]
    return +found


def sentence(found: Counter[str]) -> str:
    """The `reasons`, the commonest first."""
    return ", ".join(f"{count} {words}" for words, count in found.most_common())


def warnings(calibration: Calibration, loaded: Loaded, causes: Ints) -> Iterator[str]:
    """What the owner should put right, unless the reading of the log has said so."""
    t, states = loaded.steps.t - loaded.origin, loaded.steps.states
    clock = (loaded.wiring or calibration.wiring).sources[0]
    if len(resets := _resets(loaded, causes)) and calibration.timing:
        first = resets[0]
        reset = calibration.timing.reset(
            calibration.channels, *states[first - 1 : first + 1].tolist()
        )
        more = f" That happened {len(resets)} times." if len(resets) > 1 else ""
        yield (
            f"after lost messages, at {t[first]:.2f} s, {reset}.{more} Check whether its driver "
            "restarted."
        )
    told = {*loaded.explained, *(("gap",) if clock.wakes_within else ())}
    flaws = tuple(words for cause, words in WORDS.items() if cause not in told)
    found = reasons(calibration, loaded, causes)
    if words := sentence(Counter({k: n for k, n in found.items() if k.startswith(flaws)})):
        said = f"some steps of {clock.name} were not judged: {words}."
        if np.mean(causes == CAUSES.index("rate")) > _OFF_RATE:
            said += f" The log {rates(calibration, t)}. Calibrate at the rate that you run."
        elif (gaps := causes[1:] == CAUSES.index("gap")).any() and "gap" not in told:
            said += f" The longest gap lasts {np.diff(t)[gaps].max():.4g} s."
        yield said
    if causes[-1] == PAUSED:
        yield (
            f"the inhibit topic is true from {t[stretches(causes == PAUSED)[-1][0]]:.2f} s to the "
            "end, so nothing was judged there. Check that its publisher sends a false."
        )
