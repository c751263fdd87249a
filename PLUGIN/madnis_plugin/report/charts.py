"""Charts as inline SVG. A plotting library would take longer to import than a small run."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from itertools import pairwise

Curve = Sequence[tuple[float, float]]
# The size of a picture, and the edges of the frame inside it, from its upper left corner.
_WIDTH, _HEIGHT = 440, 236
_LEFT, _RIGHT, _TOP, _BOTTOM = 52, 414, 10, 196


@dataclass
class _Axis:
    """A range of values. If it is logarithmic, `low` and `high` are powers of ten."""

    low: float
    high: float
    log: bool

    @classmethod
    def around(cls, values: Sequence[float], log: bool) -> _Axis:
        low = min(values)
        high = max(values)
        if log:
            return cls(math.floor(math.log10(low)), math.floor(math.log10(high) - 1e-9) + 1, log)
        return cls(low, high if high > low else low + 1, log)

    def share(self, value: float) -> float:
        return ((math.log10(value) if self.log else value) - self.low) / (self.high - self.low or 1)

    def ticks(self) -> list[float]:
        if self.log:
            # An axis that ends between two powers of ten may hold only one of them.
            is_whole = self.low == int(self.low) and self.high == int(self.high)
            factors = (1,) if is_whole or self.high - self.low > 3 else (1, 2, 5)
            powers = range(math.floor(self.low), math.floor(self.high) + 1)
            ticks = (factor * 10.0**power for power in powers for factor in factors)
            return [tick for tick in ticks if -1e-9 < self.share(tick) < 1 + 1e-9]
        rough = (self.high - self.low) / 6
        unit = 10 ** math.floor(math.log10(rough))
        step = next(factor * unit for factor in (1, 2, 5, 10) if factor * unit >= rough)
        return [
            k * step for k in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        ]


def steps(edges: Sequence[float], heights: Sequence[float]) -> Curve:
    """Return the outline of a histogram."""
    return [(x, h) for pair, h in zip(pairwise(edges), heights, strict=True) for x in pair]


@dataclass
class _Frame:
    """Two axes, and where their values lie in the picture."""

    x: _Axis
    y: _Axis

    def across(self, value: float) -> str:
        return f"{_LEFT + self.x.share(value) * (_RIGHT - _LEFT):.1f}"

    def up(self, value: float) -> str:
        return f"{_BOTTOM - self.y.share(value) * (_BOTTOM - _TOP):.1f}"

    def figure(self, title: str, x_label: str, marks: Sequence[str], legend: str = "") -> str:
        """Return the `marks` on top of the axes, between a caption and the legend."""
        axes = [f'<text x="{(_LEFT + _RIGHT) / 2}" y="{_HEIGHT - 4}">{escape(x_label)}</text>']
        for tick in self.x.ticks():
            axes.append(f'<path class="rule" d="M{self.across(tick)} {_TOP}V{_BOTTOM}"/>')
            axes.append(f'<text x="{self.across(tick)}" y="{_BOTTOM + 16}">{tick:g}</text>')
        for tick in self.y.ticks():
            height = self.up(tick)
            axes.append(f'<path class="rule" d="M{_LEFT} {height}H{_RIGHT}"/>')
            axes.append(f'<text class="end" x="{_LEFT - 6}" y="{height}" dy="4">{tick:g}</text>')
        svg = f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{escape(title)}">'
        caption = f"<figcaption>{escape(title)}</figcaption>"
        return f"<figure>{caption}{svg}{''.join((*axes, *marks))}</svg>{legend}</figure>"


def chart(
    title: str, x_label: str, curves: Mapping[str, Curve], log_x: bool = False, log_y: bool = False
) -> str:
    """Draw at most three curves. Their legend is HTML, so that the browser wraps long names."""
    points = [point for curve in curves.values() for point in curve]
    frame = _Frame(
        _Axis.around([p[0] for p in points], log_x),
        _Axis.around([p[1] for p in points] + ([] if log_y else [0]), log_y),
    )
    marks = []
    keys = []
    for k, (name, curve) in enumerate(curves.items()):
        line = " ".join(f"{frame.across(a)},{frame.up(b)}" for a, b in curve)
        marks.append(f'<polyline class="series{k}" points="{line}"/>')
        keys.append(f'<span class="series{k}">━&nbsp;{escape(name)}</span>')
    legend = f'<div class="legend">{"".join(keys)}</div>' if len(curves) > 1 else ""
    return frame.figure(title, x_label, marks, legend)


def log_histogram(
    title: str,
    edges: Sequence[float],
    heights: Sequence[float],
    errors: Sequence[float],
    log_x: bool,
) -> str:
    """Draw each bin as a cross on a log scale: its width, and its error.

    A negative bin is drawn at its absolute value in the second colour. An empty one is left out.
    """
    bins = [row for row in zip(pairwise(edges), heights, errors, strict=True) if row[1]]
    if not bins:
        return ""
    extent = [end for _, height, error in bins for end in (abs(height) / 2, abs(height) + error)]
    ends = [math.log10(edge) if log_x else edge for edge in (edges[0], edges[-1])]
    frame = _Frame(_Axis(ends[0], ends[1], log_x), _Axis.around(extent, log=True))
    marks = []
    for (left, right), height, error in bins:
        middle = math.sqrt(left * right) if log_x else (left + right) / 2
        size = abs(height)
        lowest = max(size - error, 10**frame.y.low)
        marks.append(
            f'<path class="bin series{int(height < 0)}" d="M{frame.across(left)} {frame.up(size)}'
            f"H{frame.across(right)}M{frame.across(middle)} {frame.up(lowest)}"
            f'V{frame.up(size + error)}"/>'
        )
    return frame.figure(title, "", marks)
