"""The first look at a subprocess directory: which channels to take, and from where to start."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from fortran_bridge.collider import Collider
from madnis_core.history import Trained
from madnis_core.learning import stages
from madnis_core.learning.audit import Finding
from madnis_core.storage import Saved

from ..errors import RunError
from ..identity import Start, collider_of, groups_of, identity
from ..request import Request
from .evaluation import Process
from .scouting import Scouted, scout

# Diagrams seldom have a smaller sigma / I after VEGAS. They are tried if that would be better.
GOOD_ENOUGH = 8.0
# So short a survey knows sigma / I only to this factor. In doubt, collider channels lose less.
CLEARLY_BETTER = 1.3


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

    def starting_from(self, start: Start | None) -> Saved:
        return (start and self._warm(start)) or self._cold()

    def after_audit(self, before: Saved, finding: Finding, other_kind: bool) -> Saved:
        """Anew, and from the probes of an audit that `before` has failed.

        Args:
            other_kind: take the other kind of channels, unless the user has chosen one.
        """
        with_collider = bool(collider_of(before))
        if other_kind and self.request.chosen.channels == "auto":
            with_collider = not with_collider
        with self.open("collider" if with_collider else "diagrams") as process:
            old, kept, points = collider_of(before), before.history.protected, 0
            if process.library.collider:
                known = old.kept if old else []
                points = scout(process, self.request.resolution, self.rng, finding, known).points
            kept = _renumbered(kept, old, process.library.collider)
            # After two failed audits, the guide itself may be what misleads.
            guide = None if other_kind or before.history.protected else process.guide
            recipe = self.request.recipe
            mend = partial(stages.survey_from, process, recipe, finding, kept, self.rng, guide)
            found = _after(points, self._judged(process, mend))
            return self._saved(process, found, "VEGAS from the probes")

    def _warm(self, start: Start) -> Saved | None:
        before = collider_of(start.saved)
        with self.open("collider" if before else "diagrams") as process:
            now = process.library.collider
            if before and now and before.kept and before.kept[-1] < len(now.groups):
                process.use(now := now.of_families({now.families[k] for k in before.kept}))
            if start.saved.about.get("exact_only"):
                process.give_up_estimate()

            def give_up(reason: str) -> None:
                process.log(
                    f"the saved generator does not suit these cards, as {reason}; training afresh"
                )

            if (before and before.shape) != (now and now.shape):
                give_up("their cuts, beams or masses need other collider channels")
            elif warm := stages.warm_start(
                process, start.saved, start.same_cuts, self.rng, give_up, process.guide
            ):
                return self._saved(process, warm, "warm start")
        return None

    def _cold(self) -> Saved:
        asked = self.request.chosen.channels
        first, failure = None, None
        try:
            if asked != "diagrams":
                first = self._with_collider(forced=asked == "collider")
        except RunError as error:
            if asked == "collider":
                raise
            failure = error
        hope = handicapped(GOOD_ENOUGH, len(groups_of(self.folder, None)))
        if first and (asked == "collider" or _prospect(first) < hope):
            return first
        with self.open("diagrams") as process:
            if failure:
                process.log(f"taking diagrams, since with collider channels {failure}")
            if not first:
                return self._vegas(process)
            process.log("these weights are far apart, so trying diagrams too")
            best, other = first, self._vegas(process)
            if CLEARLY_BETTER * _prospect(other) < _prospect(first):
                best, other = other, first
            kind = "collider channels" if best is first else "diagrams"
            process.log(f"taking {kind}, by their σ/I and their number of groups")
        points = best.history.points + other.history.points
        return replace(best, history=replace(best.history, points=points))

    def _with_collider(self, forced: bool) -> Saved | None:
        """Fewer flows learn faster, so their numbers decide without a look at every diagram."""
        with self.open("collider") as process:
            if not process.library.collider:
                process.log(
                    "taking diagrams: collider channels need hadrons or leptons as beams, "
                    "two particles and firm cuts"
                )
                return None
            few = scout(process, self.request.resolution, self.rng)
            ours, theirs = len(process.library.collider.groups), len(groups_of(self.folder, None))
            sizes = f"groups to train: {ours} of collider channels, or {theirs} of diagrams"
            taken = forced or ours <= theirs
            process.log(f"{sizes}; taking {'collider channels' if taken else 'diagrams'}")
            return self._vegas(process, few) if taken else None

    def _vegas(self, process: Process, scouted: Scouted | None = None) -> Saved:
        recipe, guide = self.request.recipe, process.guide
        survey = partial(stages.survey, process, recipe, self.rng, guide)
        if scouted and scouted.sample:
            survey = partial(
                stages.survey_from, process, recipe, scouted.sample, [], self.rng, guide
            )
        found = _after(scouted.points if scouted else 0, self._judged(process, survey))
        return self._saved(process, found, "VEGAS")

    def _judged(self, process: Process, survey: Callable[[], Trained]) -> Trained:
        """The survey, made again with exact weights if its estimates turn out to fail."""
        found = survey()
        rng = self.request.rng(f"estimate-{self.folder.parent.name}")
        if not process.estimate_fails(found.generator, rng):
            return found
        process.log("single precision is too coarse here, so every weight is computed exactly")
        process.give_up_estimate()
        return survey()

    def _saved(self, process: Process, found: Trained, how: str) -> Saved:
        state = found.history.latest
        if loosened := process.library.loosened:
            process.log(f"cuts.f does not keep the card's {', '.join(loosened)}; sampling beyond")
        process.log(
            f"{how}: {state.integral:.4g} ± {state.error:.2g}, σ/I {state.relative_std:.2f}, "
            f"efficiency {state.efficiency(self.request.demand.overweight):.1%}"
        )
        about = identity(self.request, self.folder, process.library.collider)
        about["channels_asked"] = self.request.chosen.channels
        about["exact_only"] = process.library.has_estimate and not process.estimate
        return Saved(found.generator, found.history, about)


def _after(scouts: int, found: Trained) -> Trained:
    """With the points of the scouting counted."""
    return replace(found, history=replace(found.history, points=found.history.points + scouts))


def _renumbered(groups: list[int], old: Collider | None, new: Collider | None) -> list[int]:
    """Some groups of the `old` channels among the `new` ones. None stands for MadEvent's."""
    if not (old and new):
        return groups if old == new else []
    return [k for k, words in enumerate(new.groups) if words in {old.groups[g] for g in groups}]


def _spread(saved: Saved) -> float:
    state = saved.history.latest
    return state.relative_std if state.integral else np.inf


def _prospect(saved: Saved) -> float:
    return handicapped(_spread(saved), len(saved.history.latest.shares))


def handicapped(relative_std: float, groups: int) -> float:
    """σ/I as training will leave it, up to a factor: its points are spread over the groups."""
    return float(relative_std * groups**0.25)
