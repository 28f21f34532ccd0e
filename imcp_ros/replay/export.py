"""A replay as a table, a row for each step."""

import csv
import math
from typing import TextIO

from imcp_ros.replay.replay import Replayed
from imcp_ros.replay.spans import numbered
from imcp_ros.signals.clock import CAUSES
from imcp_ros.text import printable

COLUMNS = "log,t,violation,fault,ratio,cause,suspects,onset,notice,change,reason"
_CHUNK = 50_000


def as_text(text: str) -> str:
    """Keep a spreadsheet from running a name such as =1+1 as a formula."""
    text = printable(text)
    return "'" + text if text.lstrip().startswith(tuple("=+-@")) else text


def write_header(stream: TextIO) -> None:
    """The first row."""
    print(COLUMNS, file=stream)


def write_rows(stream: TextIO, replayed: Replayed) -> None:
    """One log's rows. A step that was not judged has no violation and no ratio, but a cause."""
    verdicts, outcome = replayed.verdicts, replayed.outcome
    writer, log = csv.writer(stream, lineterminator="\n"), as_text(outcome["path"])
    notices = {text: as_text(text) for text in set(verdicts.notices.tolist())}
    blames = [
        ("", ""),
        *((as_text(" ".join(f["channels"])), f["onset"]) for f in outcome["faults"]),
    ]
    fault_reasons, change_reasons = (
        ["", *(as_text(event.reason) for event in kind)]
        for kind in (verdicts.faults, verdicts.changes)
    )
    times = verdicts.t - replayed.origin
    faults, changes = (numbered(kind, len(times)) for kind in (verdicts.faults, verdicts.changes))
    columns = times, verdicts.ratio, verdicts.causes, verdicts.notices, faults, changes
    for first in range(0, len(times), _CHUNK):
        rows = zip(*(column[first : first + _CHUNK].tolist() for column in columns), strict=True)
        for t, ratio, cause, notice, fault, change in rows:
            time, up = round(t, 6) if math.isfinite(t) else "", int(fault > 0)
            judged = (int(ratio > 1), up, ratio, "") if cause < 0 else ("", up, "", CAUSES[cause])
            reason = fault_reasons[fault] or change_reasons[change]
            said = notices[notice], int(change > 0), reason
            writer.writerow((log, time, *judged, *blames[fault], *said))
