"""Putting the page together. It needs no network and no script."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from imcp_ros import __version__
from imcp_ros.calibration.summary import calibration_facts
from imcp_ros.files import replacing
from imcp_ros.quantile_file.calibration import Calibration
from imcp_ros.replay.close_up import MOST_CLOSE_UPS, CloseUp
from imcp_ros.replay.outcome import Figures
from imcp_ros.replay.replay import Replayed, Totals
from imcp_ros.replay.report import findings, first_screen, plots
from imcp_ros.replay.report.markup import Content, Html, facts, path_like, tag
from imcp_ros.replay.slices import SLICES
from imcp_ros.replay.summary import count, episode_of, gravity, standing
from imcp_ros.replay.trace import MOST_TRACES, Trace

_MOST_SIGNALS = 24
"""Over all the logs that are drawn."""
_LINKED = ("faults", "signals", "ratio", "coverage", "warnings")
_HEAD = Html(
    '<meta charset="utf-8">\n'
    '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
    '<meta http-equiv="Content-Security-Policy"'
    " content=\"default-src 'none'; style-src 'unsafe-inline'\">\n"
)


def _heading(run: Figures) -> Html:
    episode = "" if run["_episode"] is None else f", episode {run['_episode']}"
    return tag("h3", path_like(run["path"]), episode, findings.badge(standing(run)))


def _event(trace: Trace, close_up: CloseUp) -> Figures:
    event: Figures = trace.outcome[close_up.kind + "s"][close_up.number]
    return event


def _section(name: str, title: str, *content: Content) -> Html:
    return tag("section", tag("h2", title), content, id=name)


class Report(Totals):
    """Collects replayed logs, and keeps the traces of the few that most need a look.

    The report of a fresh calibration has a `basis`, which says what its figures are worth.
    """

    def __init__(self, calibration: Calibration, basis: str | None = None) -> None:
        super().__init__(calibration)
        self._basis = basis
        self._drawn: list[Trace] = []
        self._runs = 0

    def add(self, replayed: Replayed) -> None:
        """Count one more log, which was replayed with its trace."""
        super().add(replayed)
        log = {key: replayed.outcome[key] for key in ("path", "_robot")}
        self._runs += replayed.outcome["_runs"]
        self._drawn += [replace(trace, outcome=trace.outcome | log) for trace in replayed.traces]
        self._drawn.sort(key=lambda trace: gravity(trace.outcome))
        del self._drawn[MOST_TRACES:]

    def write(self, path: Path, name: str) -> None:
        """`name` is that of the quantile file. If this fails, an older page stays whole."""
        title = f"{'Calibration' if self._basis else 'Replay'} report: {name}"
        style = Html(Path(__file__).with_name("style.css").read_text(encoding="utf-8"))
        head = tag("head", _HEAD, tag("title", title), tag("style", style))
        footer = f"{title}. Made by imcp_ros {__version__}, which is no certified safety function."
        page = tag("html", head, tag("body", self._body(), tag("footer", footer)), lang="en")
        with replacing(path) as stream:
            stream.write(f"<!DOCTYPE html>\n{page}\n")

    def _body(self) -> Iterator[Content]:
        calibration, figures, fresh = self._calibration, self.figures(), self._basis is not None
        logs, of_file = figures["logs"], list(calibration.warnings)
        warnings = list(dict.fromkeys((of_file if fresh else []) + figures["warnings"]))
        close_ups, worst = self._close_ups(), self._drawn[0]
        links = {id(_event(*each)): f"close-up-{n}" for n, each in enumerate(close_ups)}
        if self._basis:
            yield first_screen.calibration_header(calibration, figures, self._basis, len(warnings))
            summary = findings.channels(calibration), facts(calibration_facts(calibration))
            yield _section("calibration", "What is watched", summary)
        else:
            yield first_screen.replay_header(calibration, figures, worst.outcome, len(warnings))
        if len(logs) + len(figures["unreadable"]) > 1:
            yield _section("logs", "Logs", findings.log_table(figures))
        first = None if fresh else first_screen.leading(worst.outcome)
        if first and close_ups and _event(*close_ups[0]) is first[1]:
            yield self._close_up(*close_ups.pop(0), links, told=True)
        elif first and first[0] == "outage":
            yield plots.outage_figure(calibration, worst)
        yield tag("nav", (tag("a", name.title(), href=f"#{name}") for name in _LINKED))
        left = sum(len(log["faults"]) + len(log["changes"]) for log in logs) - len(links)
        no_room = (
            f"There is no room for {count(left, 'more close-up')}. To see one, replay its log "
            "alone, with --start and --end."
        )
        yield _section(
            "faults",
            "Faults, outages, changes and notices",
            findings.events(figures, links),
            (self._close_up(*each, links, told=False) for each in close_ups),
            tag("p.note", no_room) if left else None,
        )
        yield _section("signals", "Signals and their tubes", self._signals())
        yield _section("ratio", "Ratio over time", self._ratios())
        drawn = [channel for trace in self._drawn for channel in trace.channels]
        coverage = findings.headline_figures(figures), findings.by_step(figures, drawn)
        yield _section("coverage", "Coverage and width by step", coverage)
        yield _section(
            "warnings",
            "Warnings",
            findings.sentences(warnings) if warnings else tag("p", "None."),
            [tag("h3", "From the calibration"), *findings.sentences(of_file)]
            if of_file and not fresh
            else None,
        )

    def _close_ups(self) -> list[tuple[Trace, CloseUp]]:
        """Where there is no room for all, faults go before changes, and each run's first first."""
        every = [(trace, close_up) for trace in self._drawn for close_up in trace.close_ups]
        ranks = [(close_up.kind != "fault", close_up.number) for _, close_up in every]
        shown = sorted(range(len(every)), key=ranks.__getitem__)[:MOST_CLOSE_UPS]
        return [every[at] for at in sorted(shown)]

    def _close_up(self, trace: Trace, close_up: CloseUp, links: dict[int, str], told: bool) -> Html:
        """The reason of the one that the header has `told` of is not said again."""
        event = _event(trace, close_up)
        where = path_like(trace.outcome["path"]), f", at {event['start']:.2f} s{episode_of(event)}"
        return tag(
            "div.close-up",
            None
            if told
            else [tag("h4", where, findings.badge(close_up.kind)), tag("p", event["reason"])],
            plots.legend("signal", "expected", "command", "onset", close_up.kind),
            plots.close_up_figures(self._calibration, close_up, event),
            id=links[id(event)],
        )

    def _signals(self) -> Iterator[Html]:
        calibration = self._calibration
        seconds = calibration.horizon * calibration.period
        ahead = f"{count(calibration.horizon, 'step')} ({seconds:.3g} s)"
        yield tag(
            "p.note",
            f"The tube at each moment is the one predicted {ahead} before. Times are seconds from "
            f"a run's first state sample. A long run is cut into {SLICES} slices, each drawn from "
            "its least to its greatest value, so no spike is lost.",
        )
        if self._runs > len(self._drawn):
            yield tag(
                "p.note",
                f"Drawn: the {len(self._drawn)} of {self._runs:,} runs that most need a look. To "
                "see another, replay it alone.",
            )
        yield plots.legend(*plots.OF_A_RUN)
        for trace in self._drawn:
            yield _heading(trace.outcome)
            yield from plots.command_figures(calibration, trace)
            yield from plots.signal_figures(calibration, trace, _MOST_SIGNALS // len(self._drawn))

    def _ratios(self) -> Iterator[Html]:
        for trace in self._drawn:
            if len(self._drawn) > 1:
                yield _heading(trace.outcome)
            if trace.outcome["steps"]:
                yield plots.ratio_figure(trace)
            else:
                yield tag("p", "No step was judged, so there is no ratio.")
