"""What `calibrate` and `replay` share."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from imcp_ros.cli.log_options import add_log_arguments, log_options
from imcp_ros.errors import ImcpError
from imcp_ros.files import check_writable
from imcp_ros.offline.reading import Reading


def add_run_arguments(parser: ArgumentParser) -> None:
    """Add the options that say which part of each log is used, and how it is read."""
    add = parser.add_argument
    add("--start", type=float, metavar="SECONDS", help="skip this much after a log's first state")
    add("--end", type=float, metavar="SECONDS", help="stop this long after a log's first state")
    add_log_arguments(parser)


def reading_from(args: Namespace) -> Reading:
    """How the logs are to be read."""
    return Reading(args.start, args.end, log_options(args))


def check_outputs(outputs: list[Path | None], inputs: list[Path]) -> None:
    """Refuse, before any long work, an output that cannot be written or would destroy an input."""
    taken = {path.resolve() for path in inputs}
    for path in filter(None, outputs):
        check_writable(path)
        part_of_log = path.resolve().parent in taken and path.suffix not in (".json", ".html")
        if path.resolve() in taken or (part_of_log and path.exists()):
            raise ImcpError(f"Writing {path} would replace a file that is in use. Name another.")
        taken.add(path.resolve())


def note(sentence: str) -> None:
    """Say what was found or assumed."""
    print(f"imcp: note: {sentence}", file=sys.stderr)


def warn(sentence: str) -> None:
    """Say what may make the result wrong."""
    print(f"imcp: warning: {sentence}", file=sys.stderr)
