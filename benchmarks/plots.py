"""One look for every figure and table."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure


def markdown(header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    names = list(header)
    lines = names, ["---"] * len(names), *rows
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


@contextmanager
def panels(target: Path, count: int, rows: int = 0, **options: Any) -> Iterator[list[Any]]:
    """Axes in a grid, saved on leaving. The same data gives the same file."""
    rows = rows or (count + 3) // 4
    columns = -(-count // rows)
    figure = Figure(figsize=(3.1 * columns + 1, 3.1 * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for unused in axes[count:]:
        unused.remove()
    yield axes[:count]
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "madnis"}):
        figure.savefig(target, metadata={"Date": None})
