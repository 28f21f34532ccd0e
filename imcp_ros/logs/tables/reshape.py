"""Tables whose signals do not have a column each: cells that hold lists, and the long form."""

import re
from collections import Counter
from collections.abc import Collection, Container, Iterator
from dataclasses import replace
from itertools import pairwise

from imcp_ros import limits
from imcp_ros.errors import ImcpError
from imcp_ros.logs.base import Advance
from imcp_ros.logs.tables.cells import elements, is_absent, is_list, is_number, number
from imcp_ros.logs.tables.clock import Clock
from imcp_ros.logs.tables.columns import column_names
from imcp_ros.logs.tables.dates import moment
from imcp_ros.logs.tables.layout import SAMPLE_ROWS
from imcp_ros.logs.tables.options import TableOptions
from imcp_ros.logs.tables.rows import Batch, Rows
from imcp_ros.signals.cdr.routes import MAX_LISTED

_VALUE = re.compile(r"_?val(ue)?|reading", re.I)
_SERIES = re.compile(
    r"_?((topic|series|signal|variable|field|channel|sensor|joint|motor|metric|tag|key|path)"
    r"([ _]?(name|id))?|name)",
    re.I,
)


def one_column_each(rows: Rows, options: TableOptions, advance: Advance) -> Rows:
    """The same table, with a column for each signal."""
    if any(is_list(cell) for row in rows.layout.sample for cell in row):
        rows = _Lists(rows)
    series = _series_column(rows)
    if series is None:
        return rows
    pivoted = _Pivoted(rows, series, options, advance)
    return pivoted if len(pivoted.series) > 1 or pivoted.series[0].startswith("/") else rows


def _with_header(rows: Rows, header: list[str], units: list[str], sample: list[list[str]]) -> None:
    if len(header) > limits.MAX_TABLE_COLUMNS:
        raise ImcpError(
            f"{rows.path} holds {len(header):,} signals, and the limit is "
            f"{limits.MAX_TABLE_COLUMNS:,}. Export fewer."
        )
    units = (units + [""] * len(header))[: len(header)]
    rows.layout = replace(rows.layout, header=header, units=units, sample=sample)


class _Lists(Rows):
    """A column for each element of the first rows' lists: by name, where a list of names fits."""

    def __init__(self, rows: Rows) -> None:
        super().__init__(rows.path, rows.layout)
        self._rows, names, sample = rows, column_names(rows.layout), rows.layout.sample
        lists = {
            index: [elements(row[index]) for row in sample]
            for index in range(len(names))
            if any(is_list(row[index]) for row in sample)
        }
        self._plain = [index for index in range(len(names)) if index not in lists]
        labels = [
            index
            for index, cells in lists.items()
            if any(cells) and not any(is_number(e) or is_absent(e) for c in cells for e in c)
        ]
        self._lists: list[tuple[int, int | None, list[str]]] = []
        """Each list's column, the column of its names, and its elements' names or counts."""
        for index, cells in lists.items():
            if index in labels:
                continue
            fitting = (
                at
                for at in labels
                if all(len(c) in (0, len(set(n))) for c, n in zip(cells, lists[at], strict=True))
            )
            label = next(fitting, None) if any(cells) else None
            keys = [str(count) for count in range(max(map(len, cells)))]
            if label is not None:
                keys = list(dict.fromkeys(key for row in lists[label] for key in row))
            self._lists.append((index, label, keys[:MAX_LISTED]))
        header = [names[index] for index in self._plain]
        header += [f"{names[index]}[{key}]" for index, _, keys in self._lists for key in keys]
        units = [rows.layout.units[index] for index in self._plain]
        _with_header(self, header, units, [self._spread(row, range(len(names))) for row in sample])

    def batches(self, columns: Collection[int], advance: Advance) -> Iterator[Batch]:
        sources: list[list[int | None]] = [[index] for index in self._plain]
        sources += [[at, label] for at, label, keys in self._lists for _ in keys]
        used = {at for column in columns for at in sources[column] if at is not None}
        for batch in self._rows.batches(used, advance):
            yield Batch(batch.lines, [self._spread(row, used) for row in batch.rows])

    def _spread(self, row: list[str], used: Container[int]) -> list[str]:
        cells = [row[index] if index in used else "" for index in self._plain]
        for index, label, keys in self._lists:
            if index not in used:
                cells += [""] * len(keys)
                continue
            own = keys if label is None else elements(row[label])
            found = dict(zip(own, elements(row[index]), strict=False))
            if self.layout.decimal == ",":
                found = {key: cell.replace(".", ",") for key, cell in found.items()}
            cells += [found.get(key, "") for key in keys]
        return cells


def _series_column(rows: Rows) -> int | None:
    """The column that says which series a row belongs to, if the table is in the long form."""
    header, sample = rows.layout.header, rows.layout.sample
    has_value = any(map(_VALUE.fullmatch, header))
    for index, name in enumerate(header):
        cells = [row[index] for row in sample if not is_absent(row[index])]
        if _SERIES.fullmatch(name) and 2 * len(cells) > len(sample):
            changes = sum(before != cell for before, cell in pairwise(cells))
            takes_turns = 2 * changes > len(cells) >= 4 * len(set(cells))
            named = not any(map(is_number, cells))
            if (has_value and named) or (takes_turns and (named or name.lower().endswith("id"))):
                return index
    return None


class _Pivoted(Rows):
    """A row for each time and a column for each series. It is sorted, and so held in memory."""

    def __init__(self, rows: Rows, series: int, options: TableOptions, advance: Advance) -> None:
        super().__init__(rows.path, rows.layout)
        names = column_names(rows.layout)
        times = Clock(rows, names, options).columns
        others = [index for index in range(len(names)) if index not in (series, *times)]
        values = [index for index in others if _VALUE.fullmatch(names[index])][:1] or others
        stamp = next((at for at, name in enumerate(names) if name.lower() == "header.stamp"), None)
        self._source, self._columns = rows, dict[str, None]()
        merged: dict[tuple[tuple[str, ...], int], tuple[int, dict[str, str]]] = {}
        repeats: Counter[tuple[tuple[str, ...], str]] = Counter()
        for batch in rows.batches(range(len(names)), advance):
            for line, row in zip(batch.lines, batch.rows, strict=True):
                name, time = row[series].strip(), tuple(row[index] for index in times)
                if is_absent(name):
                    continue
                repeats[time, name] += 1
                cells = merged.setdefault((time, repeats[time, name]), (line, {}))[1]
                if name.startswith("/") and "." in name:  # Foxglove: /odom.twist.twist.linear.x
                    topic, name = name.partition(".")[0], name.replace(".", "/")
                    cells[f"{topic}/header/stamp"] = "" if stamp is None else row[stamp]
                for index in values:
                    lone = _VALUE.fullmatch(names[index])
                    cells[name if lone else f"{name}/{names[index]}"] = row[index]
                self._columns.update(dict.fromkeys(cells))
        self.series = list(dict.fromkeys(name for _, name in repeats))
        if len(self.series) == len(values) == 1:  # a lone series answers to its column's name too
            own, self._columns[names[values[0]]] = [*self._columns][-1], None
            for _, cells in merged.values():
                cells[names[values[0]]] = cells[own]
        self._rows = [(line, time, cells) for (time, _), (line, cells) in merged.items()]
        self._rows.sort(key=lambda row: [self._order(cell) for cell in row[1]])
        header = [*(names[index] for index in times), *self._columns]
        units = [rows.layout.units[index] for index in times]
        _with_header(self, header, units, self._batch(0).rows)

    def batches(self, columns: Collection[int], advance: Advance) -> Iterator[Batch]:
        return map(self._batch, range(0, len(self._rows), SAMPLE_ROWS))

    def bad_cell(self, line: int, index: int, cell: str, kind: str) -> ImcpError:
        """A row here is made of several lines, so the cell is looked up again."""
        batches = self._source.batches(range(len(self._source.layout.header)), lambda _: None)
        rows = (pair for batch in batches for pair in zip(batch.lines, batch.rows, strict=True))
        return super().bad_cell(
            next((at for at, row in rows if cell in row), line), index, cell, kind
        )

    def _batch(self, first: int) -> Batch:
        batch = Batch()
        for line, time, cells in self._rows[first : first + SAMPLE_ROWS]:
            batch.add(line, [*time, *(cells.get(name, "") for name in self._columns)])
        return batch

    def _order(self, cell: str) -> float:
        """A cell that is no time goes last, where a total or a remark stands."""
        readings = (number(cell, self.layout.decimal), *moment(cell))
        return next((each for each in readings if each is not None and each == each), float("inf"))
