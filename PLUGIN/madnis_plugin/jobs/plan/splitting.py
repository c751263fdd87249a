"""A round of trials as tasks of about equal work. Their number never depends on the cores."""

from __future__ import annotations

import math

import numpy as np

from madnis_core.model.generator import Counts
from madnis_core.planning import tuning


def task_seconds(round_seconds: float, events: float, first_round: bool) -> float:
    size = float(np.clip(round_seconds / tuning.ROUND_TASKS, *tuning.TASK_SECONDS))
    if events >= tuning.LARGE_SAMPLE:
        size *= tuning.SHORTER_TASKS / (1 if first_round else 2)
    return min(max(size, round_seconds / tuning.MOST_TASKS), tuning.LONGEST_TASK_SECONDS)


def pieces(counts: Counts, tasks: float) -> list[Counts]:
    """`counts` in about `tasks` parts: one, or an even number so that two cores finish together.

    >>> [piece.tolist() for piece in pieces(np.array([7, 1]), 1.2)]
    [[3, 0], [4, 1]]
    """
    n = 1 if tasks < 1 else 2 * math.ceil(tasks / 2)
    return [counts * (k + 1) // n - counts * k // n for k in range(n)]
