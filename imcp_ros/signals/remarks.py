"""What is wrong with the timing and the values of a log, in the user's words."""

from collections.abc import Iterator, Sequence

import numpy as np

from imcp_ros.signals.records import Records
from imcp_ros.signals.staleness import SHORTEST_TIMEOUT
from imcp_ros.signals.stamps import together
from imcp_ros.signals.wiring import Source, Wiring, advancing, doubles, signals_of

_HABIT = 0.05
"""Below this share of the messages, or of the time, a flaw is not worth a word."""
_LONG_WAIT = 0.2
"""The share of a log that may pass before its first command without a word."""
_HOLE_PERIODS = 6
"""A silence is a hole if it lasts so long, and `SHORTEST_TIMEOUT` too."""


def _of_stamps(name: str, clock: Records, period: float) -> Iterator[str]:
    single = ~doubles(clock)
    arrival, stamp = clock.arrival[single], clock.stamp[single]
    if len(arrival) < 2:
        return
    if 1 - single.mean() > _HABIT:
        yield (
            f"{1 - single.mean():.0%} of the messages of {name} repeat the one before, and are "
            "passed over. Look for a second publisher or relay."
        )
    stuck = 1 - advancing(arrival, stamp).mean()
    bunched = np.mean(abs(np.diff(stamp if stamp.any() else arrival)) < together(period))
    if stamp.any() and stuck > _HABIT:
        yield (
            f"{stuck:.0%} of the stamps of {name} stand still, so arrival spaces the steps. Let "
            "its driver stamp each message."
        )
    elif bunched > _HABIT:
        yield (
            f"the stamps of {name} come in bursts, as if set on receipt, so the motion spaces the "
            "steps. Stamps from the time of measurement would give a narrower tube."
        )


def _of_holes(source: Source, records: Records, clock: Records, period: float) -> Iterator[str]:
    """`clock` gives the span in which the topic should have come."""
    start, end = float(clock.arrival.min()), float(clock.arrival.max())
    whole = slice(None) if records.present is None else records.present.any(axis=1)
    times = np.concatenate([[start], np.sort(records.arrival[whole]).clip(start, end), [end]])
    silences = np.diff(times)[: None if source.is_state else 1]
    holes = silences[silences > max(SHORTEST_TIMEOUT, _HOLE_PERIODS * period)]
    least = _LONG_WAIT if not source.is_state else _HABIT * (records is clock)
    if holes.sum() <= least * (end - start) or source.wakes_within:
        return
    if not source.is_state:
        yield (
            f"no command came on {source.name} for the first {holes.sum():.3g} s of "
            f"{end - start:.3g}, so those steps are not judged. Send one, if only a zero."
        )
        return
    longest = int(silences.argmax())
    since, name = times[longest] - start, source.name
    if longest == 0:
        what = f"{name} starts {holes.max():.3g} s after the state"
    elif longest == len(silences) - 1:
        what = f"{name} ends at {since:.3g} s, {holes.max():.3g} s before the rest"
    else:
        what = f"{name} has a gap of {holes.max():.3g} s from {since:.3g} s on"
    if len(holes) > 1:
        what += f", and is silent {len(holes)} times for {holes.sum():.3g} s in all"
    yield f"{what}. Nothing is judged meanwhile. Check its publisher and the recording."


def _of_invalid(records: Records, states: list[str]) -> Iterator[str]:
    invalid = np.isnan(records.values) & (True if records.present is None else records.present)
    if not len(invalid):
        return
    is_state, waiting = np.isin(records.signals, states), invalid.argmin(axis=0)
    # A table's commands are NaN until the first one.
    counts = invalid.sum(axis=0) - waiting * (~is_state & (waiting <= _LONG_WAIT * len(invalid)))
    if counts.max() > _HABIT * len(invalid):
        no_fix = ", or their message says that it has no fix" if is_state[counts.argmax()] else ""
        yield (
            f"{counts.max() / len(invalid):.0%} of the values of {records.signals[counts.argmax()]}"
            f" are NaN{no_fix}. Those steps are not judged. Check its publisher, or leave the "
            "signal out."
        )


def clock_remarks(wiring: Wiring, period: float, log: Sequence[Records]) -> list[str]:
    """Of the topic that makes the steps. `log` has the records of each source, in their order."""
    source, clock = wiring.sources[0], log[0]
    return [*_of_stamps(source.name, clock, period), *_of_holes(source, clock, clock, period)]


def missing_values(wiring: Wiring, period: float, log: Sequence[Records]) -> list[str]:
    """Of the other topics' silences and of invalid values, which leave steps without a value."""
    parts = list(zip(wiring.sources, log, strict=True))
    holes = [text for source, part in parts[1:] for text in _of_holes(source, part, log[0], period)]
    states = signals_of(wiring.states)
    return holes + [text for _, part in parts for text in _of_invalid(part, states)]
