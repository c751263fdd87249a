"""Which of many collider channels are worth a flow.

A few flat points from every group show where the cross section lies. The prior gives each point
to the families that map its peaks, its *owners*. Families are given up so long as the densities of
the others come close to the owners' nearly everywhere.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import cast

import numpy as np

from fortran_bridge import Points
from fortran_bridge.collider import Collider
from madnis_core.integrand import Doubles, Indices
from madnis_core.learning.audit import Finding, thinned
from madnis_core.learning.coverage import replaceable
from madnis_core.learning.grids import MOST_PASSED, MOST_TRIES
from madnis_core.margins import (
    ENOUGH_HITS,
    FEW_POINTS,
    KEPT_POINTS,
    MAJOR_SHARE,
    SMALL_SHARE,
    TELLING_POINTS,
)
from madnis_core.model.generator import Generator, in_batches
from madnis_core.planning.cost import COSTLY_WORK
from madnis_core.settings import PAPER

from .audit import MISSED
from .evaluation import Process

# With more families of collider channels than this, only those that matter are surveyed.
FEW_FAMILIES = 3
# Each group first gets so many points, and so many further rounds go where the weight is.
SCOUTS_PER_GROUP = 150
SCOUTING_ROUNDS = 3
# Families serve a point if their density there is at least this share of that of its owner.
SERVES = 1 / 40


@dataclass(frozen=True)
class Scouted:
    """The result of scouting.

    Attributes:
        points: how many it took to find the channels.
        sample: some of those, from which the survey's grids can start.
    """

    points: int
    sample: Finding | None = None


def scout(
    process: Process,
    resolution: float,
    rng: np.random.Generator,
    finding: Finding | None = None,
    kept: Collection[int] = (),
) -> Scouted:
    """Make `process`, which has a whole plan of collider channels, sample with few of them.

    Args:
        resolution: that of the run, which sets how much may be left to a poor mapping.
        finding: what an audit has found missing. It gets the families that it needs.
        kept: groups of the plan that stay in any case.
    """
    plan = cast(Collider, process.library.collider)
    if len(set(plan.families)) <= FEW_FAMILIES or process.work > COSTLY_WORK:
        return Scouted(0)
    records, amount, points = _flat_points(process, rng)
    if len(amount) < ENOUGH_HITS:
        return Scouted(points)
    rows, factor = thinned(amount, KEPT_POINTS, rng)
    records = records[rows]
    amount = factor * amount[rows]
    # Other cards may have left the plan with fewer groups.
    chosen = {family for group, family in enumerate(plan.families) if group in kept}
    if finding and finding.missed.any():
        missed = finding.missed / finding.amount.sum()
        compared = _compared(process, finding.records, missed, rng)
        chosen = needed(*compared, MISSED * missed.sum(), chosen)
    compared = _compared(process, records, amount / amount.sum(), rng)
    chosen = needed(*compared, MISSED * resolution, chosen)
    few = plan.of_families(chosen)
    process.use(few)
    process.log(
        f"{points:,} points show that {len(few.groups)} of {len(plan.groups)} groups matter"
    )
    return Scouted(points, Finding(records, amount, np.zeros_like(amount)))


def _flat_points(process: Process, rng: np.random.Generator) -> tuple[Doubles, Doubles, int]:
    """Draw flat points. Return those with a weight, their amounts, and how many were drawn.

    After a round for all groups, further ones go to those that have shown some weight, and to those
    that the cuts have let show too little.
    """
    generator = Generator.flat(process, PAPER.network)
    counts = SCOUTS_PER_GROUP * generator.active.astype(np.int64)
    drawn = np.zeros_like(counts)
    rounds = passed = 0
    found: list[tuple[Doubles, Doubles, Indices]] = []
    while rounds <= SCOUTING_ROUNDS:
        for chunk in in_batches(counts):
            batch = generator.sample(process, chunk, rng)
            rows = np.flatnonzero(batch.weight)
            points = cast(Points, batch.evaluation)
            found.append((points.record[rows], np.abs(batch.weight[rows]), batch.group[rows]))
            passed += int((points.choice >= 0).sum())
        drawn += counts
        records, weight, group = map(np.concatenate, zip(*found, strict=True))
        amount = weight / drawn[group]
        spent = drawn.sum() > MOST_TRIES / 10 or passed > MOST_PASSED
        if len(amount) < TELLING_POINTS and not spent:
            counts = drawn.copy()
        elif len(amount):
            rounds += 1
            sizes = np.sqrt(np.bincount(group, amount, len(drawn)))
            total = min(KEPT_POINTS, 2 * SCOUTS_PER_GROUP * len(drawn))
            counts = np.rint(total * sizes / sizes.sum()).astype(np.int64)
            unseen = np.bincount(group, minlength=len(drawn)) < FEW_POINTS
            counts = np.maximum(counts, unseen * SCOUTS_PER_GROUP * 2 ** (rounds - 1))
        else:
            break
    return records, amount, int(drawn.sum())


def _compared(
    process: Process, records: Doubles, amount: Doubles, rng: np.random.Generator
) -> tuple[Doubles, Doubles]:
    """Return what each family owns of some points, and its density there: (n, families) each."""
    library = process.library
    plan = cast(Collider, process.library.collider)
    rows, factor = thinned(amount, KEPT_POINTS, rng)
    members = np.eye(max(plan.families) + 1)[np.array(plan.families)[library.groups]]
    priors = []
    for collider in (plan.without_claims(), plan):
        library.use(collider)
        priors.append(library.priors(records[rows]) @ members)
    density, owners = priors
    return (factor * amount[rows])[:, None] * owners, density


def needed(owned: Doubles, density: Doubles, unserved: float, kept: Collection[int]) -> set[int]:
    """Give up families, the smallest first, while under the share `unserved` is stranded.

    Args:
        owned: the share of the integral that each family owns of each point, shape (n, families).
        density: that of each family at each point, up to the point's own factor; the same shape.
        kept: families that stay in any case.

    Here the third family alone has a peak, and the first serves what the second owns:

    >>> owned = np.diag([0.95, 0.04, 0.01])
    >>> density = np.array([[1.0, 0.1, 0.0], [0.2, 1.0, 0.0], [1e-4, 1e-4, 1.0]])
    >>> needed(owned, density, 0.002, [])
    {0, 2}
    """
    row, owner = np.nonzero(owned > SMALL_SHARE * owned.sum(axis=1, keepdims=True))
    support = np.minimum(density[row] / np.maximum(density[row, owner, None], 1e-300), 1)
    sizes = owned.sum(axis=0)
    *lesser, _ = np.argsort(sizes, kind="stable").tolist()
    candidates = [k for k in lesser if sizes[k] < MAJOR_SHARE * sizes.sum() and k not in kept]
    spared = replaceable(owned[row, owner], support, candidates, SERVES, unserved)
    return set(range(len(sizes))).difference(spared)
