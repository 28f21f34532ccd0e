"""Charts as inline SVG that stretches to the page, with labels in HTML that keep their size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imcp_ros.arrays import Floats, Ints
from imcp_ros.replay.report.markup import Content, Html, tag

_GRID = 1000
"""Points are whole numbers from 0 to this."""


@dataclass(frozen=True)
class Axis:
    """A range of values, and its labelled places."""

    low: float
    high: float
    ticks: dict[float, str]

    def place(self, values: Floats | Sequence[float]) -> Ints:
        """Grid units from the low end. What is off the axis lands on its edge."""
        shares = np.clip((np.asarray(values) - self.low) / (self.high - self.low), 0, 1)
        places: Ints = np.rint(shares * _GRID).astype(np.intp)
        return places


def axis(low: float, high: float, *, unit: str = "", least_step: float = 0) -> Axis:
    """Two to six round ticks."""
    rough = max((high - low) / 5.5, least_step)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    values = [step * n for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
    digits = math.ceil(math.log10(max(abs(low), abs(high), step) / step)) + 1
    style = f".{max(digits, 6 if step >= 1 else 1)}g"
    return Axis(low, high, {value: f"{value:{style}}{unit}" for value in values})


def around(*values: Floats, unit: str = "") -> Axis:
    """An axis that holds all finite values, with a margin."""
    finite = np.concatenate([part[np.isfinite(part)] for part in values])
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    size = max(abs(low), abs(high))
    margin = 0.06 * (high - low) if high - low > 1e-9 * size else 0.3 * size
    margin = margin if margin > 1e-100 else 1.0
    return axis(low - margin, high + margin, unit=unit)


class Chart:
    """Layers are drawn in the order in which they are added, and styled by their kind."""

    def __init__(self, x: Axis, y: Axis, gap: float = math.inf) -> None:
        self._x, self._y, self._gap = x, y, gap
        self._layers: list[Html] = []
        self.rules("grid", list(y.ticks))

    def _add(self, kind: str, path: str) -> None:
        if path:
            self._layers.append(tag(f"path.{kind}", d=path))

    def rules(self, kind: str, heights: Sequence[float]) -> None:
        """Horizontal lines."""
        self._add(kind, "".join(f"M0 {_GRID - y}H{_GRID}" for y in self._y.place(heights)))

    def posts(self, kind: str, places: Floats | Sequence[float], up: Floats | float = 1) -> None:
        """Vertical lines from the bottom edge, up a share of the height."""
        sizes = np.rint(_GRID * np.broadcast_to(up, len(places))).astype(int)
        posts = dict(zip(self._x.place(places), sizes, strict=True))
        self._add(kind, "".join(f"M{x} {_GRID}v-{size}" for x, size in posts.items()))

    def spans(self, kind: str, spans: Sequence[tuple[float, float]]) -> None:
        """Stretches of the x axis, over the whole height."""
        edges = map(self._x.place, spans)
        self._add(kind, "".join(f"M{a} 0H{b}V{_GRID}H{a}z" for a, b in edges))

    def band(self, kind: str, x: Floats, low: Floats, high: Floats) -> None:
        """The area between two curves, broken at gaps. Where they are equal it is a line."""
        kept = np.flatnonzero(np.isfinite(x) & ~np.isnan(low) & ~np.isnan(high))
        parts = []
        for run in np.split(kept, np.flatnonzero(np.diff(x[kept]) > self._gap) + 1):
            if not len(run):
                continue
            xs, top, bottom = self._x.place(x[run]), *map(self._y.place, (high[run], low[run]))
            points = np.c_[np.r_[xs, xs[::-1]], _GRID - np.r_[top, bottom[::-1]]]
            moves = " ".join(map(str, np.diff(points, axis=0).ravel().tolist()))
            parts.append(f"M{points[0, 0]} {points[0, 1]}l{moves.replace(' -', '-')}z")
        self._add(kind, "".join(parts))

    def line(self, kind: str, x: Floats, y: Floats) -> None:
        """A curve, broken at gaps."""
        self.band(kind, x, y, y)

    def svg(self, label: str) -> Html:
        """The drawing alone."""
        box = f"0 0 {_GRID} {_GRID}"
        return tag(
            "svg",
            self._layers,
            viewBox=box,
            preserveAspectRatio="none",
            role="img",
            aria_label=label,
        )

    def figure(self, caption: Content, label: str) -> Html:
        """With its caption and the labels of both axes."""
        ticks = [
            tag(f"span.{name}", text, style=f"{side}:{100 * place / _GRID:g}%")
            for name, side, along in (("x", "left", self._x), ("y", "bottom", self._y))
            for place, text in zip(along.place([*along.ticks]), along.ticks.values(), strict=True)
        ]
        widest = max(map(len, self._y.ticks.values()), default=0)
        plot = tag("div.plot", self.svg(label), ticks, style=f"margin-left:{max(widest, 6) + 1}ch")
        return tag("figure", tag("figcaption", caption), plot)
