"""The first look at a subprocess directory: which channels to take, and from where to start."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from madnis_core.history import Trained
from madnis_core.learning import stages
from madnis_core.storage import Saved

from .evaluation import Process
from .request import Request
from .reuse import Start, collider_of, find_start, groups_of, identity

# With a larger sigma / I after VEGAS, collider channels have missed a peak that diagrams may have.
_GOOD_ENOUGH = 8.0


@dataclass
class Survey:
    """
    Attributes:
        open: gives the directory's library with `diagrams` or `collider` channels.
    """

    request: Request
    folder: Path
    open: Callable[[str], AbstractContextManager[Process]]
    rng: np.random.Generator

    def run(self) -> Saved:
        start = find_start(self.request, self.folder, lambda _: None)
        return (start and self._warm(start)) or self._cold()

    def _warm(self, start: Start) -> Saved | None:
        before = collider_of(start.saved)
        with self.open("collider" if before else "diagrams") as process:
            now = process.library.collider
            alike = (before and before.shape) == (now and now.shape)
            warm = alike and stages.warm_start(process, start.saved, start.same_cuts, self.rng)
            if warm:
                return self._saved(process, warm, "warm start")
            process.log("the saved generator does not suit these cards; training afresh")
        return None

    def _cold(self) -> Saved:
        asked = self.request.chosen.channels
        first = self._with_collider(forced=asked == "collider") if asked != "diagrams" else None
        if first and (asked == "collider" or _spread(first) < _GOOD_ENOUGH):
            return first
        with self.open("diagrams") as process:
            if not first:
                return self._vegas(process)
            process.log("these weights are far apart, so trying diagrams too")
            best, other = sorted((first, self._vegas(process)), key=_prospect)
            kind = "collider channels" if best is first else "diagrams"
            process.log(f"taking {kind}, whose σ/I is the smaller for their number of groups")
        points = best.history.points + other.history.points
        return replace(best, history=replace(best.history, points=points))

    def _with_collider(self, forced: bool) -> Saved | None:
        """Fewer flows learn faster, so their numbers decide without a look at every diagram."""
        with self.open("collider") as process:
            if not process.library.collider:
                process.log("taking diagrams: collider channels need hadrons and two particles")
                return None
            ours, theirs = len(process.library.collider.groups), len(groups_of(self.folder, None))
            sizes = f"groups to train: {ours} of collider channels, or {theirs} of diagrams"
            taken = forced or ours <= theirs
            process.log(f"{sizes}; taking {'collider channels' if taken else 'diagrams'}")
            return self._vegas(process) if taken else None

    def _vegas(self, process: Process) -> Saved:
        found = stages.survey(process, self.request.chosen.recipe, self.rng)
        return self._saved(process, found, "VEGAS")

    def _saved(self, process: Process, found: Trained, how: str) -> Saved:
        state = found.history.latest
        process.log(
            f"{how}: {state.integral:.4g} ± {state.error:.2g}, σ/I {state.relative_std:.2f}, "
            f"efficiency {state.efficiency(0.01):.1%}"
        )
        about = identity(self.request, self.folder, process.library.collider)
        about["channels_asked"] = self.request.chosen.channels
        return Saved(found.generator, found.history, about)


def _spread(saved: Saved) -> float:
    state = saved.history.latest
    return state.relative_std if state.integral else np.inf


def _prospect(saved: Saved) -> float:
    return handicapped(_spread(saved), len(saved.history.latest.shares))


def handicapped(relative_std: float, groups: int) -> float:
    """σ/I as training will leave it, up to a factor: its points are spread over the groups."""
    return float(relative_std * groups**0.25)
