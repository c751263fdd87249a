"""Line charts as inline SVG. A plotting library would take longer to import than a small run."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from itertools import pairwise

Curve = Sequence[tuple[float, float]]
_WIDTH, _HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 440, 250, 52, 26, 24, 40


@dataclass
class _Axis:
    low: float
    high: float
    log: bool

    @classmethod
    def around(cls, values: Sequence[float], log: bool) -> _Axis:
        low, high = min(values), max(values)
        if log:
            return cls(math.floor(math.log10(low)), math.floor(math.log10(high) - 1e-9) + 1, log)
        return cls(low, high if high > low else low + 1, log)

    def share(self, value: float) -> float:
        return ((math.log10(value) if self.log else value) - self.low) / (self.high - self.low or 1)

    def ticks(self) -> list[float]:
        if self.log:
            return [10.0**k for k in range(int(self.low), int(self.high) + 1)]
        rough = (self.high - self.low) / 6
        step = next(
            s for m in (1, 2, 5, 10) if (s := m * 10 ** math.floor(math.log10(rough))) >= rough
        )
        return [
            k * step for k in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        ]


def steps(edges: Sequence[float], heights: Sequence[float]) -> Curve:
    """The outline of a histogram."""
    return [(x, h) for pair, h in zip(pairwise(edges), heights, strict=True) for x in pair]


def chart(
    title: str, x_label: str, curves: Mapping[str, Curve], log_x: bool = False, log_y: bool = False
) -> str:
    """At most three curves, which a legend names if there are several."""
    points = [point for curve in curves.values() for point in curve]
    x = _Axis.around([p[0] for p in points], log_x)
    y = _Axis.around([p[1] for p in points] + ([] if log_y else [0]), log_y)
    right, bottom = _WIDTH - _RIGHT, _HEIGHT - _BOTTOM

    def across(value: float) -> str:
        return f"{_LEFT + x.share(value) * (right - _LEFT):.1f}"

    def up(value: float) -> str:
        return f"{bottom - y.share(value) * (bottom - _TOP):.1f}"

    parts = [f'<text x="{(_LEFT + right) / 2}" y="{_HEIGHT - 4}">{escape(x_label)}</text>']
    for tick in x.ticks():
        parts.append(f'<path class="rule" d="M{across(tick)} {_TOP}V{bottom}"/>')
        parts.append(f'<text x="{across(tick)}" y="{bottom + 16}">{tick:g}</text>')
    for tick in y.ticks():
        parts.append(f'<path class="rule" d="M{_LEFT} {up(tick)}H{right}"/>')
        parts.append(f'<text class="end" x="{_LEFT - 6}" y="{up(tick)}" dy="4">{tick:g}</text>')
    for k, (name, curve) in enumerate(curves.items()):
        line = " ".join(f"{across(a)},{up(b)}" for a, b in curve)
        parts.append(f'<polyline class="series{k}" points="{line}"/>')
        if len(curves) > 1:
            parts.append(
                f'<text class="key series{k}" x="{_LEFT + 130 * k}" y="13">━ {escape(name)}</text>'
            )
    svg = f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{escape(title)}">'
    return f"<figure><figcaption>{escape(title)}</figcaption>{svg}{''.join(parts)}</svg></figure>"
