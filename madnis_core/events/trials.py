"""Drawing trials, and keeping those that may become events."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..integrand import Doubles, Indices, Integrand
from ..model.generator import Batch, Counts, Generator, in_batches
from .metrics import Sample, Sums

# Trials are kept down to this share of the maximum weight that is foreseen, which may yet fall.
FLOOR = 0.8
# However small its estimate, a trial has this chance to be computed exactly.
LEAST_SURVIVAL = 0.01


@dataclass
class Trials:
    """What is kept of a set of trials. Candidates are those that may become events.

    Attributes:
        sums: of the signed weights without any bias.
        stratum, weight, key: of the candidates; key = |weight| / u.
    """

    sums: Sums
    sample: Sample
    stratum: Indices
    weight: Doubles
    key: Doubles

    @classmethod
    def joined(cls, batches: Sequence[Trials]) -> Trials:
        sums = batches[0].sums
        for batch in batches[1:]:
            sums = sums.plus(batch.sums)
        columns = zip(*((batch.stratum, batch.weight, batch.key) for batch in batches), strict=True)
        stratum, weight, key = map(np.concatenate, columns)
        return cls(
            sums, Sample.joined([batch.sample for batch in batches]).binned(), stratum, weight, key
        )

    def placed(self, first: int, strata: int) -> Trials:
        """Number the strata from `first`, among `strata` in all."""
        after = strata - first - self.sample.strata
        sums = Sums(*(np.pad(values, (first, after)) for values in vars(self.sums).values()))
        sample = Sample(self.sample.stratum + first, self.sample.weight, self.sample.count, strata)
        return Trials(sums, sample, self.stratum + first, self.weight, self.key)

    def scaled(self, factors: Doubles) -> Trials:
        """Multiply the integral of each stratum by its factor. The candidates stay as they are."""
        old = self.sums
        sums = Sums(old.count, factors * old.plain, factors * old.absolute, factors**2 * old.square)
        sample = replace(self.sample, weight=factors[self.sample.stratum] * self.sample.weight)
        return replace(self, sums=sums, sample=sample)

    def arrays(self) -> dict[str, Any]:
        sample = np.array([self.sample.stratum, self.sample.weight, self.sample.count])
        sums = np.array(list(vars(self.sums).values()))
        return vars(self) | {"sums": sums, "sample": sample}

    @classmethod
    def from_arrays(cls, arrays: Any) -> Trials:
        sums = Sums(*arrays["sums"])
        stratum, weight, count = arrays["sample"]
        sample = Sample(stratum.astype(np.int32), weight, count, len(sums.count))
        return cls(sums, sample, arrays["stratum"], arrays["weight"], arrays["key"])


def run_trials(
    integrand: Integrand,
    generator: Generator,
    counts: Counts,
    floors: Doubles,
    rng: np.random.Generator,
    keep: Callable[[Batch, NDArray[np.intp]], Doubles | None],
    estimated: bool = False,
    tell: Callable[[Sums], None] | None = None,
    net: Callable[[Batch], Doubles | None] | None = None,
) -> Trials:
    """Draw `counts` trials per group; `keep` gets the rows whose key is above its group's floor.

    Args:
        estimated: the integrand gives only an estimate e of each weight, and `keep` returns the
            exact w over e for its rows. These were taken with a probability q, so a candidate
            counts as w / q, and a trial adds e + (w - e) / q to the integral, or e if it was not
            taken. Both are exact on average, whatever e is, so long as it is not 0.
        tell: gets the sums so far after each batch.
        net: gives what each trial adds to the integral over its weight, if that is not 1 / bias.
            A point that is a sum of terms of both signs may know that sum.
    """
    batches: list[Trials] = []
    settled: list[Trials] = []
    so_far = Sums.empty(len(counts))
    for chunk in in_batches(counts):
        batch = generator.sample(integrand, chunk, rng)
        weight = batch.weight
        group = batch.group
        size = np.abs(weight)
        u = 1 - rng.random(len(weight))
        bias = np.broadcast_to(getattr(batch.evaluation, "bias", 1.0), len(weight))
        least = LEAST_SURVIVAL * floors[group] * (size > 0) if estimated else 0.0
        rows = np.flatnonzero(np.maximum(size, least) / u > floors[group])
        ratio = keep(batch, rows)
        candidates = weight[rows]
        if estimated and ratio is not None:
            survival = np.clip(size[rows] / floors[group[rows]], LEAST_SURVIVAL, 1)
            weight[rows] *= 1 + (ratio - 1) / survival
            size[rows] *= 1 + (np.abs(ratio) - 1) / survival
            candidates = candidates * ratio / survival
            u[rows] /= survival
        factor = net(batch) if net else None
        sums = Sums.of(group, weight / bias if factor is None else weight * factor, len(counts))
        sample = Sample(group, size, np.ones(len(size)), len(counts))
        batches.append(Trials(sums, sample, group[rows], candidates, np.abs(candidates) / u[rows]))
        so_far = so_far.plus(sums)
        if tell:
            tell(so_far)
        # Joining bins the weights, which bounds the memory.
        if len(batches) == 50:
            settled.append(Trials.joined(batches))
            batches.clear()
    return Trials.joined(settled + batches)
