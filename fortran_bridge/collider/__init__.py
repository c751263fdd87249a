"""Collider channels: sampling in (pT, y, phi), the coordinates in which the cuts are written."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace

from . import spec, words
from .channels import Layout
from .facts import Facts
from .spec import Entry

# It stands in the words of a group for Born points that fail the cuts, whose emission may pass.
BEYOND_CUTS = "beyond the cuts"


@dataclass(frozen=True)
class Collider:
    """The collider channels of a stream, as a generator stores them.

    Attributes:
        spec: the channels as numbers, in the format `version` of the module of that name.
        groups: each group in words, by which generators are matched.
        titles: the same for people, with PDG codes for `particles.Names.put_in`.
        families: the family of each group. A family covers all of phase space, and its groups
            have the same peaks.
        kept: the places of these groups in the whole plan, if they are only some of it.
    """

    spec: list[float]
    groups: list[str]
    version: int = 1
    families: list[int] = field(default_factory=list)
    kept: list[int] = field(default_factory=list)
    titles: list[str] = field(default_factory=list, compare=False)

    @property
    def numbers(self) -> list[float]:
        """Convert `spec` to the present format, which a library reads."""
        return self._with(list(spec.read(self.spec, self.version))).spec

    @property
    def shape(self) -> list[str]:
        """List the groups without the positions of their peaks, which a scan may move."""
        return [re.sub(r"\d+\(", "0(", text) for text in self.groups]

    @property
    def within_cuts(self) -> int:
        """Count the groups, but for those beyond the cuts."""
        return sum(BEYOND_CUTS not in text for text in self.groups)

    @property
    def facts(self) -> dict[str, dict[str, object]]:
        """Describe the groups as a library's manifest describes MadEvent's."""
        texts = enumerate(self.groups, 1)
        return {f"C{k}": {"diagrams": [], "propagators": text} for k, text in texts}

    def only(self, groups: Collection[int]) -> Collider:
        """Keep some groups of a whole plan, counted from 0. They must cover phase space."""
        kept = [k for k in range(len(self.groups)) if k in groups]
        entries = [
            replace(entry, group=kept.index(entry.group - 1) + 1)
            for entry in spec.read(self.spec, self.version)
            if entry.group - 1 in kept
        ]
        keys = [self.groups[k] for k in kept]
        families = [self.families[k] for k in kept]
        titles = [title for k, title in enumerate(self.titles) if k in kept]
        return replace(
            self._with(entries), groups=keys, families=families, kept=kept, titles=titles
        )

    def of_families(self, families: Collection[int]) -> Collider:
        """Keep the groups of some families of a whole plan. Each family covers phase space."""
        return self.only(
            [group for group, family in enumerate(self.families) if family in families]
        )

    def without_claims(self) -> Collider:
        """Favour no channel on its peaks, so that the prior compares their densities alone."""
        entries = list(spec.read(self.spec, self.version))
        for row in (row for entry in entries for row in entry.composites):
            row[spec.CLAIM] = 0.0
        return self._with(entries)

    def _with(self, entries: list[Entry]) -> Collider:
        return replace(self, spec=spec.write(self.spec[1], entries), version=spec.VERSION)


def plan_for(facts: Facts) -> Collider | None:
    """Plan the channels of a directory. Return None if it cannot have any."""
    if len(facts.particles) < 2 or not facts.diagrams:
        return None
    layout = Layout(facts)
    groups = layout.groups()
    entries = [
        Entry(number, *layout.rows(channel))
        for number, channels in enumerate(groups, 1)
        for channel in channels
    ]
    families = [layout.family(channels[0]) for channels in groups]
    return Collider(
        spec.write(facts.least_energy, entries),
        [words.key(layout, channels[0]) for channels in groups],
        spec.VERSION,
        [list(dict.fromkeys(families)).index(family) for family in families],
        titles=[words.title(layout, channels[0]) for channels in groups],
    )
