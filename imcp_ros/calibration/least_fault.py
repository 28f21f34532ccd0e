"""`--least-fault [SIGNAL=]SIZE`: the smallest deviation that the owner calls a fault."""

import math
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from imcp_ros.errors import ImcpError
from imcp_ros.signals.names import is_effort, nearest


class Size(NamedTuple):
    """In the signal's units, or in percent of its working range."""

    amount: float
    percent: bool


def _size(text: str, word: str) -> Size:
    if text.strip().lower() == "off":
        return Size(math.inf, False)
    try:
        amount = float(text.strip().removesuffix("%"))
    except ValueError:
        amount = math.nan
    if not 0 < amount < math.inf:
        raise ImcpError(
            f"--least-fault {word}: the size must be a number above 0, in the signal's units or "
            "as a percentage of its range, as in 20% or /odom/twist/twist/linear/x=0.05, or off."
        )
    return Size(amount, text.strip().endswith("%"))


def _matching(signal: str, channels: Sequence[str]) -> list[int]:
    """A whole name, the start or the end of names, or a glob."""
    stem = signal.strip("/").replace("[", "[[]")
    for patterns in ([stem], [f"{stem}/*", f"{stem}[[]*"], [signal.strip("/")], [f"*/{stem}"]):
        found = [
            index
            for index, name in enumerate(channels)
            if any(fnmatchcase(name.strip("/"), pattern) for pattern in patterns)
        ]
        if found:
            return found
    raise ImcpError(
        f"--least-fault names '{signal}', which is no channel of the state. "
        f"{nearest(signal, channels)}"
    )


def least_faults(words: Sequence[str], names: Sequence[str], channels: int) -> dict[int, Size]:
    """The size for each signal that has one. A size with a signal wins over one without."""
    judged = [n for n, name in enumerate(names) if n < channels or is_effort(name)]
    sizes: dict[int, Size] = {}
    for word in sorted(words, key=lambda word: "=" in word):
        signal, named, text = word.rpartition("=")
        chosen = _matching(signal.strip(), [names[n] for n in judged]) if named else None
        sizes |= dict.fromkeys(
            judged if chosen is None else (judged[n] for n in chosen), _size(text, word)
        )
    return sizes
