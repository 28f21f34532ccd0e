"""A table as a log, or a folder that holds one table for each topic of a run."""

import os.path
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np

from imcp_ros.errors import ImcpError
from imcp_ros.logs.base import Log, Progress, extent
from imcp_ros.logs.tables import lerobot
from imcp_ros.logs.tables.options import TableOptions
from imcp_ros.logs.tables.table import Table
from imcp_ros.signals.records import Records, Topic

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".parquet")


def table_files(folder: Path) -> list[Path]:
    """The tables in a folder, less hidden files and the locks of open workbooks."""
    return sorted(
        file
        for file in folder.iterdir()
        if file.suffix.lower() in SUFFIXES and file.is_file() and file.name[0] not in ".~"
    )


def _topic_names(folder: Path, files: Sequence[Path]) -> list[str]:
    """The files' names, less the name of the run, so that every run has the same topics."""
    stems = [file.stem for file in files]
    shared = os.path.commonprefix(stems)  # noqa: RUF071 (names, not paths)
    run = re.match(rf"{re.escape(folder.resolve().name)}[-_]+", shared)
    if len(stems) > 1 and all(re.fullmatch(r".+_[a-z0-9_]*[a-z]\d?_\d", stem) for stem in stems):
        # ulog2csv writes LOG_TOPIC_INSTANCE.csv, and many of PX4's topics start alike.
        run = re.match(r".*?_(?=(vehicle|sensor|actuator|estimator)_)|.*_(?=.*[a-z])", shared + "x")
        run = None if run and any(stem[run.end() :].isdigit() for stem in stems) else run
    return [
        "/" + (stem[run.end() if run else 0 :].replace("_slash_", "/").lstrip("/"))
        for stem in stems
    ]


class Tables(Log):
    """In a folder, a table that cannot be read is a topic with a problem."""

    def __init__(self, path: Path, options: TableOptions, progress: Progress | None) -> None:
        parts = lerobot.data_files(path) if path.is_dir() else []
        self._is_folder = path.is_dir() and not parts
        files = table_files(path) if self._is_folder else [path]
        super().__init__(path, parts or files, progress)
        self._tables: list[Table] = []
        self._topics: list[Topic] = []
        self._owners: dict[str, Table] = {}
        names = _topic_names(path, files) if self._is_folder else [""]
        for file, name in zip(files, names, strict=True):
            warnings: list[str] = []
            try:
                table = Table(file, name, options, warnings.append, self._advance(file), parts)
            except ImcpError as error:
                self._topics.append(Topic(name, None, 0, (), str(error)))
                continue
            self._tables.append(table)
            self._topics += table.topics()
            self.notes.append(table.note)
            for warning in warnings:
                self.warn(warning)
        if not self._tables:
            raise ImcpError(self._topics[0].problem)
        self._check_one_run()
        self._names: dict[str, str] = {}
        for topic in filter(lerobot.is_lerobot, self._topics):
            self._names = lerobot.joint_names((parts or files)[0], topic.fields, self.warn)
            self._aliases[""] = self._names

    @property
    def format(self) -> str:
        if self._is_folder:
            return "folder of tables"
        return "LeRobot data set" if self.path.is_dir() else "table"

    @cached_property
    def span(self) -> tuple[float, float]:
        return extent([table.times[np.isfinite(table.times)] for table in self._tables])

    @property
    def duration(self) -> float:
        return super().duration + max(table.repeated for table in self._tables)

    def _describe(self) -> list[Topic]:
        return [
            replace(t, fields=tuple(self._names.get(f, f) for f in t.fields)) for t in self._topics
        ]

    def _read(self, wanted: dict[str, list[str]]) -> list[Records]:
        found, counted = {}, {named: field for field, named in self._names.items()}
        wanted = {name: [counted.get(f, f) for f in fields] for name, fields in wanted.items()}
        for table in self._tables:
            own = {name: fields for name, fields in wanted.items() if self._owners[name] is table}
            for records in table.read(own, self._advance(table.path)) if own else ():
                found[records.topic] = records
                self._mixed_frames[records.topic] = table.turns[records.topic].mixed
        return [found[name] for name in wanted]

    def _check_one_run(self) -> None:
        first = self._tables[0]
        advice = f"Give each as a log of its own, as in {self.path / ('*' + first.path.suffix)}"
        for table in self._tables:
            for topic in table.topics():
                other = self._owners.setdefault(topic.name, table)
                if other is not table:
                    raise ImcpError(
                        f"{other.path} and {table.path} both hold {topic.name}, so they are not "
                        f"the topics of one run. {advice}"
                    )
        if len(self._tables) == 1:
            return
        if all("episode_index" in table.names for table in self._tables):
            raise ImcpError(f"The tables in {self.path} are episodes, and a run each. {advice}")
        spans = sorted((np.nanmin(t.times), np.nanmax(t.times)) for t in self._tables)
        if all(end <= start for (_, end), (start, _) in pairwise(spans)):
            raise ImcpError(
                f"The tables in {self.path} cover different times, so they are not the topics of "
                f"one run. {advice}"
            )
        from_zero = not any(start for start, _ in spans)
        if from_zero and all(table.names == first.names for table in self._tables):
            self.warn(
                f"The tables in {self.path} are read as the topics of one run, but they have the "
                f"same columns and may be separate runs. {advice}"
            )
