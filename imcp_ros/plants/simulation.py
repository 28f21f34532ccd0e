"""Running a plant with faults: a whole run at once, or a step at a time for the node."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from imcp_ros.arrays import Bools, Floats
from imcp_ros.errors import ImcpError
from imcp_ros.plants.catalog import plant_named
from imcp_ros.plants.driver import Driver
from imcp_ros.plants.faults import Fault, parse_fault, targets
from imcp_ros.plants.plant import Effects, Plant

_BLOCK = 2**15


@dataclass(frozen=True)
class Run:
    """The samples that were delivered. Row k of `inputs` acts from state k to the next step."""

    t: Floats
    states: Floats
    inputs: Floats | None


class Block(NamedTuple):
    """Consecutive steps, those lost to a dropout among them."""

    t: Floats
    states: Floats
    inputs: Floats
    """It has no columns for a plant without inputs."""
    delivered: Bools


class Sample(NamedTuple):
    """One step."""

    t: float
    state: Floats | None
    """None when the message is lost."""
    input: Floats | None
    """The command that acts from this step to the next. None for a plant without inputs."""


class _Scheduled(NamedTuple):
    fault: Fault
    targets: list[int]
    first: float
    stop: float
    """The step after the last faulty one."""


class Simulator:
    """A running plant. The seed alone fixes the healthy run, however it is cut into calls."""

    def __init__(self, name: str, seed: int = 0, faults: Iterable[Fault | str] = ()) -> None:
        if seed < 0:
            raise ImcpError(f"The seed must be 0 or more, not {seed}.")
        self.plant = plant_named(name)
        streams = [np.random.default_rng(s) for s in np.random.SeedSequence(seed).spawn(4)]
        self._process_rng, driver_rng, self._sensor_rng, self._dropout_rng = streams
        self._driver = Driver(driver_rng)
        self._memory = self.plant.start(self._process_rng)
        self._step = 0
        self._last_reading: Floats | None = None
        self.set_faults(faults)

    def set_faults(self, faults: Iterable[Fault | str]) -> None:
        """Replace the faults. Their times count from the next step. A refusal changes nothing."""
        parsed = [parse_fault(fault) if isinstance(fault, str) else fault for fault in faults]
        self._schedule = [
            _Scheduled(f, targets(f, self.plant), self._step_at(f.start), self._step_at(f.end))
            for f in parsed
        ]

    def step(self, command: Sequence[float] | None = None) -> Sample:
        """The next sample. `command` acts from it to the one after; None asks the driver."""
        commands = None if command is None else np.array([command], dtype=float)
        if commands is not None and (
            commands.shape != (1, len(self.plant.inputs)) or not np.isfinite(commands).all()
        ):
            raise ImcpError(
                f"A command for {self.plant.name} is {len(self.plant.inputs)} finite numbers, "
                f"not {command}."
            )
        block = self._advance(1, commands)
        state = block.states[0] if block.delivered[0] else None
        return Sample(float(block.t[0]), state, block.inputs[0] if self.plant.inputs else None)

    def blocks(self, steps: int) -> Iterator[Block]:
        """The next `steps` steps under the driver, in pieces of bounded size."""
        stop = self._step + steps
        while self._step < stop:
            edges = [k for s in self._schedule for k in (s.first, s.stop) if k > self._step]
            yield self._advance(int(min(stop, self._step + _BLOCK, *edges)) - self._step)

    def _step_at(self, seconds: float) -> float:
        steps = round(seconds / self.plant.period, 6)
        return self._step + math.ceil(steps) if math.isfinite(steps) else math.inf

    def _advance(self, n: int, commands: Floats | None = None) -> Block:
        """`n` steps, during which no fault starts or ends."""
        if commands is None:
            commands = self._driver.commands(n) if self.plant.inputs else np.empty((n, 0))
        active = [s for s in self._schedule if s.first <= self._step < s.stop]
        plant, effects = _faulty(self.plant, active)
        states, self._memory = plant.roll(self._memory, commands, effects, self._process_rng)
        steps = self._step + np.arange(n, dtype=np.float64)
        self._misread(states, steps, active)
        delivered = self._drop(states, active)
        self._step += n
        return Block(steps * plant.period, states, commands, delivered)

    def _misread(self, states: Floats, steps: Floats, active: list[_Scheduled]) -> None:
        """Turn true states into the sensors' readings, in place."""
        variance = np.zeros(states.shape[1])
        for fault, channels, first, _ in active:
            value = fault.value or 0.0
            if fault.kind == "offset":
                states[:, channels] += value
            elif fault.kind == "drift":
                states[:, channels] += value * self.plant.period * (steps[:, None] - first)
            elif fault.kind == "sensor_noise":
                variance[channels] += value**2
        if variance.any():
            states += self._sensor_rng.standard_normal(states.shape) * np.sqrt(variance)
        for angle in self.plant.angles:
            states[:, angle] = (states[:, angle] + math.pi) % (2 * math.pi) - math.pi
        held = states[0].copy() if self._last_reading is None else self._last_reading
        for fault, channels, _, _ in active:
            if fault.kind == "frozen":
                states[:, channels] = held[channels]
        self._last_reading = states[-1].copy()

    def _drop(self, states: Floats, active: list[_Scheduled]) -> Bools:
        """Which messages arrive. A channel that drops out alone becomes NaN, in place."""
        delivered = np.ones(len(states), dtype=bool)
        dropouts = [s for s in active if s.fault.kind == "dropout"]
        draws = self._dropout_rng.random((len(states), len(dropouts)))
        for (fault, channels, _, _), draw in zip(dropouts, draws.T, strict=True):
            lost = draw < (1.0 if fault.value is None else fault.value)
            if fault.target is None:
                delivered &= ~lost
            else:
                states[lost, channels[0]] = np.nan
        return delivered


def _faulty(plant: Plant, active: list[_Scheduled]) -> tuple[Plant, Effects]:
    """The plant's parameters, and the effects on its dynamics, under these faults."""
    effects = Effects.healthy(len(plant.states))
    for fault, where, _, _ in active:
        value = fault.value or 0.0
        if fault.kind == "parameter":
            plant = replace(plant, **{str(fault.target): value})
        elif fault.kind == "bias":
            effects.bias[where] += value
        elif fault.kind == "noise":
            effects.noise[where] *= value
        elif fault.kind == "slip":
            effects.slip[where] += value
        elif fault.kind == "stall":
            effects.drive[where] = 0
        elif fault.kind == "encoder":
            effects.encoder[where] *= value
    return plant, effects


def simulate(name: str, steps: int, seed: int = 0, faults: Iterable[Fault | str] = ()) -> Run:
    """A run of `steps` steps from time 0, less the samples that a dropout loses."""
    if steps < 1:
        raise ImcpError(f"A run needs at least 1 step, not {steps}.")
    simulator = Simulator(name, seed, faults)
    plant = simulator.plant
    t = np.empty(steps)
    states, inputs = np.empty((steps, len(plant.states))), np.empty((steps, len(plant.inputs)))
    count = 0
    for block in simulator.blocks(steps):
        kept = slice(None) if block.delivered.all() else block.delivered
        rows = slice(count, count + int(block.delivered.sum()))
        t[rows], states[rows], inputs[rows] = block.t[kept], block.states[kept], block.inputs[kept]
        count = rows.stop
    return Run(t[:count], states[:count], inputs[:count] if plant.inputs else None)
