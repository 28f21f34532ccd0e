"""The rows of a table, streamed in batches so that columns which are not read cost no memory."""

import csv
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property
from itertools import repeat
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from imcp_ros.arrays import Bools, Floats
from imcp_ros.errors import ImcpError
from imcp_ros.logs.base import Advance
from imcp_ros.logs.tables.cells import CellError, is_list, is_number, may_part_thousands, numbers
from imcp_ros.logs.tables.layout import Layout, find_layout
from imcp_ros.logs.tables.options import TableOptions
from imcp_ros.logs.tables.text import (
    GUESSED_ENCODING,
    SPACES,
    blocks,
    find_encoding,
    is_comment,
    split,
)

_COMPILED_PARSER = np.lib.NumpyVersion(np.__version__) >= "1.23.0"
_NUMBER_STARTS = frozenset("0123456789-")


def as_cell(value: object) -> str:
    """A typed value as a table of text would hold it."""
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value)


@dataclass
class Batch:
    """Some rows, with the line on which each starts."""

    lines: list[int] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.lines)

    def add(self, line: int, cells: list[str]) -> None:
        """Append a row."""
        self.lines.append(line)
        self.rows.append(cells)

    def column(self, index: int) -> list[str]:
        """The cells of one column."""
        return list(map(itemgetter(index), self.rows))

    def plain_numbers(self, indices: list[int]) -> Floats | None:
        """These columns at once, if that is quick and all their cells are plain numbers."""
        return None


class _RegularBatch(Batch):
    """Lines of the same width and without quotes, which are split only if need be."""

    def __init__(self, first: int, texts: list[str], separator: str, last_column: int) -> None:
        self.lines = list(range(first, first + len(texts)))
        self._texts, self._separator, self._last_column = texts, separator, last_column

    @cached_property
    def rows(self) -> list[list[str]]:  # type: ignore[override]
        return [text.split(self._separator, self._last_column + 1) for text in self._texts]

    def column(self, index: int) -> list[str]:
        if self._last_column:
            return super().column(index)
        return [text.partition(self._separator)[0] for text in self._texts]

    def plain_numbers(self, indices: list[int]) -> Floats | None:
        if _COMPILED_PARSER and self._texts:
            with suppress(ValueError):
                options: dict[str, Any] = {"usecols": indices, "comments": None, "ndmin": 2}
                return np.loadtxt(self._texts, delimiter=self._separator, **options)
        return None


class Rows(ABC):
    """The cells of a table, however they are stored."""

    def __init__(self, path: Path, layout: Layout) -> None:
        self.path, self.layout = path, layout

    @abstractmethod
    def batches(self, columns: Collection[int], advance: Advance) -> Iterator[Batch]:
        """The rows of data. The cells of other `columns` may be empty, left unsplit or left out."""

    def numbers(self, batch: Batch, index: int) -> tuple[Floats, Bools]:
        """The values of one column, and which are present."""
        try:
            return numbers(batch.column(index), self.layout.decimal)
        except CellError as error:
            cell = batch.rows[error.row][index]
            raise self.bad_cell(batch.lines[error.row], index, cell, "a number") from None

    def bad_cell(self, line: int, index: int, cell: str, kind: str) -> ImcpError:
        """The error for a cell that is not of its column's kind."""
        place = f"{self.path}, line {line}: '{cell.strip()[:40]}' in the column "
        place += self.layout.header[index] or f"col{index + 1}"
        if is_number(cell):
            return ImcpError(
                f"{place} leaves the decimal mark in doubt. Give --decimal , or --decimal ."
            )
        if is_list(cell):
            return ImcpError(f"{place} is a list, but the first rows have none. Remove those rows.")
        return ImcpError(f"{place} is not {kind}. Correct the cell, or empty it.")


class TextRows(Rows):
    """A table of text. `path` names it in messages, and `source` holds the text."""

    def __init__(
        self, path: Path, source: Path, options: TableOptions, warn: Callable[[str], None]
    ) -> None:
        self._source, self._warn = source, warn
        self._encoding = find_encoding(source, options.encoding)
        with closing(blocks(source, self._encoding)) as stream:
            lines = next(stream, [])
            if len(lines) < 8:
                lines += next(stream, [])
        super().__init__(path, find_layout(path, lines, options.decimal, tabs=source != path))
        foreign = [name for name in self.layout.header if not name.isascii()]
        if foreign and self._encoding == GUESSED_ENCODING and not options.encoding:
            warn(
                f"{path} is not UTF-8, and is read as {GUESSED_ENCODING}. If '{foreign[0]}' is "
                "not a column's name, give the right code page with --encoding."
            )
        self._check_points()
        if self.layout.title:
            warn(
                f"{path}: line {self.layout.start} does not hold one name for each of the "
                f"{len(self.layout.header)} columns, so they are called col1, col2 and so on."
            )

    def batches(self, columns: Collection[int], advance: Advance) -> Iterator[Batch]:
        separator, width = self.layout.separator, len(self.layout.header)
        before = 0
        short: tuple[int, list[str]] | None = None  # held back until a row follows it
        for block in blocks(self._source, self._encoding, advance):
            above = max(self.layout.start - before, 0)
            lines, first = block[above:], before + above + 1
            before += len(block)
            if not short and self._is_regular(lines):
                yield _RegularBatch(first, lines, separator, max(columns, default=0))
                continue
            batch, at = Batch(), 0
            while at < len(lines):
                number = first + at
                cells, at = self._careful(lines, at, number)
                if cells and short:
                    batch.add(short[0], self._padded(*short))
                    short = None
                if len(cells) == width:
                    batch.add(number, cells)
                elif cells:
                    short = number, cells
            if batch.rows:
                yield batch
        if short:
            self._warn(f"{self.path}: the last row, on line {short[0]}, is cut short and left out.")

    def _check_points(self) -> None:
        """A spreadsheet that writes semicolons or tabs may also write 1250 as 1.250."""
        layout = self.layout
        if layout.decimal or layout.separator not in ";\t" or self._source != self.path:
            return
        pointed = [cell for row in layout.sample for cell in row if "." in cell and is_number(cell)]
        if pointed and all(map(may_part_thousands, pointed)):
            raise ImcpError(
                f"{self.path}: numbers such as {pointed[0]} leave the decimal mark in doubt. "
                "Give --decimal . or, if the points part thousands, --decimal ,"
            )

    def _is_regular(self, lines: list[str]) -> bool:
        """Whether every line starts with a number, and has the header's width and no quotes."""
        separator, width = self.layout.separator, len(self.layout.header)
        return (
            separator != SPACES
            and _NUMBER_STARTS.issuperset(map(itemgetter(slice(1)), lines))
            and set(map(str.count, lines, repeat(separator))) == {width - 1}
            and '"' not in "".join(lines)
        )

    def _careful(self, lines: list[str], at: int, number: int) -> tuple[list[str], int]:
        """One row, and the next line. The row has no cells if it holds no data."""
        if is_comment(lines[at]):
            return [], at + 1
        try:
            cells, after = split(lines, at, self.layout.separator)
        except csv.Error:
            raise ImcpError(
                f"{self.path}, line {number}: a quote is not closed where its cell ends. "
                "Close it, or remove it."
            ) from None
        header = self.layout.header
        is_header = bool(cells) and cells[0].strip() == header[0]
        if is_header and all(a.strip() == b for a, b in zip(cells, header, strict=False)):
            return [], after
        if not any(map(str.strip, cells)):
            return [], after
        if any(map(str.strip, cells[len(header) :])):
            raise self._ragged(number, len(cells))
        if not any(header[len(cells) :]) and any(header):
            cells += [""] * (len(header) - len(cells))
        return cells[: len(header)], after

    def _padded(self, line: int, cells: list[str]) -> list[str]:
        header = self.layout.header
        if self.layout.separator == SPACES or header[0] == "%time":
            raise self._ragged(line, len(cells))
        self._warn(
            f"{self.path}: some rows have fewer cells than the header. "
            "Their last columns are taken as empty."
        )
        return cells + [""] * (len(header) - len(cells))

    def _ragged(self, line: int, count: int) -> ImcpError:
        remedy = (
            "The message's arrays change in length, which `rostopic echo -p` cannot show. "
            "Give the bag instead."
            if self.layout.header[0] == "%time"
            else "Correct that line, and quote any cell that holds the separator."
        )
        width = len(self.layout.header)
        return ImcpError(f"{self.path}, line {line} has {count} cells, not {width}. {remedy}")
