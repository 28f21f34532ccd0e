"""What `calibrate` and `replay` share."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from imcp_ros.cli.log_options import add_log_arguments, log_options
from imcp_ros.errors import ImcpError
from imcp_ros.files import check_writable
from imcp_ros.logs.bags.files import METADATA, storage_files
from imcp_ros.logs.episodes import parse_episodes
from imcp_ros.logs.lookup import parse_remap
from imcp_ros.logs.reading import Reading
from imcp_ros.logs.tables.folder import SUFFIXES, table_files
from imcp_ros.logs.tables.lerobot import INFO
from imcp_ros.parallel.workers import Workers

_LOG_SUFFIXES = (".mcap", ".db3", ".bag", ".ulg", ".parquet")


def add_run_arguments(parser: ArgumentParser) -> None:
    """Add the options that say which part of each log is used, how it is read, and by whom."""
    add = parser.add_argument
    add("--report", type=Path, metavar="OUT.html", help="write a page with the verdict and plots")
    add("--start", type=float, metavar="SECONDS", help="skip this much after a log's first state")
    add("--end", type=float, metavar="SECONDS", help="stop this long after a log's first state")
    add("--episodes", action="append", metavar="0-15,18", help="which of a LeRobot log's episodes")
    add(
        "--remap",
        action="append",
        metavar="FROM:=TO",
        help="read the topic FROM from the log's topic TO (repeatable)",
    )
    add_log_arguments(parser)
    add = parser.add_argument_group("many logs").add_argument
    add("--jobs", type=int, metavar="N", help="how many processes read them (one for each core)")
    add("--scheduler", metavar="ADDRESS", help="read them on this Dask cluster instead")


def reading_from(args: Namespace) -> Reading:
    """How the logs are to be read."""
    remap = tuple(map(parse_remap, args.remap or ()))
    episodes = parse_episodes(",".join(args.episodes)) if args.episodes else ()
    return Reading(args.start, args.end, log_options(args), remap, episodes)


def workers_from(args: Namespace) -> Workers:
    """Who is to read the logs."""
    if args.jobs is not None and args.scheduler is not None:
        raise ImcpError("With --scheduler the cluster's workers do the work. Leave --jobs out.")
    return Workers(args.jobs, args.scheduler)


def check_outputs(
    args: Namespace, source: Path | None, *, output: Path | None = None, table: Path | None = None
) -> None:
    """Refuse, before any long work, an output that cannot be written or would harm an input."""
    named = [source, *(args.msg_paths or ()), args.model, (args.model or "").rpartition(":")[0]]
    logs = {(log.parent if log.name == METADATA else log).resolve() for log in args.logs}
    taken = logs | {Path(name).resolve() for name in named if name}
    for path in filter(None, (output, table, args.report)):
        check_writable(path)
        if path.exists() and not path.is_file():  # a device, such as /dev/null
            continue
        target, suffix = path.resolve(), path.suffix.lower()
        in_log = target.parent in logs
        # `-o drives/*.mcap`, with the output's name forgotten, must not cost the first log.
        a_log = suffix in _LOG_SUFFIXES or (suffix in (".csv", ".xlsx") and path is not table)
        if target in taken or (in_log and path.name == METADATA) or target.match(INFO):
            raise ImcpError(f"Writing {path} would replace a file that is in use. Name another.")
        if in_log and suffix in SUFFIXES and table_files(target.parent) and _no_bag(target.parent):
            raise ImcpError(f"Writing {path} would change the log that holds it. Name another.")
        if path.exists() and (a_log or (in_log and suffix in (".zstd", ".active"))):
            raise ImcpError(f"Writing {path} would replace what looks like a log. Name another.")
        taken.add(target)


def _no_bag(folder: Path) -> bool:
    return not storage_files(folder)[0]


def _say(kind: str, sentence: str) -> None:
    erase_bar = "\r\x1b[K" if sys.stderr.isatty() else ""
    print(f"{erase_bar}imcp: {kind}: {sentence}", file=sys.stderr)


class Notes:
    """Says what was found or assumed of a file. What was said of an earlier one is not repeated."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def __call__(self, sentence: str) -> None:
        finding = sentence.split(": ", 1)[-1]
        if finding not in self._said:
            self._said.add(finding)
            _say("note", sentence)


def warn(sentence: str) -> None:
    """Say what may make the result wrong."""
    _say("warning", sentence)
