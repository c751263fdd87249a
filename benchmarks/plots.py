"""One look for every figure."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure


@contextmanager
def panels(target: Path, count: int, **options: Any) -> Iterator[list[Any]]:
    """Axes in rows of at most four, saved on leaving. The same data gives the same file."""
    columns, rows = min(count, 4), (count + 3) // 4
    figure = Figure(figsize=(3.1 * columns + 1, 3.1 * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for unused in axes[count:]:
        unused.remove()
    yield axes[:count]
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "madnis"}):
        figure.savefig(target, metadata={"Date": None})
