"""A replay in words, from the figures that `replay --json` prints."""

from collections import Counter

from imcp_ros.calibration.summary import percent, table
from imcp_ros.replay.outcome import Figures
from imcp_ros.replay.unjudged import sentence
from imcp_ros.text import listed, printable

STANDINGS = {
    "fault": "had a fault",
    "unknown": "could mostly not be judged",
    "outage": "had an outage",
    "change": "had only a change",
    "notice": "had only a notice",
    "no fault": "had no fault",
}
"""What can be said of a log, gravest first, and of so many robots."""
LOG_COLUMNS = (
    *("Log", "Verdict", "Faults", "Flag up", "Outages"),
    *("Changes", "Judged", "Not judged", "Coverage"),
)
_MUCH = 0.1
"""Where this share of the steps went unjudged, the first line says so."""
_MOST_EVENTS = 10


def count(number: int, noun: str) -> str:
    """As in `1 log` and `1,200 logs`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def standing(log: Figures) -> str:
    """A log that was mostly not judged is never said to have no fault."""
    if log["faults"]:
        return "fault"
    if log["steps"] < log["unknown"] or not log["steps"]:
        return "unknown"
    return next((kind for kind in ("outage", "change", "notice") if log[kind + "s"]), "no fault")


def _seconds(events: list[Figures]) -> float:
    return float(sum(event["end"] - event["start"] for event in events))


def gravity(log: Figures) -> tuple[float, ...]:
    """Sorts the worst log first: by its standing, then by how long its events last."""
    violations = log["violations"] / max(log["steps"], 1)
    lasting = (-_seconds(log[kind]) for kind in ("faults", "outages", "changes"))
    return [*STANDINGS].index(standing(log)), *lasting, -violations


def log_rows(figures: Figures) -> list[list[str]]:
    """A row of LOG_COLUMNS for each log, the worst first. Unreadable ones follow the faults."""
    rows = [
        [
            log["path"],
            standing(log),
            f"{len(log['faults']):,}",
            f"{_seconds(log['faults']):.1f} s",
            f"{_seconds(log['outages']):.1f} s",
            f"{len(log['changes']):,}",
            f"{log['steps']:,}",
            f"{log['unknown']:,}",
            percent(1 - log["violations"] / log["steps"] if log["steps"] else None),
        ]
        for log in sorted(figures["logs"], key=gravity)
    ]
    faulty = sum(bool(log["faults"]) for log in figures["logs"])
    blank = ["-"] * (len(LOG_COLUMNS) - 2)
    rows[faulty:faulty] = [[log["path"], "unreadable", *blank] for log in figures["unreadable"]]
    return rows


def why_unjudged(logs: list[Figures]) -> str:
    """How many steps went unjudged for each reason."""
    return sentence(sum((log["_unjudged"] for log in logs), Counter()))


def episode_of(event: Figures) -> str:
    """The words that place an event in its episode, if it has one."""
    return f" in episode {event['episode']}" if "episode" in event else ""


def longest(events: list[Figures]) -> Figures:
    """The event that lasts longest."""
    return max(events, key=lambda event: event["end"] - event["start"])


def _of_one(log: Figures) -> str:
    steps, outages, word = log["steps"], log["outages"], standing(log)
    said, total = [], steps + log["unknown"]
    if outages:
        said.append(
            f"{count(len(outages), 'outage')} of {_seconds(outages):.1f} s"
            f"{' in all' * (len(outages) > 1)}, as {longest(outages)['_reason']}."
        )
    if word == "fault":
        said.insert(0, f"FAULT: {len(log['faults'])} confirmed in {steps} judged steps.")
    elif word == "unknown":
        said.insert(0, f"UNKNOWN: {steps} of {total} steps could be judged.")
    elif outages:
        said = [f"OUTAGE: {said[0]}", f"None of the {steps} judged steps was a fault."]
    else:
        said = [f"No fault in {steps} judged steps."]
    if log["unknown"] > _MUCH * total and not outages and log["_unjudged"]:
        words, number = log["_unjudged"].most_common(1)[0]
        said.append(f"{log['unknown'] / total:.0%} went unjudged: {number} {words}.")
    if log["changes"]:
        said.append(
            f"{count(len(log['changes']), 'change')}, not large or sure enough for a fault."
        )
    return " ".join(said)


def _of_fleet(logs: list[Figures], unreadable: int) -> str:
    counts = Counter(map(standing, logs))
    found = [(counts[word], words) for word, words in STANDINGS.items() if counts[word]]
    if unreadable:
        found.insert(bool(counts["fault"]), (unreadable, "had a log that could not be read"))
    word = "unknown" if unreadable and not counts["fault"] else standing(min(logs, key=gravity))
    lead = f"{word.upper()}:" if word in ("fault", "unknown", "outage") else "No fault."
    said = ", ".join(f"{number:,} {words}" for number, words in found)
    line = f"{lead} Of {count(len(logs) + unreadable, 'robot')}, {said}."
    if partly := sum(log["unknown"] > _MUCH * (log["steps"] + log["unknown"]) for log in logs):
        line += f" In {count(partly, 'log')}, over {_MUCH:.0%} of the steps went unjudged."
    return line


def replay_verdict(figures: Figures) -> str:
    """The first line. It never says that all is well about a log that was not judged."""
    logs, unreadable = figures["logs"], len(figures["unreadable"])
    return _of_one(logs[0]) if len(logs) + unreadable == 1 else _of_fleet(logs, unreadable)


def _span(kind: str, event: Figures) -> str:
    return f"  {kind}{episode_of(event)} from {event['start']:.2f} s to {event['end']:.2f} s"


def _events(log: Figures) -> list[str]:
    faults, changes = (
        [
            f"{_span(kind, event)}{'' if event['cleared'] else ' (the end)'}, onset about "
            f"{event['onset']:.2f} s; suspects: {printable(listed(event['channels']))}\n"
            f"    {printable(event['reason'])}"
            for event in log[kind + "s"]
        ]
        for kind in ("fault", "change")
    )
    outages, notices = (
        [f"{_span(kind, event)}: {printable(event[key])}" for event in log[kind + "s"]]
        for kind, key in (("outage", "_reason"), ("notice", "text"))
    )
    entries = faults + outages + changes + notices
    if len(entries) > _MOST_EVENTS:
        entries[_MOST_EVENTS:] = [f"  and {len(entries) - _MOST_EVENTS} more, which --json lists"]
    return [printable(log["path"]), *entries] if entries else []


def replay_text(figures: Figures) -> str:
    """The summary that `imcp replay` prints."""
    largest = max(log["largest_ratio"] or 0 for log in figures["logs"])
    why = printable(why_unjudged(figures["logs"]))
    facts = [
        ["Steps", f"{figures['steps']} judged, {figures['unknown']} not judged{why and ': '}{why}"],
        ["Violations", f"{figures['violations']}, with ratios up to {largest:.3g}"],
        ["Coverage", f"{percent(figures['coverage'])} (target {percent(1 - figures['alpha'])})"],
        [
            "Path coverage",
            f"{percent(figures['tube_coverage'])} (target {percent(1 - figures['tube_alpha'])})",
        ],
    ]
    events = [line for log in figures["logs"] for line in _events(log)]
    lines = [printable(replay_verdict(figures)), *events, "", *table(facts)]
    if len(rows := log_rows(figures)) > 1:
        lines += ["", *table([list(LOG_COLUMNS), *rows])]
    return "\n".join(lines)
