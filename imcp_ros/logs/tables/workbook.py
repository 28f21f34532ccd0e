"""A workbook's sheet, turned into text so that it is read as any other table is."""

import csv
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from imcp_ros import limits
from imcp_ros.errors import ImcpError
from imcp_ros.logs.base import optional_library
from imcp_ros.logs.disk import head, parsing, scratch_folder
from imcp_ros.logs.tables.rows import as_cell
from imcp_ros.signals.names import nearest


def as_text(path: Path, sheet: str | None, owner: object) -> Path:
    """The table itself, or a tab-separated copy that lasts as long as `owner`."""
    if head(path, 4) != b"PK\3\4":
        return path
    target = scratch_folder(owner) / "table"
    with target.open("w", encoding="utf-8-sig", newline="") as text, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        writer, width = csv.writer(text, delimiter="\t"), 0
        with parsing(path):
            for row in _sheet_rows(path, sheet):
                width = max(width, len(row))
                writer.writerow([*map(as_cell, row), *[""] * (width - len(row))])
    return target


def _check(path: Path) -> None:
    with ZipFile(path) as archive:
        members = archive.infolist()
    if not any(member.filename == "xl/workbook.xml" for member in members):
        raise ImcpError(f"{path} is not an .xlsx workbook. Unpack it, or save it as .xlsx or CSV.")
    if sum(member.file_size for member in members) > limits.MAX_TABLE_BYTES:
        raise ImcpError(
            f"{path} unpacks to more than the limit for a table, {limits.MAX_TABLE_BYTES:,} bytes. "
            "Split it into runs."
        )


def _choose(path: Path, book: Any, name: str | None) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if name is not None:
        if name not in sheets:
            raise ImcpError(f"{path} has no sheet '{name}'. {nearest(name, sheets)}")
        return sheets[name]

    def has_numbers(sheet: Any) -> bool:
        rows = sheet.iter_rows(max_row=100, max_col=100, values_only=True)
        return sum(any(isinstance(cell, int | float) for cell in row) for row in rows) > 1

    shown = [title for title, sheet in sheets.items() if sheet.sheet_state == "visible"]
    filled = [title for title in shown if has_numbers(sheets[title])] or shown[:1]
    if len(filled) > 1:
        raise ImcpError(
            f"{path} has numbers on the sheets {', '.join(filled)}. Choose one with --sheet."
        )
    return sheets[filled[0]]


def _sheet_rows(path: Path, name: str | None) -> Iterator[Sequence[object]]:
    """The rows of the named sheet, or of the only one with numbers."""
    _check(path)
    openpyxl = optional_library("openpyxl", path, "save the sheet as CSV")
    with path.open("rb") as stream:
        sheet = _choose(path, openpyxl.load_workbook(stream, read_only=True, data_only=True), name)
        sheet.reset_dimensions()  # some writers state a size that is too small
        yield from sheet.iter_rows(values_only=True)
