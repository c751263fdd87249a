"""Splits a round of trials into tasks of about equal work, whatever the number of cores."""

from __future__ import annotations

import math

import numpy as np

from madnis_core.model.generator import Counts

# A round is split into so many tasks, each of these counted seconds at least and at most.
_USUAL_TASKS = 16
_TASK_SECONDS = 1.5, 3.0
# Only a round that would then have over the square of that number gets longer tasks, up to this.
_LONGEST_SECONDS = 600
# From so many events on, a run is likely to have many cores. They finish together only with tasks
# a quarter as long, and an eighth in the small rounds after the first.
_LARGE_SAMPLE = 300_000
# A task's trials cost at least so many times the opening of its library, unless they are all.
_OPENINGS_PER_TASK = 12


def task_seconds(round_seconds: float, events: float, first_round: bool) -> float:
    size = float(np.clip(round_seconds / _USUAL_TASKS, *_TASK_SECONDS))
    if events >= _LARGE_SAMPLE:
        size /= 4 if first_round else 8
    return min(max(size, round_seconds / _USUAL_TASKS**2), _LONGEST_SECONDS)


def pieces(counts: Counts, seconds: float, size: float, opening: float) -> list[Counts]:
    """Split a stream's trials, which take `seconds`, into pieces of about `size` seconds.

    There is one piece or an even number, so that two cores finish together.

    >>> [piece.tolist() for piece in pieces(np.array([7, 1]), 1.2, size=1, opening=0)]
    [[3, 0], [4, 1]]
    """
    tasks = seconds / max(size, _OPENINGS_PER_TASK * opening)
    n = 1 if tasks < 1 else 2 * math.ceil(tasks / 2)
    return [counts * (k + 1) // n - counts * k // n for k in range(n)]
