"""`imcp replay`"""

import json
from argparse import ArgumentParser, Namespace
from contextlib import nullcontext
from pathlib import Path

from imcp_ros.cli.common import (
    Notes,
    add_run_arguments,
    check_outputs,
    reading_from,
    warn,
    workers_from,
)
from imcp_ros.errors import ImcpError
from imcp_ros.files import replacing
from imcp_ros.quantile_file.calibration import Calibration
from imcp_ros.replay import export
from imcp_ros.replay.outcome import Figures, public
from imcp_ros.replay.replay import Totals, replay_logs
from imcp_ros.replay.report.page import Report
from imcp_ros.replay.summary import replay_text, why_unjudged

FAULT = 1


def add_arguments(parser: ArgumentParser) -> None:
    """The verb's arguments."""
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="the quantile file")
    add("logs", nargs="+", type=Path, metavar="LOG", help="a bag, a table or a folder: one run")
    add("--json", action="store_true", help="print the figures as JSON")
    add("--csv", type=Path, metavar="OUT", help="write a row for each step")
    add(
        "--fail-on",
        action="append",
        default=[],
        choices=("outage", "change"),
        help="exit with 1 for these too, as for a fault; it can be repeated",
    )
    add("--model", help="the .onnx file or module:function that the file was made with")
    add_run_arguments(parser)


def run(args: Namespace) -> int:
    """Judge the logs, and return 1 if a fault was confirmed, or what --fail-on names."""
    check_outputs(args, args.file, table=args.csv)
    calibration = Calibration.load(args.file)
    totals = Report(calibration) if args.report else Totals(calibration)
    with workers_from(args) as workers, replacing(args.csv) if args.csv else nullcontext() as table:
        if table:
            export.write_header(table)
        note = Notes()
        for replayed in replay_logs(
            calibration,
            args.logs,
            reading_from(args),
            model=args.model,
            workers=workers,
            per_step=bool(args.csv),
            traced=bool(args.report),
            skip=totals.skip,
        ):
            totals.add(replayed)
            for sentence in replayed.notes:
                note(sentence)
            for sentence in replayed.warnings:
                warn(sentence)
            if table:
                export.write_rows(table, replayed)
        figures = totals.figures()
        if not figures["logs"]:  # raised here, it leaves an older table whole
            raise ImcpError(_why_unreadable(figures))
    try:
        print(json.dumps(public(figures)) if args.json else replay_text(figures), flush=True)
    finally:  # a closed pipe must not cost the report
        if isinstance(totals, Report):
            totals.write(args.report, args.file.name)
    if figures["unreadable"]:
        raise ImcpError(_why_unreadable(figures))
    if any(log[f"{kind}s"] for log in figures["logs"] for kind in ("fault", *args.fail_on)):
        return FAULT
    if blind := [log for log in figures["logs"] if not log["steps"]]:
        why = (
            "The inhibit topic paused the monitor."
            if all(log["paused"] for log in blind)
            else f"A step needs {calibration.history} finite samples before it, "
            f"{calibration.period:g} s apart."
        )
        paths = ", ".join(log["path"] for log in blind)
        raise ImcpError(f"No step of {paths} could be judged: {why_unjudged(blind)}. {why}")
    return 0


def _why_unreadable(figures: Figures) -> str:
    lines = [
        log["error"] if log["path"] in log["error"] else f"{log['path']}: {log['error']}"
        for log in figures["unreadable"]
    ]
    others = ["The other logs were judged."] if figures["logs"] else []
    return "\n".join(lines + others)
