"""A stream's *control sum*: its weights at fixed points, added up.

It has no statistical error, so a job that finds another sum than its set-up has another integrand.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..runtime.library import LOADING
from .library import StreamLibrary

# So many points with a weight are sought: what this many microseconds buy, within these limits.
_WORK = 100_000
_POINT_LIMITS = 10, 2000
# The search ends after so many times as many points, where cuts leave few.
_MOST_BATCHES = 30


def control_sum(folder: Path) -> float:
    """Add up the roots of the absolute weights, so that a few large ones do not hide the rest."""
    rng = np.random.default_rng(4)
    sizes = np.zeros(0)
    with LOADING, StreamLibrary(folder) as library:
        wanted = int(np.clip(_WORK / library.work, *_POINT_LIMITS))
        for _ in range(_MOST_BATCHES):
            unit = rng.random((wanted, library.dims))
            channel = np.sort(rng.integers(len(library.groups), size=wanted))
            value = library(unit, channel, rng.integers(2**63, size=wanted)).value
            sizes = np.append(sizes, np.abs(value[np.isfinite(value)]))
            if np.count_nonzero(sizes) >= wanted / 2:
                break
    return float(np.sqrt(sizes).sum())
