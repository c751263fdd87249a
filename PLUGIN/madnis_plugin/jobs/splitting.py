"""A round of trials as tasks of about equal work. Their number never depends on the cores."""

from __future__ import annotations

import math

import numpy as np

from madnis_core.model.generator import Counts

# A round is split into 16 tasks, of these counted seconds at least and at most. Only a round that
# would then have over 256 gets longer ones.
_TASK_SECONDS, _TASKS, _MOST_TASKS = (1.5, 3.0), 16, 256
_LONGEST_TASK_SECONDS = 600
# From so many events on, a run is likely to have many cores, which finish together only with
# shorter tasks, and shorter still in the small rounds after the first.
# A task takes under 0.1 s to start.
_LARGE_SAMPLE, _SHORTER = 300_000, 0.25


def task_seconds(round_seconds: float, events: float, first_round: bool) -> float:
    size = float(np.clip(round_seconds / _TASKS, *_TASK_SECONDS))
    if events >= _LARGE_SAMPLE:
        size *= _SHORTER / (1 if first_round else 2)
    return min(max(size, round_seconds / _MOST_TASKS), _LONGEST_TASK_SECONDS)


def pieces(counts: Counts, tasks: float) -> list[Counts]:
    """`counts` in about `tasks` parts: one, or an even number so that two cores finish together.

    >>> [piece.tolist() for piece in pieces(np.array([7, 1]), 1.2)]
    [[3, 0], [4, 1]]
    """
    n = 1 if tasks < 1 else 2 * math.ceil(tasks / 2)
    return [counts * (k + 1) // n - counts * k // n for k in range(n)]
