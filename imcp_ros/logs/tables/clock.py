"""A table's time: which column holds it, and what it is in seconds."""

import re
import shlex
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from imcp_ros.arrays import Bools, Floats
from imcp_ros.errors import ImcpError
from imcp_ros.logs.base import seconds
from imcp_ros.logs.tables.cells import CellError, is_absent, is_number, number, numbers
from imcp_ros.logs.tables.dates import has_day, is_date, moment
from imcp_ros.logs.tables.options import TableOptions
from imcp_ros.logs.tables.rows import Batch, Rows
from imcp_ros.signals import time_units
from imcp_ros.signals.names import nearest, words
from imcp_ros.signals.time_units import TIME_UNITS, unit_in
from imcp_ros.signals.wiring import typical_step

NO_TIME = "none"

_EXPORTERS = {"%time": "ns", "__time": "s", "receive time": "s"}
_NAMES = {"time", "timestamp", "stamp", "datetime", "timestamps", "times"}
_HINTS = _NAMES | {"t", "ts", "elapsed", "epoch", "clock", "uptime", "zeit", "temps", "tiempo"}
_HOUR, _DAY = 3600.0, 86400.0
_MAX_FOOTER_ROWS = 5
_SAME_PACE = 0.05
"""Two clocks agree if their spans differ by less than this share."""


def whole_ticks(cells: Sequence[str]) -> NDArray[np.int64] | None:
    """Cells as whole numbers, which keep the digits that a float loses. None if they are not."""
    with suppress(ValueError, OverflowError):
        return np.fromiter(map(int, cells), np.int64, len(cells))
    return None


def _mostly_rise(steps: Floats) -> bool:
    return bool((steps > 0).sum() > 9 * (steps < 0).sum())


class Clock:
    """Collects the time column batch by batch, and then settles what it means."""

    def __init__(self, rows: Rows, names: list[str], options: TableOptions) -> None:
        self._rows, self._names, self._options = rows, names, options
        self._path, self._decimal = rows.path, rows.layout.decimal
        self.rivals: dict[int, list[Floats]] = {}
        """Other columns that might have been the time, with their values."""
        self.columns = self._find()
        """The time column, then its partner: the date of a time of day, or the nanoseconds."""
        self._dates = bool(self.columns) and self._holds_dates(self.columns[0])
        self._parts: list[Floats] = []
        self._ticks: list[NDArray[np.int64] | None] = []
        self._count = 0
        self._first_bad: tuple[int, ImcpError] | None = None

    def add(self, batch: Batch) -> None:
        """Take the times of the next rows."""
        if self.columns:
            cells = batch.column(self.columns[0])
            times = (self._read_dates if self._dates else self._read_numbers)(batch, cells)
            self._parts.append(times)
            for row in np.flatnonzero(np.isnan(times).all(axis=1)).tolist():
                blank = is_absent(cells[row]) or cells[row].strip().lower() in ("nan", "nat")
                if not self._first_bad and not blank:
                    error = self._rows.bad_cell(
                        batch.lines[row], self.columns[0], cells[row], "a time"
                    )
                    self._first_bad = self._count + row, error
        for index, parts in list(self.rivals.items()):
            try:
                parts.append(numbers(batch.column(index), self._decimal)[0])
            except CellError:
                del self.rivals[index]
        self._count += len(batch)

    def finish(self, topics: list[Bools], warn: Callable[[str], None]) -> tuple[Floats, str]:
        """Seconds for each row, NaN for a row without, and a note on how they were found."""
        if not self.columns:
            period = self._options.period or 0.0
            note = f"{self._path}: no time column is used, and a row is {period:g} s (--period)."
            return np.arange(self._count, dtype=np.float64) * period, note
        name = self._names[self.columns[0]]
        both = np.concatenate(self._parts)
        timed = np.asarray(np.isfinite(both).any(axis=1))
        if self._first_bad:  # below the data, it is a total or a remark
            row, error = self._first_bad
            if not row or timed[row:].any() or self._count - row > _MAX_FOOTER_ROWS:
                raise error
        if not timed.any():
            raise ImcpError(f"{self._path}: the column {name} is empty. Name another with --time.")
        if not timed.all():
            warn(f"{self._path}: rows with no time in {name} are left out ({(~timed).sum():,}).")

        steps = np.diff(np.fmax.reduce(both[timed], axis=1))
        if (steps < 0).sum() > max((steps > 0).sum(), 1):
            raise ImcpError(
                f"{self._path}: the time in {name} runs backwards. Sort the rows with the oldest "
                "first, or name another column with --time."
            )
        if len(topics) == 1 and (steps == 0).sum() >= max(len(steps) / 2, 2):
            warn(
                f"{self._path}: most rows have the same time in {name} as the row before. If it "
                f"is rounded, export more digits, or give --time {NO_TIME} and --period."
            )
        if self._dates:
            times, kind = self._settle_dates(both, timed), "dates"
        else:
            times, kind = self._settle_unit(np.where(timed, both[:, 0], np.nan), timed, topics)
        note = f"{self._path}: time is the column {name}, in {kind}."
        return times, " ".join([note, *self._other_clocks(times, warn)])

    def _other_clocks(self, times: Floats, warn: Callable[[str], None]) -> Iterator[str]:
        """A sentence for each other clock, and a warning if no unit gives it the same pace."""
        used = self._names[self.columns[0]]
        for index, parts in self.rivals.items():
            values, other = np.concatenate(parts), self._names[index]
            both = np.isfinite(values + times) & (values != 0)
            if not _mostly_rise(np.diff(values[both])) or not (span := np.ptp(times[both])):
                continue
            yield f"Another clock is --time {shlex.quote(other)}."
            pace = np.ptp(values[both]) / span
            if min(abs(pace * unit - 1) for unit in TIME_UNITS.values()) > _SAME_PACE:
                warn(
                    f"{self._path} has two time columns that disagree: {other} advances by "
                    f"{pace * span:.4g} while {used}, which is used, advances by {span:.4g} s. "
                    f"Choose with --time {shlex.quote(used)} or --time {shlex.quote(other)}."
                )

    def _sample(self, index: int) -> list[str]:
        return [row[index] for row in self._rows.layout.sample if not is_absent(row[index])]

    def _holds_dates(self, index: int) -> bool:
        cells = self._sample(index)[:20]
        return 2 * sum(map(is_date, cells)) > len(cells)

    def _steps(self, index: int) -> Floats:
        values = [number(cell, self._decimal) or number(cell, ".") for cell in self._sample(index)]
        return np.diff([value for value in values if value is not None])

    def _stands_still(self, index: int) -> bool:
        """As a sensor's last reading of its own clock mostly does."""
        return bool(2 * (self._steps(index) == 0).sum() > len(self._sample(index)))

    def _starts_with_stamp(self) -> bool:
        """Whether nameless rows start with seconds and nanoseconds, as `ros2 topic echo` has it."""
        if any(self._rows.layout.header[:2]) or len(self._names) < 3:
            return False
        whole, rest = (whole_ticks([row[i] for row in self._rows.layout.sample]) for i in (0, 1))
        if whole is None or rest is None or rest.min() < 0 or not 10**6 <= rest.max() < 10**9:
            return False
        framed = not is_number(self._rows.layout.sample[0][2])
        return (framed or 0 in np.diff(whole)) and _mostly_rise(np.diff(whole + rest * 1e-9))

    def _find(self) -> list[int]:
        given = self._options.time
        if given is not None and given not in self._names:
            if given.lower() != NO_TIME:
                hint = nearest(given, self._names)
                raise ImcpError(f"{self._path} has no column '{given}' for --time. {hint}")
            index = None
        else:
            index = self._guess() if given is None else self._names.index(given)
        if index is not None:
            return [index, *self._partner(index)]
        if self._options.period is None:
            if self._rows.layout.title:
                raise ImcpError(
                    f"{self._path}: line {self._rows.layout.start} does not hold one name for each "
                    f"of the {len(self._names)} columns. Quote names that have blanks in them, or "
                    "give --time col1 or --period to read the table without names."
                )
            raise ImcpError(
                f"{self._path} has no column that is known to hold time. Name one with --time "
                f"(the first is {self._names[0]}), or give the seconds between rows with --period."
            )
        return []

    def _guess(self) -> int | None:
        if self._starts_with_stamp():
            return 0
        ranked = []
        for index, name in enumerate(self._names):
            parts = words(name)
            core = parts[:-1] if unit_in(name) else parts
            if name.lower() in _EXPORTERS:
                ranked.append((0, index))
            elif self._holds_dates(index):
                with_clock = any(":" in cell for cell in self._sample(index))
                ranked.append((1 if with_clock else 5, index))
            elif ("".join(core) in _NAMES or core == ["t"] != parts) and self._sample(index):
                ranked.append((2, index))
            elif name.startswith("/") and "/header/stamp" not in name:
                continue
            elif (_HINTS.intersection(core) or (not core and len(name) > 1)) and _mostly_rise(
                self._steps(index)
            ):
                ranked.append((3 if len(core) < 2 else 4, index))
        ranked.sort(key=lambda each: (each[0], self._stands_still(each[1])))
        if ranked and ranked[0][0] > 1:
            self.rivals = {index: [] for _, index in ranked[1:]}
        return ranked[0][1] if ranked else None

    def _partner(self, index: int) -> list[int]:
        if self._holds_dates(index):
            if has_day(self._sample(index)[0]):
                return []
            firsts = enumerate(self._rows.layout.sample[0])
            return [other for other, cell in firsts if has_day(cell) and ":" not in cell][:1]
        if not index and self._starts_with_stamp():
            return [1]
        stem = re.fullmatch(r"(.*?)(?<![a-z])(secs?|seconds)", self._names[index].lower())
        if not stem:
            return []
        partner = re.compile(re.escape(stem[1]) + "(n(ano)?secs?|nanoseconds)", re.IGNORECASE)
        return [at for at, name in enumerate(self._names) if partner.fullmatch(name)]

    def _read_dates(self, batch: Batch, cells: list[str]) -> Floats:
        if len(self.columns) > 1:
            days = batch.column(self.columns[1])
            cells = [f"{day.strip()} {cell}" for day, cell in zip(days, cells, strict=True)]
        return np.array([moment(cell) for cell in cells])

    def _read_numbers(self, batch: Batch, cells: list[str]) -> Floats:
        ticks = whole_ticks(cells)
        self._ticks.append(ticks if len(self.columns) == 1 else None)
        try:
            times = numbers(cells, self._decimal)[0] if ticks is None else ticks.astype(float)
        except CellError:
            times = np.array([number(cell, self._decimal) for cell in cells], dtype=float)
        if len(self.columns) > 1:
            times += self._rows.numbers(batch, self.columns[1])[0] * 1e-9
        return times[:, None]

    def _settle_dates(self, both: Floats, timed: Bools) -> Floats:
        orders = dict(zip(("dmy", "mdy"), both.T, strict=True))
        fitting = [
            times
            for order, times in orders.items()
            if self._options.date_order in (None, order) and not np.isnan(times[timed]).any()
        ]
        if not fitting or np.ptp((fitting[0] - fitting[-1])[timed]) > 1:
            raise ImcpError(
                f"{self._path}: the dates in {self._names[self.columns[0]]} leave in doubt whether "
                "the day or the month comes first. Give --date-order dmy or --date-order mdy, "
                "and spell all dates alike."
            )
        times: Floats = fitting[0].copy()
        if np.nanmax(times) < _DAY:  # a clock without a date starts again each day, or each hour
            turn = _HOUR if np.nanmax(times) < _HOUR else _DAY
            times[timed] += turn * np.cumsum(np.diff(times[timed], prepend=0) < -0.9 * turn)
        return times

    def _settle_unit(self, raw: Floats, timed: Bools, topics: list[Bools]) -> tuple[Floats, str]:
        name, period, times = self._names[self.columns[0]], self._options.period, raw[timed]
        steps = [typical_step(raw[timed & topic]) for topic in topics]
        like_px4 = name.lower() == "timestamp" and (
            any(other.endswith("[0]") or other == "timestamp_sample" for other in self._names)
            or re.fullmatch(r".+(_[a-z]+){2,}_\d", self._path.stem) is not None
        )
        named = unit_in(name) or unit_in(self._rows.layout.units[self.columns[0]])
        reasons = {
            "--time-unit": self._options.time_unit,
            f"with the nanoseconds in {self._names[self.columns[-1]]}": "s" * len(self.columns[1:]),
            "by its name": named,
            "as its exporter writes it": _EXPORTERS.get(name.lower()),
            "by the size of its values": time_units.unit_by_size(times),
            "--period": period and time_units.unit_by_period(steps, period),
            "by its step": time_units.unit_by_step(times, like_px4),
        }
        for reason, unit in reasons.items():
            if unit:
                return self._scaled(raw, unit), f"{unit} ({reason})"
        step = typical_step(times)
        if period and step == 1:
            return raw * period, f"steps of {period:g} s (--period)"
        raise ImcpError(
            f"{self._path}: the time in {name} moves in steps of {step:g}, which leaves its unit "
            "in doubt. Give the seconds between samples with --period, or the unit with "
            f"--time-unit ({', '.join(TIME_UNITS)})."
        )

    def _scaled(self, raw: Floats, unit: str) -> Floats:
        scale = TIME_UNITS[unit]
        if scale >= 1:
            return raw * scale
        ticks = [part for part in self._ticks if part is not None]
        if len(ticks) == len(self._ticks):
            return seconds(np.concatenate(ticks), round(1 / scale))
        return raw / round(1 / scale)
