"""The healthy runs that an alarm is fitted to."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from imcp_ros.alarm.checks import Model
from imcp_ros.alarm.flags import Signals, Stretch
from imcp_ros.alarm.frames import Frames
from imcp_ros.arrays import Bools, Floats, Ints
from imcp_ros.conformal.smoothing import smoothed

_BLOCKS = 6
"""The data is cut into about so many blocks, at the starts of runs where those are near."""
EPISODE_STEPS = 16, 256
"""The shortest and the longest piece of data that gives one peak."""
_CHUNK_VALUES, _MOST_SAMPLES = 40_000, 20_000
"""Signals times steps that are worked on at once, and the steps of a sample."""


@dataclass(frozen=True)
class Healthy:
    """The judged steps of all healthy runs, end to end."""

    signals: Signals
    steps: Stretch
    runs: Ints
    """The run of each step."""
    fresh: Bools
    """The steps that follow a break."""
    mixing: Floats
    deviations: Floats
    independent: bool = False
    """The steps are independent draws, which show nothing but the one-step residuals."""

    def without(self, part: slice) -> "Healthy":
        """The same, less some of the steps."""
        fresh = self.fresh.copy()
        fresh[part.stop : part.stop + 1] = True
        steps = Stretch(*(np.delete(values, part, axis=-1) for values in self.steps))
        runs = np.delete(self.runs, part)
        return replace(self, steps=steps, runs=runs, fresh=np.delete(fresh, part))

    @property
    def starts(self) -> Ints:
        """Where each run begins."""
        return np.flatnonzero(np.diff(self.runs, prepend=-1))

    def edges(self) -> Ints:
        """Of the blocks that are left out of the fit in turn."""
        count = len(self.runs)
        even, ends = np.linspace(0, count, _BLOCKS + 1).astype(int), np.append(self.starts, count)
        nearest = ends[abs(ends - even[:, None]).argmin(axis=1)]
        return np.unique(np.where(abs(nearest - even) < 0.75 * count / _BLOCKS, nearest, even))

    def frames(self, model: Model) -> Iterator[tuple[slice, int, Frames]]:
        """Pieces that cross no break and no edge, each with the age of the filters before it."""
        width, framer = len(self.signals.names), model.framer()
        size = EPISODE_STEPS[1] * (1 + _CHUNK_VALUES // EPISODE_STEPS[1] // width)
        cuts = [self.edges(), np.flatnonzero(self.fresh), np.arange(0, len(self.runs), size)]
        for first, stop in pairwise(np.unique(np.concatenate(cuts)).tolist()):
            framer.jumps.broken = self.fresh[first]
            if self.runs[first] != self.runs[first - 1]:
                framer = model.framer()
            framer.jumps.contrast = 1.5  # what is nearly a jump counts towards the worst
            frames = framer.take(self.steps.cut(slice(first, stop)))
            frames.widening[:] = self.steps.widening[first:stop]  # the log's own pace is usual
            yield slice(first, stop), framer.age - (stop - first), frames

    @property
    def stride(self) -> int:
        """Taking every so many steps bounds the memory of a sample."""
        return 1 + len(self.runs) // _MOST_SAMPLES

    def sample(self, model: Model, read: Callable[[Frames], Floats]) -> list[Floats]:
        """For each block, a sample of what `read` gives, smoothed as the fastest mean does."""
        gain, stride, kept, last = 1 / model.scales[1], self.stride, [], np.zeros(0)
        for part, age, frames in self.frames(model):
            values = read(frames)
            means = smoothed(values, 1 - gain, gain, last if age else values[:, 0])
            last = means[:, -1]
            kept.append(means[:, -part.start % stride :: stride].copy())
        return np.split(np.hstack(kept), -(-self.edges()[1:-1] // stride), axis=1)
