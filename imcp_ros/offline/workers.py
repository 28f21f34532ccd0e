"""Running a job for each log."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from imcp_ros.logs.log import Progress
from imcp_ros.offline.progress import progress_bar

Result = TypeVar("Result")


class Workers:
    """Jobs can be pickled, and results come in the order of the logs."""

    def map(
        self, job: Callable[[Path, Progress | None], Result], paths: Sequence[Path]
    ) -> Iterator[Result]:
        """The job's result for each path."""
        for path in paths:
            with progress_bar(path.name) as progress:
                result = job(path, progress)
            yield result
