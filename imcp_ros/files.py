"""Writing a file so that a failure or a kill leaves the old one whole."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from imcp_ros.errors import ImcpError


def check_writable(path: Path) -> None:
    """Refuse a destination that cannot be written, before any long work is done for it."""
    if path.is_dir():
        raise ImcpError(f"{path} is a folder. Give the name of a file to write.")
    if not path.parent.is_dir():
        raise ImcpError(f"Cannot write {path}: the folder {path.parent} does not exist. Create it.")


def sync(path: Path) -> None:
    """Have a file, or the names in a folder, outlive a power loss."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Yield a UTF-8 stream whose text takes the place of `path` once it is complete."""
    check_writable(path)
    in_place = path.exists() and not path.is_file()  # a device or a pipe is never replaced
    target = path if in_place else path.resolve()
    draft = path if in_place else target.with_name(f".{target.name}.{os.getpid()}.tmp")
    try:
        with draft.open("w", encoding="utf-8", newline="") as stream:
            yield stream
            if in_place:
                return
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    except OSError as error:
        raise ImcpError(
            f"Cannot write {path}: {error.strerror}. Check the permissions and the free space."
        ) from error
    finally:
        if not in_place:
            draft.unlink(missing_ok=True)
