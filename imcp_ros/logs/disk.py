"""A log's file: its first bytes, its damage, and room to unpack it."""

import errno
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from imcp_ros.errors import ImcpError


def head(path: Path, size: int = 16) -> bytes:
    """The first bytes of a file, which tell its format."""
    with path.open("rb") as stream:
        return stream.read(size)


@contextmanager
def parsing(path: Path) -> Iterator[None]:
    """Around a library that lets its parser's own errors through."""
    try:
        yield
    except (ImcpError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        raise ImcpError(
            f"{path} is cut short or damaged ({error}). Save or copy it again."
        ) from error


def scratch_folder(owner: object) -> Path:
    """A new temporary folder, which is removed when its owner is no longer used."""
    folder = Path(tempfile.mkdtemp(prefix="imcp-"))
    weakref.finalize(owner, shutil.rmtree, folder, ignore_errors=True)
    return folder
