"""The first look at a subprocess directory: which channels to take, and from where to start."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from madnis_core.generator import Generator
from madnis_core.history import History
from madnis_core.recipe import warm_start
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
            warm = alike and warm_start(process, start.saved, start.same_cuts, self.rng)
            if warm:
                return self._saved(process, *warm, "warm start")
            process.log("the saved generator does not suit these cards; training afresh")
        return None

    def _cold(self) -> Saved:
        asked, diagrams = self.request.chosen.channels, len(groups_of(self.folder, None))
        first = None
        if asked != "diagrams":
            with self.open("collider") as process:
                collider = process.library.collider
                if not collider:
                    process.log("MadEvent's channels: collider ones need hadrons and two particles")
                    return self._vegas(process)
                sizes = f"{len(collider.groups)} flows to train, and the diagrams {diagrams}"
                if asked == "auto" and len(collider.groups) > diagrams:
                    process.log(f"MadEvent's channels, as collider ones would need {sizes}")
                else:
                    process.log(f"collider channels, {'as they need' if asked == 'auto' else 'with'} {sizes}")
                    first = self._vegas(process)
                    if asked == "collider" or _spread(first) < _GOOD_ENOUGH:
                        return first
                    process.log("their weights are far apart, so trying MadEvent's channels too")
        with self.open("diagrams") as process:
            second = self._vegas(process)
            if not first:
                return second
            best, other = sorted((first, second), key=_spread)
            kind = "collider" if best is first else "MadEvent's"
            process.log(f"taking {kind} channels, which have the smaller σ/I")
        best.history.points += other.history.points
        return best

    def _vegas(self, process: Process) -> Saved:
        return self._saved(process, *self.request.chosen.recipe.survey(process, self.rng), "VEGAS")

    def _saved(self, process: Process, generator: Generator, history: History, how: str) -> Saved:
        state = history.latest
        process.log(
            f"{how}: {state.integral:.4g} ± {state.error:.2g}, σ/I {state.relative_std:.2f}, "
            f"efficiency {state.efficiency(0.01):.1%}"
        )
        about = identity(self.request, self.folder, process.library.collider)
        return Saved(generator, history, about | {"channels_asked": self.request.chosen.channels})


def _spread(saved: Saved) -> float:
    state = saved.history.latest
    return state.relative_std if state.integral else np.inf
