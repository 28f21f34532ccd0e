"""Room on disk for a log that must be unpacked before it can be read."""

import shutil
import tempfile
import weakref
from pathlib import Path


def scratch_folder(owner: object) -> Path:
    """A new temporary folder, which is removed when its owner is no longer used."""
    folder = Path(tempfile.mkdtemp(prefix="imcp-"))
    weakref.finalize(owner, shutil.rmtree, folder, ignore_errors=True)
    return folder
