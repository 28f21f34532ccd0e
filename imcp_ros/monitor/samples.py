"""A whole run as the monitor's rows, with the breaks that `Monitor.update` would find in it."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from imcp_ros.arrays import Bools, Floats, Ints
from imcp_ros.conformal.dependence import burn_in
from imcp_ros.limits import LARGEST
from imcp_ros.predictors.dynamics import Dynamics
from imcp_ros.signals.clock import CAUSES, LATE, STEADY, Spacings, awaits_command, tick_all
from imcp_ros.signals.pace import EVEN, Pace, Timing, share_of
from imcp_ros.signals.rotation import ARRAYS
from imcp_ros.signals.run import Steps
from imcp_ros.signals.space import Space

CACHED_VALUES = 160_000
"""Chunks are sized so that their arrays stay in the processor's cache."""
_SLACK = 1e-6
"""Periods, for the rounding of summed intervals."""


@dataclass(frozen=True)
class Samples:
    """The usable samples of some runs, one in each column."""

    states: Floats
    inputs: Floats
    age: Ints
    """How many samples come before each without a break."""
    starts: tuple[int, ...] = (0,)
    """Where each run begins."""
    spacings: Floats | None = None
    """Periods since the sample before, by the stamps. None where all are even."""
    silence: Floats | None = None
    """Seconds since each input was sent. None where all are fresh."""
    intervals: Floats | None = None
    """The periods that each step really lasted, once `paced` has found them."""
    irregularity: Floats | None = None
    """How irregular the steps up to each sample were, as `Pace` finds it."""
    t: Floats | None = None
    """Seconds from the start of each sample's run, for messages."""

    def take(self, kept: Ints, age: Ints) -> "Samples":
        """Some of the samples, as one run that is not paced."""
        spacings, silence, t = (
            a if a is None else a[..., kept] for a in (self.spacings, self.silence, self.t)
        )
        return Samples(
            self.states[:, kept], self.inputs[:, kept], age, (0,), spacings, silence, t=t
        )

    def settled(self) -> "Samples":
        """Less the burn-in at the start of each run."""
        lengths = np.diff(self.starts, append=len(self.age))
        firsts = np.add(self.starts, [*map(burn_in, lengths.tolist())])
        since = np.arange(len(self.age)) - np.repeat(firsts, lengths)
        kept = {f.name: getattr(self, f.name) for f in fields(self)}
        kept = {k: v.compress(since >= 0, -1) for k, v in kept.items() if isinstance(v, np.ndarray)}
        kept["age"] = np.minimum(self.age, since)[since >= 0]
        return replace(self, starts=tuple(np.flatnonzero(since[since >= 0] == 0).tolist()), **kept)

    def stretches(self, most: int, length: int) -> "Samples":
        """At most so many samples, in stretches of about `length` from all along."""
        if len(self.age) <= most:
            return self
        count = max(most // length, 1)
        within = np.arange(most // count)
        firsts = np.linspace(0, len(self.age) - len(within), count).astype(int)
        kept = (firsts[:, None] + within).ravel()
        return self.take(kept, np.minimum(self.age[kept], np.tile(within, count)))

    def paced(self, space: Space, timing: Timing | None) -> "Samples":
        """With the intervals and the irregularity that `Pace` finds, and a break at each reset."""
        if timing is None or self.spacings is None:
            return self
        distances = timing.distances(replace(self, intervals=None).motions(space))
        before = np.where(self.age > 1, np.roll(distances, 1), np.nan)
        resets = (self.spacings > LATE) & timing.jumped(distances, before, self.spacings)
        age = ages((self.age == 0) | resets)
        farther = np.where(age > 1, distances / before, np.nan)
        pace, intervals, irregularity = (
            Pace(timing),
            np.ones(len(distances)),
            np.zeros(len(distances)),
        )
        steps = zip(age.tolist(), self.spacings.tolist(), farther.tolist(), strict=True)
        for k, (follows, spacing, ratio) in enumerate(steps):
            if not follows:
                pace.restart()
            elif not pace.even or abs(spacing - 1) > EVEN:
                intervals[k], irregularity[k] = pace.interval(spacing, ratio), pace.irregularity
        return replace(self, age=age, intervals=intervals, irregularity=irregularity)

    def widening(self, timing: Timing | None, at: Ints) -> Floats | float:
        """The factor on the quantile and on the tube at some samples."""
        return (
            1.0
            if timing is None or self.irregularity is None
            else timing.widening(self.irregularity[at])
        )

    def silences(self, at: Ints) -> Floats:
        """Seconds since each input was sent, at some samples."""
        return 0 * self.inputs[:, at] if self.silence is None else self.silence[:, at]

    def motions(self, space: Space, start: int = 0, stop: int | None = None) -> Floats:
        """A stretch's motions per period. Where one needs a state before and none is, it is 0."""
        states = np.ascontiguousarray(self.states[:, start:stop])
        if not space.relative:
            return states
        before = np.hstack([self.states[:, max(start - 1, 0)][:, None], states[:, :-1]])
        motions = space.motion(np.where(self.age[start:stop] > 0, before, states), states)
        if self.intervals is None:
            return motions
        return np.array(share_of(space, [*motions], 1 / self.intervals[start:stop], ARRAYS))

    def rows(self, dynamics: Dynamics, start: int = 0, stop: int | None = None) -> Floats:
        """The rows of a stretch."""
        motions, inputs = self.motions(dynamics.space, start, stop), self.inputs[:, start:stop]
        extras = dynamics.extras(np.ascontiguousarray(self.states[:, start:stop]), motions, inputs)
        return np.vstack([motions, inputs, extras, np.ones(motions.shape[1])])

    def histories(self, dynamics: Dynamics, ends: Ints) -> Floats:
        """The histories whose newest rows are the samples `ends`, which ascend."""
        start = int(ends[0]) + 1 - dynamics.layout.depth
        rows = self.rows(dynamics, start, int(ends[-1]) + 1)
        return dynamics.layout.histories(rows, ends - start)

    def windows(self, dynamics: Dynamics, ends: Ints) -> Floats:
        """The windows whose judged rows are the samples `ends`, which ascend."""
        start = int(ends[0]) - dynamics.layout.depth
        return dynamics.layout.windows(self.rows(dynamics, start, int(ends[-1]) + 1), ends - start)

    def known(self, space: Space) -> Ints:
        """How many unbroken rows end at each sample."""
        return self.age + (0 if space.relative else 1)

    @cached_property
    def elapsed(self) -> Floats:
        """Each sample's time in periods, with the breaks closed up."""
        return np.cumsum(np.ones(len(self.age)) if self.intervals is None else self.intervals)

    def path_ends(self, origins: Ints, horizon: int) -> Ints:
        """The first sample that is `horizon` periods or more after each of `origins`."""
        if self.intervals is None:
            return origins + horizon
        return np.searchsorted(self.elapsed, self.elapsed[origins] + horizon - _SLACK)

    def paths(self, origins: Ints, horizon: int) -> Ints:
        """Those of `origins` that samples follow for `horizon` periods without a break."""
        ends = self.path_ends(origins, horizon)
        origins, ends = origins[ends < len(self.age)], ends[ends < len(self.age)]
        return np.compress(self.age[ends] - self.age[origins] == ends - origins, origins)

    def later(self, space: Space, origins: Ints, horizon: int) -> Floats:
        """(channels, horizon, paths): the states at the times of the tubes from `origins`.

        Between two samples, a level is the nearer one's, since a mean of both has less noise.
        """
        if self.intervals is None:
            return _ahead(self.states, origins + 1, horizon)
        times = self.elapsed[origins] + np.arange(1, horizon + 1)[:, None]
        after = np.searchsorted(self.elapsed, times - _SLACK)
        share = 1 - (self.elapsed[after] - times) / self.intervals[after]
        states = self.states[:, np.where(share < 0.5, after - 1, after)]
        ends = self.states[:, after - 1], self.states[:, after]
        states[space.relative] = between(space, *ends, share)[space.relative]
        return states

    def plans(self, origins: Ints, horizon: int) -> Floats:
        """(inputs, horizon, paths): the inputs that acted in each period from `origins` on."""
        if self.intervals is None:
            return _ahead(self.inputs, origins, horizon)
        times = self.elapsed[origins] + np.arange(horizon)[:, None]
        return self.inputs[:, np.searchsorted(self.elapsed, times + _SLACK) - 1]

    def errors(self, space: Space, origins: Ints, offsets: Floats) -> Floats:
        """(channels, horizon, paths): how far the paths from `origins` are from the predicted."""
        actual = self.later(space, origins, offsets.shape[1])
        start = self.states[:, origins][:, None] if space.relative else actual
        return space.error(offsets, space.motion(start, actual))


def between(space: Space, first: Floats, second: Floats, share: Floats) -> Floats:
    """The states `share` of the way from `first` to `second`. Levels are those of `second`."""
    motion = share_of(space, [*space.motion(first, second)], share, ARRAYS)
    return space.advance(first, np.array(motion))


def _ahead(values: Floats, firsts: Ints, count: int) -> Floats:
    """(rows, count, firsts): the `count` columns from each of `firsts` on, which ascend."""
    if len(firsts) and firsts[-1] - firsts[0] == len(firsts) - 1:
        stretch = np.ascontiguousarray(values[:, firsts[0] : firsts[-1] + count])
        return np.lib.stride_tricks.sliding_window_view(stretch, len(firsts), axis=1)
    return values[:, firsts + np.arange(count)[:, None]]


def chunks(indices: Ints, values_each: int, most_values: int = 1_000_000) -> list[Ints]:
    """Pieces of `indices` whose arrays have a bounded size."""
    size = 16 * max(1, most_values // values_each // 16)
    return [indices[first : first + size] for first in range(0, len(indices), size)]


def ages(fresh: Bools) -> Ints:
    """How many samples each one comes after the last `fresh` one."""
    index = np.arange(len(fresh))
    return index - np.maximum.accumulate(np.where(fresh, index, 0))


def concatenate(parts: list[Samples]) -> Samples:
    """Several runs as one, with a break before each."""
    states, inputs = np.hstack([p.states for p in parts]), np.hstack([p.inputs for p in parts])
    starts = np.cumsum([0] + [len(part.age) for part in parts[:-1]]).tolist()
    spacings = silence = None
    if any(p.spacings is not None for p in parts):
        spacings = np.hstack([p.age * 0 + 1.0 if p.spacings is None else p.spacings for p in parts])
    if any(p.silence is not None for p in parts):
        silence = np.hstack([0 * p.inputs if p.silence is None else p.silence for p in parts])
    t = np.hstack([np.zeros(len(p.age)) if p.t is None else p.t for p in parts])
    age = np.concatenate([part.age for part in parts])
    return Samples(states, inputs, age, tuple(starts), spacings, silence, t=t)


def sort_out(steps: Steps, period: float, limits: Spacings = STEADY) -> tuple[Samples, Bools, Ints]:
    """The usable samples, which steps they are, and each step's index in CAUSES or -1."""
    causes, spacings = tick_all(steps.t, steps.states, period, limits)
    repeated = causes == CAUSES.index("repeated")
    with np.errstate(over="ignore", invalid="ignore"):
        size = sum(np.einsum("ij,ij->i", part, part) for part in (steps.states, steps.inputs))
    invalid = ~((size < LARGEST**2) & np.isfinite(steps.t)) & ~repeated
    causes[invalid] = CAUSES.index("invalid")
    if steps.silence is not None and invalid.any():
        causes[invalid & awaits_command(steps.states, steps.silence)] = CAUSES.index("no_command")
    usable = ~(repeated | invalid)
    fresh = (causes[usable] >= 0) | (np.diff(np.cumsum(invalid)[usable], prepend=-1) > 0)
    fresh[:1] = True
    kept = steps if usable.all() else steps[usable]
    spacings = np.where(fresh, 1.0, spacings[usable])
    samples = Samples(
        kept.states.T,
        kept.inputs.T,
        ages(fresh),
        spacings=spacings if (abs(spacings - 1) > EVEN).any() else None,
        silence=None if kept.silence is None else kept.silence.T,
    )
    return samples, usable, causes
