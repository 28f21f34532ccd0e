"""Keeping a confirmed fault across a restart. The file exists exactly while there is one."""

import json
from datetime import datetime, timezone
from pathlib import Path
from tempfile import TemporaryFile
from typing import NamedTuple

from imcp_ros.errors import ImcpError
from imcp_ros.files import replacing, sync

_MOST_BYTES = 65_536


class Fault(NamedTuple):
    """When a fault was confirmed, in UTC, and the monitor's reason, which may not be known."""

    time: str
    reason: str

    @classmethod
    def at(cls, seconds: float, reason: str) -> "Fault":
        """From a time by the system clock."""
        return cls(datetime.fromtimestamp(seconds, timezone.utc).isoformat("T", "seconds"), reason)


class StateFile:
    """Any file at the path means shut. Its text only says why."""

    def __init__(self, path: Path) -> None:
        """Refuses a place in which no fault could be kept."""
        try:
            self.path = path.expanduser().resolve()
            if self.path.exists() and not self.path.is_file():
                raise OSError(0, "it is not a regular file")
            self.path.parent.mkdir(parents=True, exist_ok=True)
            TemporaryFile(dir=self.path.parent).close()
        except (OSError, RuntimeError) as error:
            raise ImcpError(
                f"Cannot keep a fault in {path}: {getattr(error, 'strerror', error)}. Set the "
                "parameter 'state_file' to a file in a folder that the gate may write to."
            ) from error

    def read(self) -> Fault | None:
        """The fault that an earlier run left."""
        if not self.path.exists():
            return None
        damaged = f"{self.path} is damaged, which counts as a fault"
        return self._parse() or Fault.at(self.path.stat().st_mtime, damaged)

    def write(self, fault: Fault | None) -> None:
        """Keep this fault, or with None forget the last."""
        try:
            if fault:
                self.path.touch()  # this much outlives a kill, and fits on a full disk
                with replacing(self.path) as stream:
                    stream.write(json.dumps(fault._asdict()) + "\n")
            elif self._parse():
                self.path.unlink()
            elif self.path.exists():  # it may be some other file, named by mistake
                self.path.replace(f"{self.path}.damaged")
            sync(self.path.parent)
        except OSError as error:
            raise ImcpError(
                f"Cannot write {self.path}: {error.strerror}. Check the permissions and the free "
                "space."
            ) from error

    def _parse(self) -> Fault | None:
        try:
            with self.path.open("rb") as stream:
                fields = json.loads(stream.read(_MOST_BYTES))
            fault = Fault(fields["time"], fields["reason"])
        except (OSError, ValueError, LookupError, TypeError, RecursionError):
            return None
        return fault if all(isinstance(field, str) for field in fault) else None
