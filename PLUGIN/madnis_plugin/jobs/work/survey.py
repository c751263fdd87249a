"""The first look at a subprocess directory: which channels to take, and from where to start."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fortran_bridge.collider import Collider
from madnis_core.history import Trained
from madnis_core.learning import stages
from madnis_core.learning.audit import Finding
from madnis_core.margins import CLEARLY_WORSE
from madnis_core.storage import Saved

from ..errors import RunError
from ..identity import Start, collider_of, groups_of, identity
from ..request import Request
from .evaluation import Guide, Process
from .scouting import Scouted, scout

# Diagrams seldom have a smaller σ/I after VEGAS. They are tried only if that would be better.
GOOD_ENOUGH = 8.0


@dataclass
class Survey:
    """The survey of one stream.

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
        """Survey anew, from the probes of an audit that `before` has failed.

        Args:
            other_kind: take the other kind of channels, unless the user has chosen one.
        """
        with_collider = bool(collider_of(before))
        if other_kind and self.request.chosen.channels == "auto":
            with_collider = not with_collider
        with self.open("collider" if with_collider else "diagrams") as process:
            old = collider_of(before)
            points = 0
            if process.library.collider:
                known = old.kept if old else []
                points = scout(process, self.request.resolution, self.rng, finding, known).points
            kept = _renumbered(before.history.protected, old, process.library.collider)
            # After two failed audits, the guide itself may be what misleads.
            guide = None if other_kind or before.history.protected else process.guide
            found = self._surveyed(process, guide, Scouted(points, finding), kept)
            return self._saved(process, found, "VEGAS from the probes")

    def _warm(self, start: Start) -> Saved | None:
        before = collider_of(start.saved)
        with self.open("collider" if before else "diagrams") as process:
            now = process.library.collider
            if before and now and before.kept and before.kept[-1] < len(now.groups):
                now = now.of_families({now.families[k] for k in before.kept})
                process.use(now)
            if start.saved.about.get("exact_only"):
                process.give_up_estimate()

            def give_up(reason: str) -> None:
                process.log(
                    f"the saved generator does not suit these cards, as {reason}; training afresh"
                )

            if (before and before.shape) != (now and now.shape):
                give_up("their cuts, beams or masses need other collider channels")
                return None
            warm = stages.warm_start(
                process, start.saved, start.same_cuts, self.rng, give_up, process.guide
            )
            return self._saved(process, warm, "warm start") if warm else None

    def _cold(self) -> Saved:
        asked = self.request.chosen.channels
        first = failure = None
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
            second = self._vegas(process)
            # In doubt, collider channels lose less.
            best = second if CLEARLY_WORSE * _prospect(second) < _prospect(first) else first
            kind = "collider channels" if best is first else "diagrams"
            process.log(f"taking {kind}, by their σ/I and their number of groups")
        points = first.history.points + second.history.points
        return replace(best, history=replace(best.history, points=points))

    def _with_collider(self, forced: bool) -> Saved | None:
        """Survey with collider channels, unless they need more flows than the diagrams do."""
        with self.open("collider") as process:
            if not process.library.collider:
                process.log(
                    "taking diagrams: collider channels need hadrons or leptons as beams, "
                    "two particles and firm cuts"
                )
                return None
            few = scout(process, self.request.resolution, self.rng)
            ours = process.library.collider.within_cuts
            theirs = len(groups_of(self.folder, None))
            sizes = f"groups to train: {ours} of collider channels, or {theirs} of diagrams"
            taken = forced or ours <= theirs
            process.log(f"{sizes}; taking {'collider channels' if taken else 'diagrams'}")
            return self._vegas(process, few) if taken else None

    def _vegas(self, process: Process, scouted: Scouted | None = None) -> Saved:
        found = self._surveyed(process, process.guide, scouted or Scouted(0), [])
        return self._saved(process, found, "VEGAS")

    def _surveyed(
        self, process: Process, guide: Guide | None, scouted: Scouted, kept: list[int]
    ) -> Trained:
        """Make the survey, and again with exact weights if its estimates turn out to fail."""
        arguments = process, self.request.recipe, self.rng, guide, scouted.sample, kept
        found = stages.survey(*arguments)
        rng = self.request.rng(f"estimate-{self.folder.parent.name}")
        if process.estimate_fails(found.generator, rng):
            process.log("single precision is too coarse here, so every weight is computed exactly")
            process.give_up_estimate()
            found = stages.survey(*arguments)
        found.history.points += scouted.points
        return found

    def _saved(self, process: Process, found: Trained, how: str) -> Saved:
        state = found.history.latest
        loosened = ", ".join(process.library.loosened)
        if loosened:
            process.log(f"cuts.f does not keep the card's {loosened}; sampling beyond")
        process.log(
            f"{how}: {state.integral:.4g} ± {state.error:.2g}, σ/I {state.relative_std:.2f}, "
            f"efficiency {state.efficiency(self.request.demand.overweight):.1%}"
        )
        about = identity(self.request, self.folder, process.library.collider)
        about["channels_asked"] = self.request.chosen.channels
        about["exact_only"] = process.library.has_estimate and not process.estimate
        collider = process.library.collider
        needs_flows = collider is not None and collider.within_cuts < len(collider.groups)
        return Saved(found.generator, replace(found.history, needs_flows=needs_flows), about)


def _renumbered(groups: list[int], old: Collider | None, new: Collider | None) -> list[int]:
    """Find some groups of the `old` channels among the `new`. None stands for MadEvent's."""
    if not (old and new):
        return groups if old == new else []
    return [k for k, words in enumerate(new.groups) if words in {old.groups[g] for g in groups}]


def _prospect(saved: Saved) -> float:
    weights = saved.history.latest
    return handicapped(weights.relative_std, len(weights.shares)) if weights.integral else np.inf


def handicapped(relative_std: float, groups: int) -> float:
    """Foresee σ/I after training, up to a factor: its points are spread over the groups."""
    return float(relative_std * groups**0.25)
