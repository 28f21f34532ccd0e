"""Putting the page together. It needs no network and no script."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from imcp_ros import __version__
from imcp_ros.calibration.healthy import irregular_steps
from imcp_ros.calibration.summary import calibration_facts
from imcp_ros.files import replacing
from imcp_ros.quantile_file.calibration import Calibration
from imcp_ros.replay.close_up import MOST_CLOSE_UPS
from imcp_ros.replay.replay import Replayed, Totals
from imcp_ros.replay.report import findings, plots
from imcp_ros.replay.report.markup import Content, Html, path_like, tag
from imcp_ros.replay.slices import SLICES
from imcp_ros.replay.summary import Figures, count, gravity, standing
from imcp_ros.replay.trace import Trace

_MOST_LOGS = 6
_MOST_SIGNALS = 24
"""Over all the logs that are drawn."""
_LINKED = ("faults", "signals", "ratio", "coverage", "warnings")
_HEAD = Html(
    '<meta charset="utf-8">\n'
    '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
    '<meta http-equiv="Content-Security-Policy"'
    " content=\"default-src 'none'; style-src 'unsafe-inline'\">\n"
)


@dataclass(frozen=True)
class _Drawn:
    outcome: Figures
    trace: Trace

    def heading(self) -> Html:
        return tag("h3", path_like(self.outcome["path"]), findings.badge(standing(self.outcome)))


def _section(name: str, title: str, *content: Content) -> Html:
    return tag("section", tag("h2", title), content, id=name)


class Report(Totals):
    """Collects replayed logs, and keeps the traces of the few that most need a look.

    The report of a fresh calibration has a `basis`, which says what its figures are worth.
    """

    def __init__(self, calibration: Calibration, basis: str | None = None) -> None:
        super().__init__(calibration)
        self._basis = basis
        self._drawn: list[_Drawn] = []

    def add(self, replayed: Replayed) -> None:
        """Count one more log, which was replayed with its trace."""
        assert replayed.trace is not None
        super().add(replayed)
        self._drawn.append(_Drawn(replayed.outcome, replayed.trace))
        self._drawn.sort(key=lambda log: gravity(log.outcome))
        del self._drawn[_MOST_LOGS:]

    def write(self, path: Path, name: str) -> None:
        """`name` is that of the quantile file. If this fails, an older page stays whole."""
        title = f"{'Calibration' if self._basis else 'Replay'} report: {name}"
        style = Html(Path(__file__).with_name("style.css").read_text(encoding="utf-8"))
        head = tag("head", _HEAD, tag("title", title), tag("style", style))
        footer = f"{title}. Made by imcp_ros {__version__}, which is no certified safety function."
        page = tag("html", head, tag("body", self._body(), tag("footer", footer)), lang="en")
        with replacing(path) as stream:
            stream.write(f"<!DOCTYPE html>\n{page}\n")

    def _body(self) -> Iterator[Html]:
        figures, fresh = self.figures(), self._basis is not None
        logs, of_file = figures["logs"], list(self._calibration.warnings)
        warnings = list(dict.fromkeys((of_file if fresh else []) + figures["warnings"]))
        lead = "Calibrated. " if fresh else ""
        yield findings.verdict(figures, lead, self._basis, len(warnings))
        yield findings.headline_figures(figures)
        yield tag("nav", (tag("a", name.title(), href=f"#{name}") for name in _LINKED))
        if fresh:
            facts = calibration_facts(self._calibration).items()
            entries = ([tag("dt", key), tag("dd", text)] for key, text in facts)
            yield _section("calibration", "Calibration", tag("dl", entries))
        if len(logs) + len(figures["unreadable"]) > 1:
            yield _section("logs", "Logs", findings.log_table(figures))
        events = findings.events(figures), self._close_ups(logs)
        yield _section("faults", "Faults, changes and notices", events)
        yield _section("signals", "Signals and their tubes", self._signals(len(logs)))
        yield _section("ratio", "Ratio over time", self._ratios())
        first = [channel for log in self._drawn for channel in log.trace.channels]
        yield _section("coverage", "Coverage and width by step", findings.by_step(figures, first))
        yield _section(
            "warnings",
            "Warnings",
            findings.sentences(warnings) if warnings else tag("p", "None."),
            [tag("h3", "From the calibration"), *findings.sentences(of_file)]
            if of_file and not fresh
            else None,
        )

    def _close_ups(self, logs: list[Figures]) -> Iterator[Html]:
        """Where there is no room for all, faults go before changes, and each log's first first."""
        every = [(log, close_up) for log in self._drawn for close_up in log.trace.close_ups]
        ranks = [(close_up.kind != "fault", close_up.number) for _, close_up in every]
        shown = sorted(sorted(range(len(every)), key=ranks.__getitem__)[:MOST_CLOSE_UPS])
        if shown:
            yield tag("h3", "Close-ups")
            yield plots.legend(close_up=True)
        for log, close_up in (every[at] for at in shown):
            event = log.outcome[close_up.kind + "s"][close_up.number]
            where = [path_like(log.outcome["path"]), f", at {event['start']:.2f} s"]
            yield tag(
                "div.close-up",
                tag("h4", where, findings.badge(close_up.kind)),
                tag("p", event["reason"]),
                plots.close_up_figures(self._calibration, close_up, event),
            )
        if left := sum(len(log["faults"]) + len(log["changes"]) for log in logs) - len(shown):
            yield tag(
                "p.note",
                f"There is no room for {count(left, 'more close-up')}. To see one, replay its log "
                "alone, with --start and --end.",
            )

    def _signals(self, logs: int) -> Iterator[Html]:
        calibration = self._calibration
        seconds = calibration.horizon * calibration.period
        ahead = f"{count(calibration.horizon, 'step')} ({seconds:.3g} s)"
        yield tag(
            "p.note",
            f"The tube at each moment is the one predicted {ahead} before. Times are seconds from "
            f"a log's first state sample. A long log is cut into {SLICES} slices, each drawn from "
            "its least to its greatest value, so no spike is lost.",
        )
        if logs > len(self._drawn):
            yield tag(
                "p.note",
                f"Drawn: the {len(self._drawn)} of {logs:,} logs that most need a look. To see "
                "another, replay it alone.",
            )
        yield plots.legend()
        most = _MOST_SIGNALS // len(self._drawn)
        for log in self._drawn:
            yield log.heading()
            yield from plots.command_figures(calibration, log.trace, log.outcome)
            yield from plots.signal_figures(calibration, log.trace, log.outcome, most)

    def _ratios(self) -> Iterator[Html]:
        for log in self._drawn:
            if len(self._drawn) > 1:
                yield log.heading()
            if log.outcome["steps"]:
                yield plots.ratio_figure(log.trace, log.outcome)
            else:
                yield tag("p", "No step was judged, so there is no ratio.")
            waited, paused = log.trace.causes["warmup"], log.outcome["paused"]
            causes = [
                f"{waited} waited for a history or a first command" * bool(waited),
                f"{paused} were paused" * bool(paused),
                irregular_steps(log.trace.causes),
            ]
            if any(causes):
                yield tag("p.note", f"Of the steps not judged, {', '.join(filter(None, causes))}.")
