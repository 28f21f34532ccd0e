"""Opening a log, whatever its format."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from imcp_ros.errors import ImcpError
from imcp_ros.logs import ulog
from imcp_ros.logs.bags.files import METADATA, is_storage, storage_files
from imcp_ros.logs.base import Log, Progress
from imcp_ros.logs.disk import head
from imcp_ros.logs.tables.folder import Tables, table_files
from imcp_ros.logs.tables.lerobot import data_files
from imcp_ros.logs.tables.options import TableOptions
from imcp_ros.signals.names import nearest

__all__ = ["Log", "Progress", "open_log"]


def open_log(
    path: str | Path,
    *,
    msg_paths: Sequence[str | Path] = (),
    progress: Progress | None = None,
    **table_options: Any,
) -> Log:
    """Open a bag, a PX4 log, a table, a LeRobot data set, or a folder of tables.

    `msg_paths` are .msg files, or folders of them, for a bag that lacks its definitions. The
    other options are those of `TableOptions`, and bags ignore them.
    """
    options = TableOptions(**table_options)
    path = Path(path)
    try:
        if path.name == METADATA and path.is_file():
            path = path.parent
        if path.is_dir():
            files, warnings = storage_files(path)
        elif path.is_file() and head(path).startswith(ulog.MAGIC):
            return ulog.ULog(path, progress)
        elif path.is_file():
            files, warnings = [path] if is_storage(path) else [], []
        else:
            raise ImcpError(_not_a_file(path))
        if files:
            from imcp_ros.logs.bags.bag import Bag  # a table needs no message definitions

            bag = Bag(path, files, msg_paths, progress)
            bag.warnings += warnings
            return bag
        if path.is_dir() and not (table_files(path) or data_files(path)):
            raise ImcpError(_no_log_in(path))
        return Tables(path, options, progress)
    except OSError as error:
        raise ImcpError(
            f"Cannot read {error.filename or path}: {error.strerror}. Check its permissions, and "
            "the free space for temporary files."
        ) from error


def _not_a_file(path: Path) -> str:
    if path.exists():
        return f"{path} is a pipe or a device, and a log is read twice. Save it to a file first."
    beside = [file.name for file in path.parent.iterdir()] if path.parent.is_dir() else []
    return f"{path} does not exist. {nearest(path.name, beside) if beside else 'Check the path.'}"


def _no_log_in(folder: Path) -> str:
    if (folder / METADATA).is_file():
        return f"{folder} has a {METADATA} but no .mcap or .db3 file. Copy the whole bag."
    inner = sorted(each for each in folder.iterdir() if each.is_dir() and each.name[0] != ".")
    runs = sorted([*folder.glob("*.ulg"), *folder.glob("data/*/*.parquet")])
    advice = f"Give one of its folders, such as {inner[0]}." if inner else "Check the path."
    advice = f"Give its runs as logs of their own, such as {runs[0]}." if runs else advice
    return f"{folder} holds no bag and no table. {advice}"
