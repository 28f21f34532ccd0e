"""The figures of a report."""

import math
from collections.abc import Iterator

import numpy as np

from imcp_ros.arrays import Floats
from imcp_ros.quantile_file.calibration import Calibration
from imcp_ros.replay.close_up import CloseUp
from imcp_ros.replay.outcome import Figures
from imcp_ros.replay.report.chart import Axis, Chart, around, axis
from imcp_ros.replay.report.markup import Html, path_like, tag
from imcp_ros.replay.slices import SLICES, Extremes, Timeline
from imcp_ros.replay.spans import stretches
from imcp_ros.replay.summary import count
from imcp_ros.replay.trace import Trace
from imcp_ros.signals import names
from imcp_ros.text import listed

_KEYS = {
    "signal": "measured",
    "expected": "expected",
    "command": "command",
    "tube": "tube",
    "exit": "outside the tube (taller: more often)",
    "fault": "fault",
    "change": "change",
    "onset": "onset",
    "notice": "notice",
    "paused": "paused",
    "unjudged": "not judged",
    "outage": "outage",
}
OF_A_RUN = tuple(kind for kind in _KEYS if kind != "expected")
_BODY_AXES = ("forward", "sideways", "along the robot's own z")
_DECADES = (-1, 9)
"""The ratio's axis. A ratio beyond it is drawn on its edge."""


def legend(*kinds: str) -> Html:
    """What the colours mean."""
    return tag("p.legend", (tag("span", tag(f"i.{kind}"), _KEYS[kind]) for kind in kinds))


def _unit(calibration: Calibration, name: str, rate: bool = False) -> str:
    """Of a signal or its rate, as it follows a number. It is empty where nothing fixes it."""
    wiring = calibration.wiring
    topic = next(each.topic for each in (*wiring.states, *wiring.inputs) if each.name == name)
    unit = names.unit(name, next(each.type for each in wiring.sources if each.topic == topic))
    return f"{f' {unit}' if unit else ''}{'/s' * rate}".replace("/s/s", "/s^2").replace("^2", "²")


def _chart(timeline: Timeline, y: Axis, most_ticks: float = 5.5) -> Chart:
    first, last = timeline.span
    most_ticks = min(most_ticks, 3.5) if last >= 1000 else most_ticks  # long labels on a phone
    x = axis(first, last, unit=" s", least_step=(last - first) / most_ticks)
    return Chart(x, y, timeline.gap)


def _over_time(trace: Trace, y: Axis) -> Chart:
    """An empty chart, with the events and what was not judged behind it."""
    timeline = trace.timeline
    chart, edges = _chart(timeline, y), np.linspace(*timeline.span, SLICES + 1)
    filled = np.flatnonzero(np.isfinite(timeline.times))
    starts, ends = edges[filled], edges[np.r_[filled[1:], SLICES]]
    silent = np.r_[np.diff(timeline.times[filled]) > timeline.gap, False]
    for kind, marked in trace.marks.items():
        up = marked[filled] | (silent if kind == "unjudged" else False)
        chart.spans(kind, [(starts[first], ends[stop - 1]) for first, stop in stretches(up)])
    chart.spans("outage", [(each["start"], each["end"]) for each in trace.outcome["outages"]])
    chart.posts("onset", [fault["onset"] for fault in trace.outcome["faults"]])
    return chart


def close_up_figures(calibration: Calibration, close_up: CloseUp, event: Figures) -> Html:
    """Each suspect, expected against measured, and then the commands."""

    def figure(name: str, caption: str, row: int, rate: bool, **curves: Extremes) -> Html:
        unit = _unit(calibration, name, rate)
        y = around(*(curve.both(row) for curve in curves.values()), unit=unit)
        chart = _chart(close_up.timeline, y, most_ticks=4.5)
        chart.spans(close_up.kind, [(event["start"], event["end"])])
        chart.posts("onset", [event["onset"]])
        for kind, curve in curves.items():
            chart.band(kind, close_up.timeline.times, curve.low[row], curve.high[row])
        return chart.figure([path_like(name), f": {caption}"], f"{name}: {caption}")

    figures, compared = [], {"expected": close_up.expected, "signal": close_up.measured}
    for row, channel in enumerate(close_up.channels):
        rate = channel in calibration.dynamics.space.relative
        caption = f"its rate{_frame(calibration, channel)}" if rate else "expected and measured"
        for pose in calibration.dynamics.space.poses:
            if channel in pose.position and pose.angles:
                caption = f"the speed {_BODY_AXES[pose.position.index(channel)]}"
        figures.append(
            figure(
                (*calibration.channels, *calibration.inputs)[channel],
                caption,
                row,
                rate,
                **compared,
            )
        )
    for row, place in enumerate(close_up.inputs):
        figures.append(
            figure(calibration.inputs[place], "command", row, False, command=close_up.commands)
        )
    return tag("div.panels", figures)


def outage_figure(calibration: Calibration, trace: Trace) -> Html:
    """The first channel over the whole run, which shows where it was missing."""
    name = calibration.channels[trace.channels[0]]
    chart = _over_time(trace, around(trace.signal.both(0), unit=_unit(calibration, name)))
    chart.band("signal", trace.timeline.times, trace.signal.low[0], trace.signal.high[0])
    return tag(
        "div",
        legend("signal", "unjudged", "outage"),
        chart.figure(path_like(name), f"{name}: outages"),
    )


def command_figures(calibration: Calibration, trace: Trace) -> Iterator[Html]:
    """The inputs over a whole log."""
    figures = []
    for row, place in enumerate(trace.inputs):
        commands, name = trace.commands, calibration.inputs[place]
        chart = _over_time(trace, around(commands.both(row), unit=_unit(calibration, name)))
        chart.band("command", trace.timeline.times, commands.low[row], commands.high[row])
        figures.append(chart.figure(path_like(name), f"{name}: command"))
    if figures:
        yield tag("h4", "Commands")
        yield tag("div.panels", figures)
    if rest := [name for at, name in enumerate(calibration.inputs) if at not in trace.inputs]:
        yield tag("p.note", f"Not drawn, as always zero or for want of room: {listed(rest)}.")


def _frame(calibration: Calibration, channel: int) -> str:
    in_pose = any(channel in p.position + p.angles for p in calibration.dynamics.space.poses)
    return " (body frame)" if in_pose else ""


def ratio_figure(trace: Trace) -> Html:
    """The largest and the mean ratio of each slice, on a logarithmic axis."""
    least, most = _DECADES
    ratio = trace.ratio.high[0]
    decades, means = np.log10(np.clip([ratio, trace.mean_ratio], 10.0**least, 10.0**most))
    top = float(np.fmax.reduce(decades, initial=0.3)) * 1.1
    ticks = [*range(least, 1), *range(0, math.floor(top) + 1, math.ceil(top / 3))]
    marks = [10.0**n for n in ticks] + ([0.3, 2] if top < 1 else [])
    y = Axis(least, top, {math.log10(mark): f"{mark:g}" for mark in marks})
    chart = _over_time(trace, y)
    chart.band("tube", trace.timeline.times, means, decades)
    chart.line("signal", trace.timeline.times, means)
    chart.rules("limit", [0])
    caption = (
        "How far each step missed its prediction: above 1 is a violation. The line is each "
        "slice's mean, and the shading reaches its largest. The largest of all is "
        f"{np.nanmax(ratio):.4g}."
    )
    return chart.figure(caption, "The ratio")


def _without_peaks(extremes: Extremes, row: int) -> Floats:
    """A row's range, less rare peaks that would flatten all the rest."""
    values = extremes.both(row)
    values = values[np.isfinite(values)]
    if not len(values):
        return values
    low, high = np.quantile(values, [0.02, 0.98])
    room = 2 * (high - low) or np.inf
    return values.clip(float(low - room), float(high + room))


def _channel(calibration: Calibration, trace: Trace, row: int) -> Html:
    channel, t = trace.channels[row], trace.timeline.times
    name = calibration.channels[channel]
    tubes = np.isfinite(trace.error.high[row]).any()
    panels = [("Signal and tube" if tubes else "Signal, with no tube", trace.signal, trace.tube)]
    if tubes:
        frame = _frame(calibration, channel)
        panels.append((f"Distance from the tube's centre{frame}", trace.error, trace.allowed))
    figures = []
    for caption, line, band in panels:
        whole = line.both(row)
        y = around(
            whole if line is trace.signal else _without_peaks(line, row),
            _without_peaks(band, row),
            unit=_unit(calibration, name),
        )
        every = np.r_[whole, band.both(row)]
        cut = ", peaks cut off" if ((every < y.low) | (every > y.high)).any() else ""
        chart = _over_time(trace, y)
        chart.band("tube", t, band.low[row], band.high[row])
        chart.band("signal", t, line.low[row], line.high[row])
        outside = trace.exits[row] > 0
        chart.posts("exit", t[outside], 0.01 + 0.1 * trace.exits[row, outside])
        figures.append(chart.figure(caption + cut, f"{name}: {caption}"))
    suspect = any(name in fault["channels"] for fault in trace.outcome["faults"])
    title = tag("h4", path_like(name), tag("span.badge.bad", "suspect") if suspect else None)
    return tag("div.channel", title, tag("div.pair", figures))


def signal_figures(calibration: Calibration, trace: Trace, most: int) -> Iterator[Html]:
    """Up to `most` channels, and then which were left out."""
    shown, every = trace.channels[:most], calibration.channels
    for row in range(len(shown)):
        yield _channel(calibration, trace, row)
    still = [every[c] for c in trace.still if c not in shown]
    others = [name for c, name in enumerate(every) if c not in shown and c not in trace.still]
    for group, reason in ((others, "for want of room"), (still, "as they never moved")):
        if group:
            what = count(len(group), "channel")
            yield tag("p.note", f"Not drawn, {reason} ({what}): {listed(group)}.")


def coverage_figure(by_step: list[float], target: float) -> Html:
    """The share of paths that were inside the tube at each step."""
    shares, steps = 100 * np.array(by_step), np.arange(1.0, len(by_step) + 1)
    low = min(shares.min(), 100 * target)
    margin = 0.1 * (100 - low)
    x = axis(0.5, len(steps) + 0.5, unit=" steps", least_step=1)
    chart = Chart(x, axis(low - margin, 100 + margin / 2, unit="%"))
    chart.rules("limit", [100 * target])
    chart.line("signal", steps, shares)
    if len(steps) <= 30:
        for step, share in zip(steps[:, None], shares[:, None], strict=True):
            chart.line("dot", step, share)
    caption = "Paths inside the tube at each step. The dashed line is the target for a whole path."
    return chart.figure(caption, "Coverage by step")


def growth(half_widths: Floats) -> Html:
    """One channel's half-width by step, small enough for a table's cell."""
    steps = np.unique(np.linspace(0, len(half_widths), 21).round().astype(int))
    widths = np.r_[0, half_widths][steps]
    widest = float(widths.max()) or 1.0
    chart = Chart(Axis(0, len(half_widths), {}), Axis(-widest, widest, {}))
    chart.band("tube", steps.astype(float), -widths, widths)
    return chart.svg("The tube's width by step")
