"""What every log offers, whatever its format."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from importlib import import_module
from itertools import takewhile
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from imcp_ros import limits
from imcp_ros.arrays import Floats
from imcp_ros.errors import ImcpError
from imcp_ros.signals.names import nearest
from imcp_ros.signals.records import Records, Topic, signal_name
from imcp_ros.signals.validity import validity_of

Progress: TypeAlias = Callable[[int, int], None]
"""Called with the bytes done and their total. It starts again with each pass over the log."""
Advance: TypeAlias = Callable[[float], None]
"""Called with the share of one file that is done."""
RESTART = 0.1
"""Seconds. Time that runs back further has started again, and is not merely out of order."""


def seconds(ticks: NDArray[np.int64], per_second: int = 10**9) -> Floats:
    """Whole ticks as seconds, rounded exactly as a header stamp is."""
    whole, rest = np.divmod(ticks, per_second)
    return np.asarray(whole + rest * (10**9 // per_second) * 1e-9, dtype=np.float64)


def elapsed(times: Floats) -> float:
    """The seconds that these times cover. Where they start again, as episodes do, all count."""
    parts = np.split(times, np.flatnonzero(np.diff(times) < -RESTART) + 1)
    return sum(float(np.ptp(part)) for part in parts)


def extent(series: Sequence[Floats]) -> tuple[float, float]:
    """The start and the end of a log whose topics have these times.

    Where topics stamp themselves, some keep zero, another clock, or the time of a message from
    long before the log. So a topic counts if it runs beside the busiest, from its second time on.
    """
    distinct = [np.unique(times) for times in series]
    busiest = max(distinct, key=len)
    live = [t for t in distinct if len(t) > 2 and t[0] <= busiest[-1] and t[-1] >= busiest[0]]
    if not live or len(series) == 1:
        return float(min(t[0] for t in distinct)), float(max(t[-1] for t in distinct))
    second, step = min(t[1] for t in live), max(1.0, 2 * float(np.median(np.diff(busiest))))
    start = min([second, *(t[0] for t in distinct if t[0] >= second - step)])
    return float(start), float(max(t[-1] for t in live))


def optional_library(module: str, path: Path, otherwise: str) -> Any:
    """The module that reads a file, or an error that says what to install or to do `otherwise`."""
    package = module.partition(".")[0]
    try:
        return import_module(module)
    except ImportError as error:
        raise ImcpError(
            f"Reading {path} needs {package} ({error}). "
            f"Run `pip install {package}`, or {otherwise}."
        ) from None


class Log(ABC):
    """One run of a robot. Notes and warnings are whole sentences that name their file."""

    def __init__(self, path: Path, files: Sequence[Path], progress: Progress | None) -> None:
        self.path = path
        self.notes: list[str] = []
        """What was found or assumed, such as the unit of time."""
        self.warnings: list[str] = []
        """What was left out. Reading may add to them."""
        self.remap: Sequence[tuple[str, str]] = ()
        """The user's FROM:=TO rules, which `find_signals` applies."""
        self._aliases: dict[str, dict[str, str]] = {}
        self._mixed_frames: dict[str, tuple[str, ...]] = {}
        self._shown: dict[str, str] = {}
        self._sizes = {file: file.stat().st_size for file in files}
        self._progress = progress

    @property
    @abstractmethod
    def format(self) -> str:
        """The kind of log, in words."""

    @property
    @abstractmethod
    def span(self) -> tuple[float, float]:
        """The arrival of the earliest message and of the latest."""

    @property
    def duration(self) -> float:
        """In seconds."""
        return round(self.span[1] - self.span[0], 6)

    @abstractmethod
    def _describe(self) -> list[Topic]:
        """Every topic, including those that cannot be read, under its recorded name."""

    @abstractmethod
    def _read(self, wanted: dict[str, list[str]]) -> list[Records]:
        """Read fields that are known to exist, given by topic."""

    @cached_property
    def _recorded(self) -> list[Topic]:
        return self._describe()

    def topics(self) -> list[Topic]:
        """Every topic, including those that cannot be read."""
        return [shown for shown, _ in self._both()] if self._shown else self._recorded

    def rename(self, names: Mapping[str, str]) -> None:
        """Show topics, or a plain table's columns, under new names. Each hides its namesake."""
        recorded = {self.recorded_name(old): new for old, new in names.items()}
        kept = {old: new for old, new in self._shown.items() if new not in recorded.values()}
        self._shown = kept | recorded

    def recorded_name(self, name: str) -> str:
        """A topic's name in the file."""
        return next((old for old, new in self._shown.items() if new == name), name)

    def aliases(self) -> dict[str, dict[str, str]]:
        """By topic, the fields that count an array's elements, each with the one that names it."""
        return {shown.name: self._aliases.get(topic.name, {}) for shown, topic in self._both()}

    def mixed_frames(self, topic: str) -> tuple[str, ...]:
        """The frames that took turns on a topic that has been read."""
        return self._mixed_frames.get(self.recorded_name(topic), ())

    def read(self, signals: Iterable[str]) -> list[Records]:
        """The records of each topic that the signals belong to, in the order first named."""
        owners = {}
        for shown, topic in self._both():
            aliases = tuple(self._aliases.get(topic.name, ()))
            for name, field in zip(shown.fields + aliases, topic.fields + aliases, strict=True):
                owners[signal_name(shown.name, name)] = topic, field
        wanted: dict[str, dict[str, str]] = {}
        size = 0
        for signal in dict.fromkeys(signals):
            if signal not in owners:
                raise ImcpError(self._absent(signal, owners))
            topic, field = owners[signal]
            wanted.setdefault(topic.name, {})[signal] = field
            size += topic.count
        if size > limits.MAX_SELECTED_VALUES:
            raise ImcpError(
                f"{self.path}: the selected signals hold {size:,} values, and the limit is "
                f"{limits.MAX_SELECTED_VALUES:,}. Select fewer signals, or split the log."
            )
        fields = {topic: list(own.values()) for topic, own in wanted.items()}
        return [
            replace(part, topic=self._shown.get(topic, topic), signals=tuple(wanted[topic]))
            for topic, part in zip(wanted, self._read_valid(fields) if wanted else (), strict=True)
        ]

    def _read_valid(self, wanted: dict[str, list[str]]) -> Iterator[Records]:
        """`_read`, with NaN for what a row marks as invalid, as a bag's reader has it."""
        untyped = {t.name: set(t.fields) for t in self._recorded if not t.type}
        checks = {
            topic: [validity_of(field, untyped.get(topic, set()).__contains__) for field in fields]
            for topic, fields in wanted.items()
        }
        flagged = {
            topic: [*dict.fromkeys(fields + [each.flag for each in checks[topic] if each])]
            for topic, fields in wanted.items()
        }
        for (topic, fields), part in zip(flagged.items(), self._read(flagged), strict=True):
            for column, check in enumerate(checks[topic]):
                if check:
                    invalid = part.values[:, fields.index(check.flag)] < check.least
                    part.values[invalid, column] = np.nan
            own = slice(len(wanted[topic]))
            present = None if part.present is None else part.present[:, own]
            whole = present is None or present.all()
            yield replace(part, values=part.values[:, own], present=None if whole else present)

    def _both(self) -> list[tuple[Topic, Topic]]:
        """Each topic as it is shown, and as it was recorded."""
        shown, pairs = self._shown, []
        hidden = set(shown.values()) - shown.keys()
        for topic in self._recorded:
            if not topic.name:
                topic = replace(topic, fields=tuple(f for f in topic.fields if f not in hidden))
                columns = tuple(shown.get(field, field) for field in topic.fields)
                pairs.append((replace(topic, fields=columns), topic))
            elif topic.name not in hidden:
                pairs.append((replace(topic, name=shown.get(topic.name, topic.name)), topic))
        return pairs

    def rate(self, topic: Topic) -> float | None:
        """A topic's messages a second, over the whole log. None for fewer than two."""
        return (topic.count - 1) / self.duration if topic.count > 1 and self.duration > 0 else None

    def digest(self) -> str:
        """The SHA-256 of the files that hold the data, one after another."""
        digest = hashlib.sha256()
        for file in self._sizes:
            with file.open("rb") as stream:
                while block := stream.read(2**20):
                    digest.update(block)
        return digest.hexdigest()

    def _absent(self, signal: str, known: Iterable[str]) -> str:
        for topic in self.topics():
            if (topic.problem or not topic.count) and f"{signal}/".startswith(f"{topic.name}/"):
                cause = topic.problem or f"It has no messages. {nearest(signal, known)}"
                return f"{self.path}: cannot read {topic.name}. {cause}"
        return f"{self.path} has no signal '{signal}'. {nearest(signal, known)}"

    def warn(self, warning: str) -> None:
        """Add a warning, once."""
        if warning not in self.warnings:
            self.warnings.append(warning)

    def _advance(self, file: Path) -> Advance:
        """Turn progress through one file, or a folder of them all, into that through the log."""
        total = sum(self._sizes.values())
        earlier = takewhile(lambda other: other != file, self._sizes) if file in self._sizes else ()
        before, size = sum(self._sizes[other] for other in earlier), self._sizes.get(file, total)

        def advance(share: float) -> None:
            if self._progress:
                self._progress(before + round(min(share, 1.0) * size), total)

        return advance
