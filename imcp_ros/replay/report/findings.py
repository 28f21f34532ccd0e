"""The words and tables of a report, from the figures that `replay --json` prints."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from imcp_ros.calibration.summary import channel_table, percent
from imcp_ros.quantile_file.calibration import Calibration
from imcp_ros.replay.outcome import Figures
from imcp_ros.replay.report.markup import Html, path_like, table, tag
from imcp_ros.replay.report.plots import coverage_figure, growth
from imcp_ros.replay.summary import LOG_COLUMNS, count, log_rows

STYLES = {
    "fault": "bad",
    **dict.fromkeys(("unreadable", "unknown", "outage"), "blind"),
    **dict.fromkeys(("change", "notice", "poorly"), "wary"),
    **dict.fromkeys(("no fault", "well"), "good"),
}
_SENTENCES = {"fault": "reason", "outage": "_reason", "change": "reason", "notice": "text"}
_MOST_ROWS = 50
_MOST_WIDTHS = 24
_MOST_STEPS = 3
_MOST_SUSPECTS = 5


def badge(word: str) -> Html:
    """A log's standing, or the kind of an event."""
    return tag(f"span.badge.{STYLES[word]}", word)


def _rest(total: int, shown: int, noun: str) -> Html | None:
    words = f"Left out: {count(total - shown, f'more {noun}')}. imcp replay --json lists them all."
    return tag("p.note", words) if total > shown else None


def watching(calibration: Calibration) -> dict[str, str]:
    """Each channel that moved is watched well if an offset smaller than its range is a fault."""
    summary, found = calibration.summary, {}
    each = zip(calibration.channels, summary["least_faults"], summary["ranges"], strict=False)
    for index, (name, least, span) in enumerate(each):
        if index in calibration.dynamics.space.relative:  # its range is that of a whole tube
            span /= calibration.horizon * calibration.period
        if name not in summary["still"]:
            found[name] = "well" if least and least < span else "poorly"
    return found


def channels(calibration: Calibration) -> Iterator[Html]:
    """The summary's table, with the channels that are watched worst first."""
    (caption, (header, *rows)), how = channel_table(calibration), watching(calibration)
    rows.sort(key=lambda row: how.get(row[0]) != "poorly")
    shown = [
        [path_like(name), badge(how[name]) if name in how else None, *rest] for name, *rest in rows
    ]
    if shown:
        yield tag("p.note", caption)
        yield table([word.capitalize() for word in (header[0], "watched", *header[1:])], shown)
    if "poorly" in how.values():
        yield tag(
            "p",
            "In a channel that is watched poorly, an offset as large as its range may be missed. "
            "Add its command with --input, or another sensor of the same motion with --state.",
        )


def headline_figures(figures: Figures) -> Html:
    """The four numbers that sum a replay up."""
    tiles = [
        ("Steps judged", f"{figures['steps']:,}", f"in {count(len(figures['logs']), 'log')}"),
        (
            "Violations",
            f"{figures['violations']:,}" if figures["steps"] else "-",
            f"target {percent(figures['alpha'])} of steps",
        ),
        *(
            (name, percent(figures[key]), f"target {percent(1 - figures[risk])}")
            for name, key, risk in (
                ("One-step coverage", "coverage", "alpha"),
                ("Path coverage", "tube_coverage", "tube_alpha"),
            )
        ),
    ]
    return tag("div.tiles", (tag("div", name, tag("b", n), small) for name, n, small in tiles))


def log_table(figures: Figures) -> Iterator[Html | None]:
    """A row for each log, the worst first."""
    rows = log_rows(figures)
    shown = [[path_like(path), badge(word), *rest] for path, word, *rest in rows[:_MOST_ROWS]]
    yield table(LOG_COLUMNS, shown, "numbers")
    yield _rest(len(rows), len(shown), "log")


def _suspects(names: Sequence[str]) -> list[Html]:
    ranked = tag("ol", (tag("li", path_like(name)) for name in names[:_MOST_SUSPECTS]))
    more = len(names) - _MOST_SUSPECTS
    return [ranked, tag("span.note", f"and {more} more")] if more > 0 else [ranked]


def events(figures: Figures, links: Mapping[int, str]) -> Iterator[Html | None]:
    """A table of each kind. The first event of every log comes before any log's second.

    `links` has, by the `id` of an event, the place on the page where its reason stands.
    """
    logs = figures["logs"]
    for kind, key in _SENTENCES.items():
        blame = ["Onset", "Suspects, likeliest first"] if key == "reason" else []
        found = sorted((n, at) for at, log in enumerate(logs) for n in range(len(log[kind + "s"])))
        shown = [
            (logs[at], logs[at][kind + "s"][n])
            for at, n in sorted(p[::-1] for p in found[:_MOST_ROWS])
        ]
        places = ["Log"] * (len(logs) > 1) + ["Episode"] * any("episode" in e for _, e in shown)
        rows: list[list[Any]] = []
        for log, event in shown:
            place = {"Log": path_like(log["path"]), "Episode": str(event.get("episode", ""))}
            row: list[Any] = [tag("time", f"{event[edge]:.2f} s") for edge in ("start", "end")]
            if blame:
                row[1] = [row[1], None if event["cleared"] else tag("div.note", "still up")]
                row += [tag("time", f"{event['onset']:.2f} s"), _suspects(event["channels"])]
            link = links.get(id(event))
            row.append(tag("a", "See its close-up.", href=f"#{link}") if link else event[key])
            rows.append([place[name] for name in places] + row)
        if rows:
            yield table([*places, "Start", "End", *blame, kind.title()], rows, "events")
            yield _rest(len(found), len(rows), kind)
    if figures["steps"] and not any(log[kind + "s"] for log in logs for kind in _SENTENCES):
        yield tag("p", "None in the steps that were judged.")
    if not figures["steps"]:
        yield tag("p", "No step was judged, so a fault could not have been found.")


def by_step(figures: Figures, first: Sequence[int]) -> Iterator[Html | None]:
    """Coverage and width. The channels `first` head the table."""
    if figures["coverage_by_step"] is None:
        yield tag("p", "No path could be followed to the tube's end, so there is no coverage.")
    else:
        yield coverage_figure(figures["coverage_by_step"], 1 - figures["tube_alpha"])
    if figures["half_widths"] is None:
        return
    widths, names = np.array(figures["half_widths"]), figures["channels"]
    steps = np.unique(np.linspace(0, len(widths) - 1, _MOST_STEPS).round().astype(int))
    channels = list(dict.fromkeys([*first, *range(len(names))]))[:_MOST_WIDTHS]
    rows = [
        [path_like(names[c]), *(f"{widths[step, c]:.3g}" for step in steps), growth(widths[:, c])]
        for c in channels
    ]
    yield tag("p", "The tube's mean half-width, in the state's own units and frame:")
    yield table(
        ["Channel", *(f"Step {step + 1}" for step in steps), "Shape"], rows, "numbers.widths"
    )
    yield _rest(len(names), len(rows), "channel")


def sentences(lines: Sequence[str]) -> Iterator[Html]:
    """A list of warnings."""
    yield tag("ul", (tag("li", line) for line in lines[:_MOST_ROWS]))
    if len(lines) > _MOST_ROWS:
        yield tag("p.note", f"Left out: {len(lines) - _MOST_ROWS:,} more.")
