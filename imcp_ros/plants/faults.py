"""Faults of a simulated plant, and the text that describes them."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from imcp_ros.errors import ImcpError
from imcp_ros.plants.plant import WHEELS, Plant

SYNTAX = "KIND[:TARGET][=VALUE][@START[..END]]"
_PATTERN = re.compile(r"([\w-]+)(?::([^=@:]+))?(?:=([^=@]+))?(?:@([^@]+?)(?:\.\.([^@]+))?)?")
_LARGEST = 1e6


class _Kind(NamedTuple):
    example: str
    value: str | None
    """What the value means, or None for a kind that takes none."""
    low: float = -_LARGEST
    high: float = _LARGEST
    needs_target: bool = True


KINDS = {
    "bias": _Kind("bias:z=0.05", "the amount added to the state at every step"),
    "noise": _Kind("noise:z=2", "the factor on the channel's own noise", 0),
    "offset": _Kind("offset:z=0.5", "the amount added to the reading"),
    "drift": _Kind("drift:z=0.1", "the growth of the reading's error in a second"),
    "sensor_noise": _Kind("sensor_noise:x=0.01", "the deviation of the added noise", 0),
    "frozen": _Kind("frozen:z", None, needs_target=False),
    "dropout": _Kind("dropout=0.2", "the share of samples lost", 0, 1, needs_target=False),
    "parameter": _Kind("parameter:rho=0.8", "the parameter's new value"),
    "slip": _Kind("slip:left=0.3", "the share by which the wheel spins too fast", 0),
    "stall": _Kind("stall:left", None),
    "encoder": _Kind("encoder:right=1.2", "the factor on the wheel's measured speed"),
}
WHEEL_KINDS = ("slip", "stall", "encoder")


@dataclass(frozen=True)
class Fault:
    """Acts on the samples from `start` up to, and not including, `end`, both in seconds."""

    kind: str
    target: str | None = None
    value: float | None = None
    start: float = 0.0
    end: float = math.inf

    def __post_init__(self) -> None:
        kind = KINDS.get(self.kind)
        if kind is None:
            raise ImcpError(f"There is no fault '{self.kind}'. Choose one of: {', '.join(KINDS)}.")
        if kind.needs_target and self.target is None:
            raise ImcpError(f"The fault '{self}' needs a target, as in {kind.example}.")
        if kind.value is None and self.value is not None:
            raise ImcpError(f"The fault '{self}' takes no value. Write it as in {kind.example}.")
        if kind.value and self.value is None and self.kind != "dropout":
            raise ImcpError(
                f"The fault '{self}' needs a value: {kind.value}, as in {kind.example}."
            )
        if self.value is not None and not kind.low <= self.value <= kind.high:
            raise ImcpError(
                f"In the fault '{self}', {kind.value} must be from {kind.low:g} to {kind.high:g}."
            )
        if not 0 <= self.start < self.end:
            raise ImcpError(
                f"The fault '{self}' must start at 0 s or later, and end after it starts, as in "
                f"{kind.example}@10..20."
            )

    def __str__(self) -> str:
        text = self.kind + (f":{self.target}" if self.target else "")
        text += "" if self.value is None else f"={self.value:.12g}"
        if self.end != math.inf:
            return f"{text}@{self.start:.12g}..{self.end:.12g}"
        return f"{text}@{self.start:.12g}" if self.start else text


def parse_fault(text: str) -> Fault:
    """Read one fault, such as `bias:z=0.05@10..20`."""
    unreadable = ImcpError(
        f"Cannot read the fault '{text}'. Write {SYNTAX}, with times in seconds, as in "
        f"bias:z=0.05@10..20. The kinds are: {', '.join(KINDS)}."
    )
    match = _PATTERN.fullmatch(text.strip())
    if match is None:
        raise unreadable
    kind, target, value, start, end = match.groups()
    try:
        numbers = float(value) if value else None, float(start or 0), float(end or "inf")
    except ValueError:
        raise unreadable from None
    return Fault(kind.lower().replace("-", "_"), target, *numbers)


def parse_faults(text: str) -> tuple[Fault, ...]:
    """Read faults that are separated by spaces or commas. An empty text, or `none`, has none."""
    words = text.replace(",", " ").split()
    return () if words == ["none"] else tuple(parse_fault(word) for word in words)


def targets(fault: Fault, plant: Plant) -> list[int]:
    """The channels or wheels that the fault acts on. Refuses a fault that the plant cannot have."""
    if fault.kind == "parameter":
        _check_parameter(fault, plant)
        return []
    if fault.kind in WHEEL_KINDS:
        return _wheels(fault, plant)
    if fault.target is None:
        return list(range(len(plant.states)))
    channel = _channel(fault.target, plant)
    if fault.kind == "noise" and channel in plant.noiseless:
        raise ImcpError(
            f"{plant.states[channel]} has no noise for '{fault}' to multiply. Add some, with "
            f"its standard deviation: sensor_noise:{fault.target}=0.01."
        )
    return [channel]


def _check_parameter(fault: Fault, plant: Plant) -> None:
    if fault.target not in plant.ranges:
        raise ImcpError(
            f"{plant.name} has no parameter '{fault.target}'. "
            f"Choose one of: {', '.join(plant.ranges)}."
        )
    low, high = plant.ranges[str(fault.target)]
    if fault.value is None or not low <= fault.value <= high:
        raise ImcpError(f"In the fault '{fault}', {fault.target} must be from {low:g} to {high:g}.")


def _wheels(fault: Fault, plant: Plant) -> list[int]:
    if not plant.wheeled:
        kinds = ", ".join(kind for kind in KINDS if kind not in WHEEL_KINDS)
        raise ImcpError(f"{plant.name} has no wheels for '{fault}'. Its faults are: {kinds}.")
    wheels = [k for k, wheel in enumerate(WHEELS) if fault.target in (wheel, "both")]
    if not wheels:
        raise ImcpError(f"There is no wheel '{fault.target}'. Choose left, right or both.")
    return wheels


def _channel(name: str, plant: Plant) -> int:
    suffix = "/" + name.removeprefix("/")
    found = [k for k, state in enumerate(plant.states) if state.endswith(suffix)]
    if len(found) == 1:
        return found[0]
    if found:
        meanings = " or ".join(plant.states[k] for k in found)
        raise ImcpError(f"The channel '{name}' could be {meanings}. Give more of its name.")
    raise ImcpError(
        f"{plant.name} has no channel '{name}'. Give one of these, or the end of it: "
        f"{', '.join(plant.states)}."
    )
