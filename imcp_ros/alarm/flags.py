"""What an alarm is given and what it answers, whichever version of the file it comes from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from imcp_ros.arrays import Bools, Floats
from imcp_ros.signals.names import is_joint_position, is_velocity
from imcp_ros.signals.space import Space

MEMORY = 256
"""The most steps that an explanation looks back over."""
OUT_OF_RANGE, NEW_WAY = "is outside the calibrated range", "is driven in a new way"
NOTICE_STEPS = 100
"""A notice stays for this many judged steps after its last sign."""


class Flags(NamedTuple):
    """The alarm's state, which most steps share with the step before."""

    fault: bool = False
    suspects: tuple[str, ...] = ()
    onset: float | None = None
    notice: str | None = None
    change: bool = False
    reason: str | None = None


QUIET = Flags()


def unexplained_fault(suspects: tuple[str, ...], onset: float, notice: str | None) -> Flags:
    """The flags of a fault of which only the suspects are known."""
    reason = f"{', '.join(suspects)} left the calibrated behaviour"
    return Flags(True, suspects, onset, notice, reason=reason)


@dataclass(frozen=True)
class Signals:
    """What is watched."""

    names: tuple[str, ...]
    """The channels, and then the inputs."""
    space: Space
    period: float

    @property
    def channels(self) -> int:
        """How many of the names are channels."""
        return self.space.size

    @property
    def resting(self) -> Bools:
        """The signals whose motion is zero at rest."""
        relative = self.space.relative
        return np.array([n in relative or is_velocity(name) for n, name in enumerate(self.names)])

    @cached_property
    def joints(self) -> list[int]:
        """The signals that are a joint's position, or a command of one. An arm has some."""
        in_poses = {c for pose in self.space.poses for c in (*pose.position, *pose.angles)}
        names = enumerate(self.names)
        return [n for n, name in names if is_joint_position(name) and n not in in_poses]

    @property
    def per_second(self) -> Floats:
        """From each signal's motion to what the owner reads: a position's is per second."""
        return np.where(np.isin(range(len(self.names)), self.space.relative), 1 / self.period, 1.0)

    def notice(self, index: int, what: str) -> str:
        """The sentence for a signal that is used as the calibration did not show."""
        name = f"{'the motion of ' * (index in self.space.relative)}{self.names[index]}"
        return f"{name} {what}, so the guarantee does not apply"


class Stretch(NamedTuple):
    """Judged steps that follow each other without a break, one in each column."""

    t: Floats
    states: Floats
    rows: Floats
    """Each step's motion, and the inputs that acted on it."""
    innovations: Floats
    """The alarm's `mixing` of the scaled one-step residuals."""
    ratios: Floats
    """The conformal score over its quantile."""
    intervals: Floats
    """How many periods each step lasted."""
    widening: Floats
    """The factor on the quantile, which is above 1 after irregular steps."""
    silence: Floats
    """Seconds since each input was sent."""
    windows: Floats
    """Only version 1 reads them."""

    def cut(self, part: slice) -> "Stretch":
        """Some of the steps."""
        return Stretch(*(values[..., part] for values in self))


class Step(Protocol):
    """One step of a `Stretch`, as a monitor follows it."""

    state: Any
    motion: list[float]
    window: Any
    interval: float
    widening: float


class Watch(Protocol):
    """An alarm at work on single steps."""

    flags: Flags
    latched: bool
    """While this is set, a fault does not clear."""

    def restart(self) -> None:
        """The next step does not follow the last one. The evidence so far is kept."""

    def reset(self) -> None:
        """Clear the flags, and forget the evidence."""

    def forget(self) -> None:
        """Forget the evidence alone."""

    def step(self, t: float, track: Step, ratio: float, silence: Sequence[float] | None) -> None:
        """Take one judged step, whose innovations are in the array that the watch was made with."""

    def expected(self, window: Floats) -> Floats:
        """The motion that was expected of the last `step`, whose window this is."""
