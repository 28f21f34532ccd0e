"""Parquet files as the rows of one table. Only the columns that are asked for are read."""

import re
from collections import Counter
from collections.abc import Collection, Generator, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from imcp_ros import limits
from imcp_ros.errors import ImcpError
from imcp_ros.logs.base import Advance, optional_library
from imcp_ros.logs.disk import parsing
from imcp_ros.logs.tables.layout import SAMPLE_ROWS, Layout
from imcp_ros.logs.tables.rows import Batch, Rows, as_cell

MAGIC = b"PAR1"
_ELEMENTS = re.compile(r"\.(list|array|bag|key_value)(\..*)?$")
"""What follows a list's name in the paths of its elements."""
_BATCH_VALUES = 200_000


class ParquetRows(Rows):
    """Structs are flattened. Images are left out, be they bytes or long lists."""

    def __init__(self, path: Path, files: Sequence[Path], decimal: str | None) -> None:
        self.path, self._files = path, files
        self._parquet = optional_library("pyarrow.parquet", path, "export it as CSV")
        self._arrow = optional_library("pyarrow", path, "export it as CSV")
        self._widths: dict[str, int] = {}
        """How many values a row holds in each column that is offered."""
        self._count = self._survey()
        with closing(self._read(list(self._widths), SAMPLE_ROWS)) as batches:
            first = next(batches)
        header, sample = list(first), [list(row) for row in zip(*first.values(), strict=True)]
        super().__init__(
            path, Layout("\t", decimal or "", header, [""] * len(header), 1, sample, "")
        )

    def _survey(self) -> int:
        """The number of rows. The limits are checked on the metadata, before any is unpacked."""
        count, values, schemas = 0, Counter[str](), []
        for path in self._files:
            with parsing(path), self._parquet.ParquetFile(path) as file:
                schemas.append(self._flat(file.schema_arrow.empty_table()).schema)
                groups = map(file.metadata.row_group, range(file.num_row_groups))
                for group in groups:
                    count += group.num_rows
                    for column in map(group.column, range(group.num_columns)):
                        values[_ELEMENTS.sub("", column.path_in_schema)] += column.num_values
            if set(schemas[-1].names) != set(schemas[0].names):
                raise ImcpError(
                    f"{path} has other columns than {self._files[0]}. Give each as its own log."
                )
        for column in schemas[0] if count else ():
            held = values[column.name]
            if "binary" not in str(column.type) and held <= count * limits.MAX_TABLE_COLUMNS:
                self._widths[column.name] = held // count + 1
        if not self._widths:
            raise ImcpError(f"{self.path} holds no rows of numbers. Export the signals again.")
        for size, limit, what in (
            (len(self._widths), limits.MAX_TABLE_COLUMNS, "columns"),
            (count * len(self._widths), limits.MAX_SELECTED_VALUES, "cells"),
        ):
            if size > limit:
                raise ImcpError(
                    f"{self.path} holds {size:,} {what}, and the limit is {limit:,}. "
                    "Export fewer columns, or split it into runs."
                )
        return count

    def _flat(self, table: Any) -> Any:
        while any(map(self._arrow.types.is_struct, table.schema.types)):
            table = table.flatten()
        return table

    def _read(self, names: list[str], most: int) -> Generator[dict[str, list[str]], None, None]:
        """The cells of these columns, at `most` so many rows at a time."""
        size = max(min(most, _BATCH_VALUES // sum(map(self._widths.__getitem__, names))), 6)
        for path in self._files:
            with parsing(path), self._parquet.ParquetFile(path) as file:
                for batch in filter(len, file.iter_batches(size, columns=names)):
                    table = self._flat(self._arrow.Table.from_batches([batch]))
                    yield {name: self._cells(table.column(name)) for name in names}

    def _cells(self, column: Any) -> list[str]:
        if kind := re.match(r"(timestamp|duration)\[", str(column.type)):
            # Python's own times stop at microseconds.
            column = column.cast(getattr(self._arrow, kind[1])("us"), safe=False)
        return list(map(as_cell, column.to_pylist()))

    def batches(self, columns: Collection[int], advance: Advance) -> Iterator[Batch]:
        header, done = self.layout.header, 0
        for cells in self._read([header[index] for index in sorted(set(columns)) or [0]], 4096):
            blank = [""] * len(next(iter(cells.values())))
            rows = zip(*(cells.get(name, blank) for name in header), strict=True)
            yield Batch(list(range(done + 2, done + 2 + len(blank))), list(map(list, rows)))
            done += len(blank)
            advance(done / self._count)
