"""How far a run has come. Its steps and tasks leave that in files, and the launch shows it.

Files work on a cluster as they do on one core. No result depends on them, so their faults are
ignored.
"""

from __future__ import annotations

import contextlib
import json
import time
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Sequence

_STATUS, _SUFFIX = "status.json", ".progress"
# Below this share of its work, a stage says nothing of the time left.
_TELLING_SHARE = 0.02
# With signs, the streams that have trials must carry this share before their sum is shown.
_SIGNED_SHARE = 0.99


def _write(path: Path, data: object) -> None:
    with contextlib.suppress(OSError):
        path.write_text(json.dumps(data))


def _read(path: Path) -> Any:
    """Read a file, or return None if it is missing or being written."""
    try:
        return json.loads(path.read_text())
    except (OSError, ValueError):
        return None


@dataclass(frozen=True)
class Status:
    """What is under way. Work is in counted seconds.

    Attributes:
        stage: in words, such as `training`.
        tasks: the work of each task, by its name.
        before, after: the work that the stage has done before these tasks, and expects after them.
        events, unit: in generation, what was asked for, and the unit of the cross section.
        sizes: in generation, the integral that training has found in each stream.
        trials: in generation, the stream of each task whose trials count.
    """

    stage: str
    tasks: dict[str, float] = field(default_factory=dict)
    before: float = 0.0
    after: float = 0.0
    events: int = 0
    unit: str = ""
    sizes: dict[str, float] = field(default_factory=dict)
    trials: dict[str, str] = field(default_factory=dict)

    def publish(self, work: Path) -> None:
        _write(work / _STATUS, vars(self))


class Meter:
    """Lets a task tell how far it has come."""

    def __init__(self, work: Path, task: str, seconds_between: float) -> None:
        self._file = work / f"{task}{_SUFFIX}"
        self._pause = seconds_between
        self._last = time.monotonic()

    def tell(
        self,
        share: float,
        counts: Sequence[float] = (),
        sums: Sequence[float] = (),
        signed: bool = False,
    ) -> None:
        """Record the `share` of the task that is done.

        Args:
            counts, sums: in generation, the trials of each group so far, and their summed weights.
            signed: whether negative weights take much off these sums.
        """
        if share >= 1 or time.monotonic() - self._last > self._pause:
            told = {"share": share, "counts": list(counts), "sums": list(sums), "signed": signed}
            _write(self._file, told)
            self._last = time.monotonic()


def duration(seconds: float) -> str:
    """Put a time into words.

    >>> duration(7.4), duration(200), duration(9000)
    ('7 s', '3 min', '2.5 h')
    """
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class Reader:
    """Puts the progress of the run in `work` into words."""

    def __init__(self, work: Path) -> None:
        self._work = work
        self._stage = ""
        self._told: dict[str, Any] = {}
        # The time at which the stage was first seen, and the work that it had done by then.
        self._start = 0.0, 0.0

    def line(self, now: float) -> str:
        """Return the line of progress at `now` seconds. It is empty if nothing is known yet."""
        fields = _read(self._work / _STATUS)
        if not fields:
            return ""
        status = Status(**fields)
        self._update({*status.tasks, *status.trials})
        shares = {name: self._told.get(name, {}).get("share", 0) for name in status.tasks}
        done = status.before + sum(shares[name] * work for name, work in status.tasks.items())
        whole = status.before + sum(status.tasks.values()) + status.after
        if status.stage != self._stage:
            self._stage = status.stage
            self._start = (now, done)
        if not whole:
            return f"{status.stage}, for {duration(now - self._start[0])}"
        phrases = [f"{status.stage} {done / whole:.0%}"]
        if status.events:
            phrases.append(f"{int(status.events * done / whole):,} of {status.events:,} events")
        cross_section = self._cross_section(status)
        if cross_section:
            phrases.append(f"{cross_section:.4g} {status.unit}")
        seen = done - self._start[1]
        if seen > _TELLING_SHARE * whole:
            phrases.append(f"about {duration((now - self._start[0]) * (whole - done) / seen)} left")
        return ", ".join(phrases)

    def _update(self, tasks: set[str]) -> None:
        """Read the progress of the tasks. One that has ended is read only once."""
        self._told = {name: told for name, told in self._told.items() if name in tasks}
        for name in tasks:
            if self._told.get(name, {}).get("share") != 1:
                told = _read(self._work / f"{name}{_SUFFIX}")
                if told:
                    self._told[name] = told

    def _cross_section(self, status: Status) -> float:
        """Estimate it from the trials so far. A stream without any has its share from training."""
        counts: dict[tuple[str, int], float] = defaultdict(float)
        sums: dict[tuple[str, int], float] = defaultdict(float)
        for task, stream in status.trials.items():
            told = self._told.get(task, {"counts": [], "sums": []})
            for group, (count, total) in enumerate(zip(told["counts"], told["sums"])):
                counts[stream, group] += count
                sums[stream, group] += total
        tried = [key for key in counts if counts[key]]
        seen = sum(status.sizes[stream] for stream in {name for name, _ in tried})
        found = sum(sums[key] / counts[key] for key in tried)
        whole = sum(status.sizes.values())
        # Training's sizes are absolute, so they say little where weights cancel.
        signed = any(told.get("signed") for told in self._told.values())
        if not seen or (signed and seen < _SIGNED_SHARE * whole):
            return 0.0
        return found * whole / seen
