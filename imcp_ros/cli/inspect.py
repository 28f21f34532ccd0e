"""`imcp inspect`: show what is in a log, and suggest the calibrate command."""

import json
import re
import shlex
import sys
import textwrap
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from imcp_ros.cli.log_options import add_log_arguments, log_options, log_words
from imcp_ros.logs.log import Log, open_log
from imcp_ros.logs.suggestion import as_options, suggest
from imcp_ros.parallel.progress import progress_bar
from imcp_ros.signals.records import Topic
from imcp_ros.text import printable

_WIDTH = 100
_ELEMENT = re.compile(r"(.*)\[(\d+)\]")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "log", type=Path, metavar="LOG", help="a bag, a table, or a folder of tables"
    )
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    add_log_arguments(parser)


def run(args: Namespace) -> int:
    with progress_bar(args.log.name) as progress:
        log = open_log(args.log, progress=progress, **log_options(args))
        topics = log.topics()
        command = _command(log, args)
    for warning in log.warnings:
        print(f"imcp: warning: {printable(warning)}", file=sys.stderr)
    if args.json:
        print(json.dumps(_as_json(log, topics, command), indent=2))
    else:
        print("\n".join(map(printable, _as_text(log, topics, command))))
    return 0


def _command(log: Log, args: Namespace) -> str | None:
    states, inputs = suggest(log, log.notes.append)
    if not states:
        return None
    path = str(log.path)
    words = ["imcp", "calibrate", f"./{path}" if path.startswith("-") else path]
    return shlex.join([*words, *as_options(states, inputs), *log_words(args), "-o", "robot.json"])


def _as_json(log: Log, topics: list[Topic], command: str | None) -> dict[str, Any]:
    return {
        "path": str(log.path),
        "format": log.format,
        "duration": log.duration,
        "topics": [
            {
                "name": topic.name,
                "type": topic.type,
                "count": topic.count,
                "rate": log.rate(topic),
                "signals": topic.signals,
                "problem": topic.problem,
            }
            for topic in topics
        ],
        "notes": log.notes,
        "warnings": log.warnings,
        "command": command,
    }


def _as_text(log: Log, topics: list[Topic], command: str | None) -> Iterator[str]:
    total = sum(topic.count for topic in topics)
    unit = "message" if any(topic.name for topic in topics) else "row"
    yield f"{log.path}: {log.format}, {log.duration:,.1f} s, {_counted(total, unit)}"
    yield from log.notes
    yield ""
    for topic in topics:
        rate = log.rate(topic)
        facts = [topic.type, _counted(topic.count, unit), rate and f"{rate:.4g} Hz"]
        yield f"{topic.name or 'columns'}  ({', '.join(str(fact) for fact in facts if fact)})"
        detail = (
            topic.problem or "  ".join(_grouped(topic.fields)) or "no numbers" * bool(topic.count)
        )
        yield from textwrap.wrap(
            detail,
            _WIDTH,
            initial_indent="    ",
            subsequent_indent="    ",
            break_long_words=False,
            break_on_hyphens=False,
        )
    yield ""
    if command is None:
        yield "No topic here holds a state that could be calibrated."
        return
    if any(topic.name for topic in topics):
        yield "A signal is a topic, a slash and a field. A bare topic takes its usual fields."
    yield "To calibrate on this log, if the robot was healthy:"
    yield f"    {command}"


def _counted(count: int, unit: str) -> str:
    return f"{count:,} {unit}{'' if count == 1 else 's'}"


def _grouped(fields: Iterable[str]) -> Iterator[str]:
    """Siblings written together: `linear/{x,y,z}` and `data[0..5]`."""

    def stem(field: str) -> str:
        element = _ELEMENT.fullmatch(field)
        return f"{element[1]}[" if element else re.sub(r"(?<=/)[^/]+$", "", field)

    groups: dict[str, list[str]] = {}
    for field in fields:
        groups.setdefault(stem(field), []).append(field.removeprefix(stem(field)))
    for start, ends in groups.items():
        if len(ends) > 1 and start[-1] == "[" and ends == [f"{n}]" for n in range(len(ends))]:
            yield f"{start}0..{ends[-1]}"
        elif len(ends) > 1 and start[-1] == "/":
            yield f"{start}{{{','.join(ends)}}}"
        else:
            yield from (
                shlex.quote(start + end) if " " in start + end else start + end for end in ends
            )
