"""The top of a report, which answers an operator: which robot, when, which part, and what next."""

from collections.abc import Iterator
from datetime import datetime, timezone
from pathlib import PurePath

from imcp_ros.quantile_file.calibration import Calibration
from imcp_ros.replay.outcome import Figures
from imcp_ros.replay.report.findings import STYLES, watching
from imcp_ros.replay.report.markup import Content, Html, facts, path_like, tag
from imcp_ros.replay.summary import (
    count,
    episode_of,
    longest,
    replay_verdict,
    standing,
    why_unjudged,
)
from imcp_ros.signals import names

_MOST_ERRORS = 3
_MOST_OTHERS = 2
_AFTER_AN_OUTAGE = {
    "stale": "Check the node that publishes {}, its sensor and its link.",
    "invalid": "Check the node that publishes {}, and why it sent NaN.",
    "rate": "Restore the rate of {}, or calibrate again at this one.",
}


def leading(run: Figures) -> tuple[str, Figures] | None:
    """The kind and the event that an operator should see first."""
    if run["outages"] and not run["faults"]:
        return "outage", longest(run["outages"])
    return next(
        ((kind, run[kind + "s"][0]) for kind in ("fault", "change") if run[kind + "s"]), None
    )


def _when(run: Figures, event: Figures) -> str:
    since = f"{event['start']:.2f} s into the log"
    if "episode" in event:
        since = f"At {event['start']:.2f} s{episode_of(event)}"
    elif event["start"] < 0:
        since = f"{-event['start']:.2f} s before the first state"
    if run["_date"] is not None and abs(event["start"]) < run["_date"]:
        moment = datetime.fromtimestamp(run["_date"] + event["start"], timezone.utc)
        since = f"{moment:%Y-%m-%d %H:%M:%S} UTC, {since}"
    lasted = f"for {event['end'] - event['start']:.1f} s"
    return f"{since}, {lasted}{'' if event.get('cleared', True) else ', until the recording ends'}"


def _next(calibration: Calibration, kind: str, part: str) -> str:
    if kind == "change":
        return (
            "The robot need not stop. Look at this part when you have time. If all is well, add "
            "this log to the calibration."
        )
    check = "Check this sensor, and whatever drives or could block this motion."
    if names.is_effort(part):
        check = "Check this actuator for friction, a collision, a new load or lost power."
    elif part in calibration.inputs:
        check = "Check the actuator that takes this command."
    return f"Stop the robot. {check} If it proves healthy, add this log to the calibration."


def _answers(calibration: Calibration, run: Figures, kind: str, event: Figures) -> Html:
    log = path_like(run["path"])
    found: dict[str, Content] = {
        "Robot": [tag("b", run["_robot"]), ", in ", log] if run["_robot"] else log,
        "When": _when(run, event),
    }
    if kind == "outage":
        advice = _AFTER_AN_OUTAGE.get(event["cause"], "Check the stamps of {}.")
        found["What"] = f"{event['_reason']}, so nothing was watched. The node raises ~/fault then."
        return facts(found | {"Next": advice.format(event["topic"])})
    part, *others = event["channels"] or ["unknown"]
    rest = f" (then {', '.join(others[:_MOST_OTHERS])})" if others else ""
    found["Part"] = [tag("b", path_like(part)), tag("span.note", path_like(rest))]
    return facts(found | {"How much": event["reason"], "Next": _next(calibration, kind, part)})


def _cautions(figures: Figures, warnings: int, told: Figures | None) -> Iterator[Content]:
    """What the answers leave out, and an operator must not miss."""
    logs = figures["logs"]
    yield from (log["error"] for log in figures["unreadable"][:_MOST_ERRORS])
    said = [
        f"{count(len(events), kind)} in all."
        for kind in ("fault", "outage", "change", "notice")
        if (events := [event for log in logs for event in log[kind + "s"]]) not in ([], [told])
    ]
    if figures["unknown"]:
        total = count(figures["steps"] + figures["unknown"], "step")
        said.append(f"Not judged, of {total}: {why_unjudged(logs)}.")
    link = tag("a", f"Read {count(warnings, 'warning')}.", href="#warnings") if warnings else None
    yield [" ".join(said), " ", link]


def replay_header(
    calibration: Calibration, figures: Figures, worst: Figures, warnings: int
) -> Html:
    """`worst` is the run that most needs a look."""
    word, title = standing(worst), replay_verdict(figures)
    word = "unknown" if title.startswith("UNKNOWN") else word
    if word == "fault" and len(figures["logs"]) + len(figures["unreadable"]) == 1:
        title = f"FAULT in {worst['_robot'] or PurePath(worst['path']).name}"
    first = leading(worst)
    return tag(
        f"header.verdict.{STYLES['notice' if word == 'no fault' and warnings else word]}",
        tag("h1", title),
        _answers(calibration, worst, *first) if first else None,
        (tag("p.note", line) for line in _cautions(figures, warnings, first and first[1])),
    )


def calibration_header(
    calibration: Calibration, figures: Figures, basis: str, warnings: int
) -> Html:
    """`basis` says what the figures are worth."""
    words = list(watching(calibration).values())
    well, moved = words.count("well"), count(len(words), "channel")
    spotless = (
        0 < well == len(words)
        and not warnings
        and not any(log["faults"] for log in figures["logs"])
    )
    return tag(
        f"header.verdict.{'good' if spotless else 'wary'}",
        tag("h1", f"Calibrated. Watched well: {well} of {moved} that moved."),
        tag("p", replay_verdict(figures), " ", tag("strong", basis)),
        (tag("p.note", line) for line in _cautions(figures, warnings, None)),
    )
