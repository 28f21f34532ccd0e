"""One table: a first pass finds its times and topics, and a second reads the selected columns."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import numpy as np

from imcp_ros.arrays import Bools, Floats
from imcp_ros.errors import ImcpError
from imcp_ros.logs.base import Advance, elapsed, seconds
from imcp_ros.logs.disk import head
from imcp_ros.logs.tables import parquet
from imcp_ros.logs.tables.cells import is_absent, is_meant_as_number
from imcp_ros.logs.tables.clock import Clock, whole_ticks
from imcp_ros.logs.tables.columns import Columns, column_names, group_columns, is_row_count
from imcp_ros.logs.tables.options import TableOptions
from imcp_ros.logs.tables.reshape import one_column_each
from imcp_ros.logs.tables.rows import Batch, Rows, TextRows
from imcp_ros.logs.tables.workbook import as_text
from imcp_ros.signals.frames import FrameTurns
from imcp_ros.signals.records import Records, Topic, signal_name
from imcp_ros.signals.time_units import TIME_UNITS, unit_since_1970


class Table:
    """Columns that are not named like signals belong to `own_topic`.

    `parts` are the Parquet files that together are the table at `path`.
    """

    def __init__(
        self,
        path: Path,
        own_topic: str,
        options: TableOptions,
        warn: Callable[[str], None],
        advance: Advance,
        parts: Sequence[Path] = (),
    ) -> None:
        self.path = path
        if parts or head(path, 4) == parquet.MAGIC:
            rows: Rows = parquet.ParquetRows(path, parts or [path], options.decimal)
        else:
            rows = TextRows(path, as_text(path, options.sheet, self), options, warn)
        self._rows = one_column_each(rows, options, advance)
        self.turns: dict[str, FrameTurns] = {}
        """The frames of each topic that has been read."""
        layout = self._rows.layout
        self.names = column_names(layout)
        clock = Clock(self._rows, self.names, options)

        signals, unseen = set(), set()
        for index in set(range(len(self.names))) - set(clock.columns):
            cells = [row[index] for row in layout.sample if not is_absent(row[index])][:20]
            numeric = 2 * sum(map(is_meant_as_number, cells)) >= len(cells)
            if numeric and not is_row_count(layout, index):
                signals.add(index)
            if not cells:
                unseen.add(index)
        self._groups = group_columns(layout, self.names, signals, own_topic)
        self._masks, blank = self._survey(clock, unseen & signals, advance)
        for columns in self._groups.values():
            columns.fields = {name: at for name, at in columns.fields.items() if at not in blank}
        if not any(columns.fields for columns in self._groups.values()):
            raise ImcpError(
                f"{path} has no column of numbers besides its time. Export the signals."
            )
        self.times, self.note = clock.finish(list(self._masks.values()), warn)
        for mask in self._masks.values():
            mask &= np.isfinite(self.times)
        series = [self.times[mask] for mask in self._masks.values() if mask.any()]
        self.repeated = max((elapsed(t) - float(np.ptp(t)) for t in series), default=0.0)
        """The seconds that are covered once more, where time starts again."""

    def topics(self) -> list[Topic]:
        """The topics that the columns fall into."""
        topics = []
        for name, columns in self._groups.items():
            count = int(self._masks[name].sum())
            if columns.fields or (name and not count):
                topics.append(Topic(name, None, count, tuple(columns.fields) if count else ()))
        return topics

    def read(self, wanted: dict[str, list[str]], advance: Advance) -> list[Records]:
        """The records of the given fields, by topic."""
        found, used = {}, list[int]()
        for topic, fields in wanted.items():
            columns, mask = self._groups[topic], self._masks[topic]
            shape = int(mask.sum()), len(fields)
            names = tuple(signal_name(topic, field) for field in fields)
            arrays = np.zeros(shape[0]), np.empty(shape)
            found[topic] = Records(topic, names, self.times[mask], *arrays), np.empty(shape, bool)
            used += columns.every if columns.joints else [columns.fields[name] for name in fields]
            used += [*columns.stamp.values(), *columns.frames]
            used += [label for _, sources in columns.joints.values() for label in sources]
            self.turns[topic] = FrameTurns()

        start, done = 0, dict.fromkeys(wanted, 0)
        for batch in self._rows.batches(used, advance):
            for topic, (records, present) in found.items():
                columns = self._groups[topic]
                own = _chosen(batch, self._masks[topic][start : start + len(batch)])
                span = slice(done[topic], done[topic] + len(own))
                done[topic] = span.stop
                indices = [columns.fields[field] for field in wanted[topic]]
                records.values[span], present[span] = self._columns(own, columns, indices)
                if columns.stamp and own:
                    records.stamp[span] = self._stamps(own, columns.stamp)
                cells = [
                    map(str.encode, own.column(at)) for at in columns.frames if not columns.joints
                ]
                for frames, _ in groupby(zip(*cells, strict=True)):
                    if frames != self.turns[topic].current:
                        self.turns[topic].change_to(frames)
            start += len(batch)
        if start < len(self.times):
            raise ImcpError(f"{self.path} changed while it was read. Try again.")
        return [replace(records, present=present) for records, present in found.values()]

    def _survey(
        self, clock: Clock, unseen: set[int], advance: Advance
    ) -> tuple[dict[str, Bools], set[int]]:
        """Which rows each topic has, and which of the `unseen` columns never hold a number."""
        several = len(self._groups) > 1
        used = range(len(self.names)) if several else [*clock.columns, *clock.rivals, *unseen]
        parts: dict[str, list[Bools]] = {name: [np.zeros(0, bool)] for name in self._groups}
        text = set()
        for batch in self._rows.batches(used, advance):
            clock.add(batch)
            for name, columns in self._groups.items():
                mask = np.ones(len(batch), bool)
                if several:
                    cells = map("".join, map(itemgetter(*columns.every), batch.rows))
                    mask = np.fromiter(map(bool, map(str.strip, cells)), bool, len(mask))
                parts[name].append(mask)
            for index in list(unseen):
                filled = [cell for cell in filter(None, batch.column(index)) if not is_absent(cell)]
                if filled:
                    unseen.remove(index)
                    text.update([] if any(map(is_meant_as_number, filled[:20])) else [index])
        return {name: np.concatenate(masks) for name, masks in parts.items()}, unseen | text

    def _columns(self, batch: Batch, columns: Columns, indices: list[int]) -> tuple[Floats, Bools]:
        plain = not columns.joints and self._rows.layout.decimal != ","
        if plain and (values := batch.plain_numbers(indices)) is not None:
            return values, np.ones(values.shape, bool)
        each, present = zip(*(self._column(batch, columns, i) for i in indices), strict=True)
        return np.transpose(each), np.transpose(present)

    def _column(self, batch: Batch, columns: Columns, index: int) -> tuple[Floats, Bools]:
        if index not in columns.joints:
            return self._rows.numbers(batch, index)
        joint, sources = columns.joints[index]
        values, present = np.full(len(batch), np.nan), np.zeros(len(batch), bool)
        for label, source in sources.items():
            here = np.array([cell.strip() == joint for cell in batch.column(label)])
            if here.any() and (joint or source == index):
                values[here], present[here] = self._rows.numbers(_chosen(batch, here), source)
        return values, present

    def _stamps(self, batch: Batch, columns: dict[str, int]) -> Floats:
        parts = {
            part: np.nan_to_num(self._rows.numbers(batch, index)[0], posinf=0, neginf=0)
            for part, index in columns.items()
        }
        if "" not in parts:
            whole = parts["sec"] + parts["nanosec"] * 1e-9 if len(parts) == 2 else None
            return np.zeros(len(batch)) if whole is None else whole
        stamps, usual = parts[""], "ns" if self.names[0] == "%time" else "s"
        unit = unit_since_1970(stamps.max()) if usual == "s" else None
        per_second = round(1 / TIME_UNITS[unit or usual])
        ticks = whole_ticks(batch.column(columns[""]))
        return stamps / per_second if ticks is None else seconds(ticks, per_second)


def _chosen(batch: Batch, mask: Bools) -> Batch:
    if len(mask) == len(batch) and mask.all():
        return batch
    rows = np.flatnonzero(mask).tolist()
    return Batch([batch.lines[row] for row in rows], [batch.rows[row] for row in rows])
