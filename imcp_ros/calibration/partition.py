"""Which samples fit the model, and which calibrate it."""

from dataclasses import dataclass

import numpy as np

from imcp_ros.arrays import Bools, Floats, Ints
from imcp_ros.calibration.options import Options
from imcp_ros.conformal.dependence import CALIBRATION, FITTING, split, thinned
from imcp_ros.conformal.quantile import samples_needed
from imcp_ros.conformal.window import Layout
from imcp_ros.errors import ImcpError
from imcp_ros.monitor.samples import Samples
from imcp_ros.predictors.linear import spikes
from imcp_ros.signals.space import Space

_FEWEST_FITTING = 12
"""Samples: a few for each fold of the cross-validation."""
_LONE_GLITCHES = 2
"""So many glitches in all the logs are accidents, and more are a habit."""


def at_most(indices: Ints, count: int) -> Ints:
    """Evenly spread, but off any fixed stride, which could miss a phase of a periodic plant."""
    if len(indices) <= count:
        return indices
    return np.sort(np.random.default_rng(0).choice(indices, count, replace=False))


@dataclass(frozen=True)
class Partition:
    """A role for each sample. A step or a path has the role of the samples that it predicts."""

    samples: Samples
    known: Ints
    roles: Ints
    options: Options
    independent: bool
    fits: bool
    """False where the user gives the model and the score, so that all samples calibrate."""
    glitches: Ints
    """How many glitches come before each sample."""
    glitchy: Bools
    """The channels that have them."""

    @property
    def lone_glitches(self) -> int:
        """So few say nothing of their rate, yet each spoils many paths of a short log."""
        count = int(self.glitches[-1])
        return count if count <= _LONE_GLITCHES else 0

    def fitting_steps(self, layout: Layout) -> Ints:
        """As many of the fitting samples as help."""
        most = int(np.clip(1_000_000 // layout.size, 4000, 20_000))
        return at_most(self.clean(self.steps(FITTING, layout.depth), layout.depth, 0), most)

    def glitched(self, indices: Ints, before: int, after: int) -> Bools:
        """Which have a glitch near."""
        stops = self.samples.path_ends(indices, after) + 1
        near: Bools = self.glitches[stops] != self.glitches[np.maximum(indices - before, 0)]
        return near

    def clean(self, indices: Ints, before: int, after: int) -> Ints:
        """Those with no glitch near, unless few are."""
        clean = ~self.glitched(indices, before, after)
        return np.compress(clean, indices) if 2 * clean.sum() > len(indices) else indices

    def steps(self, role: int | None, depth: int) -> Ints:
        """The samples of a role, or of any, that have a history of `depth` rows."""
        whole = self.known == depth + 1 if self.independent else self.known > depth
        if role is None:
            return np.flatnonzero(whole)
        return np.flatnonzero(whole & (self.roles == (role if self.fits else CALIBRATION)))

    def paths(self, role: int | None, depth: int) -> Ints:
        """The samples from which a whole path of a role, or of any, starts."""
        origins = self.samples.paths(self.steps(role, depth) - 1, self.options.horizon)
        foreign = np.cumsum((self.roles != role) & (role is not None))
        ends = self.samples.path_ends(origins, self.options.horizon)
        return np.compress(foreign[ends] == foreign[origins], origins)

    def followed(self, space: Space, origins: Ints) -> Floats:
        """(channels, horizon, paths): the motion from each of `origins`."""
        later = self.samples.later(space, origins, self.options.horizon)
        return space.motion(self.samples.states[:, origins][:, None], later)

    def thin(self, indices: Ints) -> Ints:
        """The calibration samples that thinning leaves."""
        return thinned(indices, self.options.thin, np.random.default_rng(self.options.seed))

    def require(self, depth: int, period: float) -> None:
        """Refuse data that is too short for the quantile or for the fit."""
        options = self.options
        needed = samples_needed(options.alpha, options.confidence)
        found = len(self.thin(self.steps(CALIBRATION, depth)))
        if found >= needed and (
            not self.fits or len(self.steps(FITTING, depth)) >= _FEWEST_FITTING
        ):
            return
        asked = f"alpha {options.alpha:g}"
        asked += f" at confidence {options.confidence:g}" if options.confidence else ""
        total = needed * options.thin
        total += (
            max(total, 2 * _FEWEST_FITTING) + 2 * depth
            if self.fits
            else depth * (not self.independent)
        )
        amount = f"{total} draws" if self.independent else f"{total} steps ({total * period:.3g} s)"
        problem = f"{found} calibration samples are too few: {asked} needs at least {needed}"
        if found >= needed:
            problem = f"Too few samples are left to fit on, beside the {needed} that {asked} needs"
        raise ImcpError(f"{problem}. Give about {amount} or more, or raise alpha.")


def partition(samples: Samples, space: Space, options: Options, independent: bool) -> Partition:
    """Split a log into blocks, and independent paths into halves."""
    count = len(samples.age)
    fits = options.model is None or options.score != "euclidean" or options.tube == "joint"
    if not fits:
        roles = np.full(count, CALIBRATION)
    elif independent:
        draw = np.cumsum(samples.age == 0)
        roles = np.where(2 * draw <= draw[-1], FITTING, CALIBRATION)
    else:
        needed = samples_needed(options.alpha, options.confidence) * options.thin
        roles = split(count, needed, options.horizon)
    known, found = samples.known(space), np.zeros((space.size, count + 1), bool)
    if not independent and options.recipe != "paper":
        found[:, 1:][:, known > 0] = spikes(samples.motions(space)[:, known > 0])
    glitches, glitchy = np.cumsum(found.any(axis=0), dtype=np.intp), found.sum(axis=1) > 0
    return Partition(samples, known, roles, options, independent, fits, glitches, glitchy)
