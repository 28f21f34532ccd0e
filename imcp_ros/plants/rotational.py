"""The paper's benchmark: a steady rotation that kicks a stable scalar in one narrow sector."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from imcp_ros.arrays import Floats
from imcp_ros.plants.plant import Effects, lagged

_TURN = 2**64
_UNIFORM_TERMS = 100


class _Memory(NamedTuple):
    phase: int
    """In 2^-64 of a turn. Integers wrap exactly, so rounding does not grow along a run."""
    z: float
    stray: complex
    """How far a bias has pushed (x, y) off the unit circle."""


@dataclass(frozen=True)
class Rotational:
    """theta' = theta + omega, z' = rho z + noise + shock(theta), seen as (cos, sin, z)."""

    rho: float = 0.95
    noise: float = 0.02
    omega: float = math.pi * (math.sqrt(5) - 1)
    amplitude: float = 3.0
    beta: float = 0.022

    name: ClassVar[str] = "rotational"
    period: ClassVar[float] = 0.02
    states: ClassVar[tuple[str, ...]] = ("/state/point/x", "/state/point/y", "/state/point/z")
    inputs: ClassVar[tuple[str, ...]] = ()
    topics: ClassVar[Mapping[str, str]] = {"/state": "geometry_msgs/msg/PointStamped"}
    angles: ClassVar[tuple[int, ...]] = ()
    noiseless: ClassVar[tuple[int, ...]] = (0, 1)
    wheeled: ClassVar[bool] = False
    ranges: ClassVar[Mapping[str, tuple[float, float]]] = {
        "rho": (-1, 1),
        "noise": (0, 1000),
        "omega": (-2 * math.pi, 2 * math.pi),
        "amplitude": (-1000, 1000),
        "beta": (0, 1),
    }

    @property
    def linear(self) -> Floats:
        """The matrix of the dynamics without the shock."""
        cos, sin = math.cos(self.omega), math.sin(self.omega)
        return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, self.rho]])

    def invariant(self, n: int, rng: np.random.Generator) -> Floats:
        """(n, 3): independent draws from the invariant measure.

        The phase is uniform, and z is the discounted sum of all earlier shocks, which the phase
        fixes, and of all earlier noise. The noise older than 100 steps, 0.004% of the noise's
        variance, is drawn as one Gaussian term.
        """
        turns = rng.random(n)
        z = self._past_shocks(turns)
        for age in range(_UNIFORM_TERMS):
            z += rng.uniform(-self.noise, self.noise, n) * self.rho**age
        deviation = self.noise / math.sqrt(3 * (1 - self.rho**2))
        z += rng.standard_normal(n) * deviation * self.rho**_UNIFORM_TERMS
        return embed(2 * math.pi * turns, z)

    def advance(self, states: Floats, rng: np.random.Generator) -> Floats:
        """One successor for each row of `states`."""
        turns = np.arctan2(states[:, 1], states[:, 0]) / (2 * math.pi) % 1
        following: Floats = states @ self.linear.T
        following[:, 2] += self._shock(turns) + rng.uniform(-self.noise, self.noise, len(states))
        return following

    def run_from(self, theta: float, z: float, steps: int, rng: np.random.Generator) -> Floats:
        """(steps + 1, 3): a healthy run from a chosen state."""
        memory = _Memory(_phase(theta), z, 0j)
        states, _ = self.roll(memory, np.empty((steps, 0)), Effects.healthy(3), rng)
        return np.vstack([[math.cos(theta), math.sin(theta), z], states])

    def start(self, rng: np.random.Generator) -> _Memory:
        x, y, z = self.invariant(1, rng)[0]
        return _Memory(_phase(math.atan2(y, x)), z, 0j)

    def roll(
        self, memory: _Memory, commands: Floats, effects: Effects, rng: np.random.Generator
    ) -> tuple[Floats, _Memory]:
        n = len(commands)
        phases = np.arange(n + 1, dtype=np.uint64) * np.uint64(_phase(self.omega))
        phases += np.uint64(memory.phase)
        turns = phases.astype(np.float64) / float(_TURN)
        noise = rng.uniform(-1, 1, n) * (self.noise * effects.noise[2])
        z = lagged(self.rho, self._shock(turns[:-1]) + noise + effects.bias[2], memory.z)
        states = embed(2 * math.pi * turns[1:], z)
        stray, push = memory.stray, complex(effects.bias[0], effects.bias[1])
        if stray or push:
            turn = complex(math.cos(self.omega), math.sin(self.omega))
            strays = lagged(turn, np.full(n, push), stray)
            states[:, 0] += strays.real
            states[:, 1] += strays.imag
            stray = strays[-1]
        return states, _Memory(int(phases[-1]), z[-1], stray)

    def _shock(self, turns: Floats) -> Floats:
        return np.where(turns < self.beta, self.amplitude, 0.0)

    def _past_shocks(self, turns: Floats) -> Floats:
        """What earlier shocks have left in z: a step function of the phase."""
        ages = np.arange(1000)  # 0.95^1000 is far below the rounding of z
        weights = self.amplitude * self.rho**ages
        opens = (ages + 1) * self.omega / (2 * math.pi) % 1
        closes = opens + self.beta
        edges = np.concatenate([opens, closes % 1])
        order = np.argsort(edges)
        jumps = np.concatenate([weights, -weights])[order]
        levels = np.cumsum(np.concatenate([[weights[closes >= 1].sum()], jumps]))
        left: Floats = levels[np.searchsorted(edges[order], turns, side="right")]
        return left


def embed(theta: Floats, z: Floats) -> Floats:
    """The states that have these angles and heights."""
    return np.column_stack([np.cos(theta), np.sin(theta), z])


def _phase(angle: float) -> int:
    return int(angle / (2 * math.pi) % 1 * _TURN) % _TURN
