"""What every log offers, whatever its format."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from imcp_ros import limits
from imcp_ros.arrays import Floats
from imcp_ros.errors import ImcpError
from imcp_ros.signals.names import nearest
from imcp_ros.signals.records import Records, Topic

Progress: TypeAlias = Callable[[int, int], None]
"""Called with the bytes done and their total. It starts again with each pass over the log."""
Advance: TypeAlias = Callable[[float], None]
"""Called with the share of one file that is done."""


def seconds(ticks: NDArray[np.int64], per_second: int = 10**9) -> Floats:
    """Whole ticks as seconds, rounded exactly as a header stamp is."""
    whole, rest = np.divmod(ticks, per_second)
    return np.asarray(whole + rest * (10**9 // per_second) * 1e-9, dtype=np.float64)


class Log(ABC):
    """One run of a robot. Notes and warnings are whole sentences that name their file."""

    def __init__(self, path: Path, files: Sequence[Path], progress: Progress | None) -> None:
        self.path = path
        self.notes: list[str] = []
        """What was found or assumed, such as the unit of time."""
        self.warnings: list[str] = []
        """What was left out. Reading may add to them."""
        self._sizes = {file: file.stat().st_size for file in files}
        self._progress = progress

    @property
    @abstractmethod
    def format(self) -> str:
        """The kind of log, in words."""

    @property
    @abstractmethod
    def duration(self) -> float:
        """Seconds from the earliest message to the latest."""

    @abstractmethod
    def topics(self) -> list[Topic]:
        """Every topic, including those that cannot be read."""

    @abstractmethod
    def _read(self, wanted: dict[str, list[str]]) -> list[Records]:
        """Read fields that are known to exist, given by topic."""

    def read(self, signals: Iterable[str]) -> list[Records]:
        """The records of each topic that the signals belong to, in the order first named."""
        topics = self.topics()
        owners = {
            signal: (topic, field)
            for topic in topics
            for signal, field in zip(topic.signals, topic.fields, strict=True)
        }
        wanted: dict[str, list[str]] = {}
        size = 0
        for signal in dict.fromkeys(signals):
            if signal not in owners:
                raise ImcpError(self._absent(signal, owners))
            topic, field = owners[signal]
            wanted.setdefault(topic.name, []).append(field)
            size += topic.count
        if size > limits.MAX_SELECTED_VALUES:
            raise ImcpError(
                f"{self.path}: the selected signals hold {size:,} values, and the limit is "
                f"{limits.MAX_SELECTED_VALUES:,}. Select fewer signals, or split the log."
            )
        return self._read(wanted) if wanted else []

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

    def _warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def _advance(self, file: Path) -> Advance:
        """Turn progress through one file into progress through the log."""
        sizes = list(self._sizes.values())
        before, total = sum(sizes[: list(self._sizes).index(file)]), sum(sizes)

        def advance(share: float) -> None:
            if self._progress:
                self._progress(before + round(min(share, 1.0) * self._sizes[file]), total)

        return advance
