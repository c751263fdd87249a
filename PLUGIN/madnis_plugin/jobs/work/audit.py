"""The audit of one subprocess directory's generator, with probes on the poles of its diagrams.

`madnis_core.learning.audit` has the method, and docs/method.md the rules. Internal.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fortran_bridge.runtime.poles import Pole, holding
from madnis_core.integrand import Doubles
from madnis_core.learning import audit, stages
from madnis_core.model.generator import Counts, in_batches
from madnis_core.planning import cost, tuning
from madnis_core.storage import Saved

from .evaluation import Process
from .probes import Probes, Rounds

# Why a generator gives way before any probe is drawn.
STALE = "the integrand has changed since the generator was saved"
COARSE = "single precision is too coarse where the generator samples"


@dataclass(frozen=True)
class Terms:
    """What a directory's generator is held to. Cross sections are absolute, in pb or GeV.

    Attributes:
        trials: how many the run plans for it.
        share: its share of the run's cross section.
        allowed: what it may miss.
        allowed_in_all: what the run may miss. It has all of that once nothing is left to try.
        mends: how often an audit of this launch has had it surveyed anew.
        reused: it comes from another launch, with the same cards.
        own_cuts: the user has written cuts or a bias.
    """

    trials: float
    share: float
    allowed: float
    allowed_in_all: float
    mends: int = 0
    reused: bool = False
    own_cuts: bool = False

    @classmethod
    def of(cls, integral: float, total: float, resolution: float, trials: float) -> Terms:
        """Set the terms for a directory with `integral`, in a run with `total`."""
        share = integral / (total or 1)
        whole = total * float(np.clip(tuning.MISSED_PART * resolution, *tuning.MISSED_LIMITS))
        allowed = whole * max(math.sqrt(share), tuning.LEAST_ALLOWANCE)
        return cls(trials, share, allowed, whole)

    @property
    def size(self) -> float:
        """The directory's part of the work that the audit of a run may take."""
        return max(math.sqrt(self.share), tuning.AUDIT_LEAST_SIZE)


@dataclass(frozen=True)
class Verdict:
    """The result of one audit, as `summary.json` has it.

    Attributes:
        probes, poles: how many were drawn, and how many distinct propagators they aimed at.
        bounds: whether the generator's channels have bounds, outside which it was probed too.
        found: the absolute cross section by the probes alone, which is rough.
        missed: what the run's trials would not meet of it.
        not_weighed: what lies where a mapping could not be inverted.
        more_trials: `missed` holds for this many times the planned trials, which the run makes.
        where: what is missed, if that is over the allowance or most of a narrow peak.
        resolution: what a typical probe stands for. A smaller region may have had none.
    """

    probes: int
    poles: int
    bounds: bool
    found: float
    missed: float
    not_weighed: float
    more_trials: float
    where: str = ""
    resolution: float = 0.0

    def complaint(self, integral: float) -> str:
        """For a generator that finds `integral` by itself."""
        share = self.missed / (integral + self.missed)
        return f"the generator misses {self.where}, about {share:.2%} of the cross section"


def unfit(process: Process, saved: Saved, terms: Terms, rng: np.random.Generator) -> str | None:
    """`STALE` or `COARSE`, if its training was on something else than the integrand."""
    if terms.reused and _is_stale(process, saved, rng):
        return STALE
    return COARSE if process.estimate_fails(saved.generator, rng) else None


def _is_stale(process: Process, saved: Saved, rng: np.random.Generator) -> bool:
    """Whether the integrand is no longer the one of the training, though the cards are the same.

    A user's Fortran may include or read any file.
    """
    then = saved.history.latest
    points = max(tuning.REUSE_WORK / cost.trial_work(saved.history), tuning.TELLING_POINTS)
    now = stages.measure(process, saved.generator, int(points), rng).running
    expected_error = then.integral * then.relative_std / math.sqrt(points)
    error = math.hypot(then.error, max(now.error, expected_error))
    least = max(tuning.STALE_PULL * error, tuning.STALE_SHARE * then.integral)
    return abs(now.integral - then.integral) > least or len(process.library.beyond_bounds()) > 0


def audit_work(saved: Saved, terms: Terms) -> float:
    """In counted microseconds: a fixed share of the generation's, or a least that is fixed."""
    least = tuning.AUDIT_LEAST_WORK * terms.size
    return max(tuning.AUDIT_SHARE * terms.trials * cost.trial_work(saved.history), least)


def _is_narrow(pole: Pole) -> bool:
    return pole.is_resonance and pole.width < tuning.NARROW * pole.mass


def _pole_odds(poles: list[Pole], groups: Counts) -> Doubles:
    """Each pole gets its share of the probes, however few of MadEvent's groups have it."""
    odds = np.full(len(groups), 1 / len(groups))
    for pole in poles:
        size = tuning.POLE_ODDS[pole.is_resonance + _is_narrow(pole)]
        odds[list(pole.channels)] += size / max(len(pole.channels), 1)
    by_group = np.bincount(groups, odds)
    return np.asarray(by_group / by_group.sum(), np.float64)


class Audit:
    """Holds a generator against new probes, and against those that earlier ones have failed."""

    def __init__(
        self,
        process: Process,
        saved: Saved,
        terms: Terms,
        rng: np.random.Generator,
        failed: Sequence[Probes] = (),
    ) -> None:
        """
        Args:
            failed: those of each earlier audit. New probes may well miss so small a region again.
        """
        self.process, self.saved, self.terms, self.rng = process, saved, terms, rng
        self.library, self.poles = process.library, process.library.poles()
        with self.library.on_poles():
            self.groups = self.library.groups.astype(np.int64)
        self.rounds = Rounds(np.zeros(self.groups[-1] + 1, np.int64))
        self.earlier = [replace(probes, weight=self._weigh(probes.records)) for probes in failed]

    def run(self) -> Verdict:
        self._look()
        terms, probes = self.terms, self.rounds.probes
        witnesses = [probes, *self.earlier]

        def missed(factor: float) -> float:
            return max(float(seen.missed(factor * terms.trials).sum()) for seen in witnesses)

        limits = [terms.allowed]
        if terms.mends >= tuning.MOST_MENDS:
            limits.append(terms.allowed_in_all)
        options = ((k, limit) for limit in limits for k in tuning.MORE_TRIALS[terms.mends])
        more_trials = next((k for k, limit in options if missed(k) <= limit), None)
        where = self._lost_peak(probes, more_trials) if more_trials else self._where(self._worst)
        return Verdict(
            probes=int(self.rounds.drawn.sum()),
            poles=len(self.poles),
            bounds=bool(self.library.collider) and self.library.has_bounds,
            found=float(probes.part.sum()),
            missed=missed(more_trials or 1.0),
            not_weighed=float(probes.part[np.isnan(probes.weight)].sum()),
            more_trials=more_trials or 1.0,
            where=where,
            resolution=probes.resolution(self.saved.history.latest.integral),
        )

    def _look(self) -> None:
        """Look at every pole, then where the weight is, and again wherever any is missed."""
        rounds, terms, even = self.rounds, self.terms, _pole_odds(self.poles, self.groups)
        each = tuning.PROBE_WORK + tuning.PROBE_PASSING * self.library.exact_work
        size = min(audit_work(self.saved, terms) / each, tuning.MOST_PROBES) / 2
        self._draw(size * even)
        self._draw(size * (even + 2 * rounds.odds_by(rounds.part)) / 3)
        if terms.own_cuts:
            # A probe that fails the cuts costs no matrix element, and is not weighed.
            passing = rounds.passed / rounds.drawn.sum()
            many = tuning.OWN_CUTS_WORK * terms.size / (tuning.TRIAL_WORK + passing * each)
            self._draw(many * (even + rounds.odds_by(rounds.part)) / 2)
            size = max(size, many / tuning.CLOSER_LOOKS)
        for _ in range(tuning.CLOSER_LOOKS):
            missed = audit.missed_parts(rounds.weight, rounds.part, terms.trials)
            if not self._in_doubt(missed):
                break
            self._draw(2 * size * rounds.odds_by(missed))

    @property
    def _worst(self) -> Probes:
        """The probes that show the largest loss."""
        witnesses = self.rounds.probes, *self.earlier
        return max(witnesses, key=lambda probes: probes.missed(self.terms.trials).sum())

    @property
    def failed(self) -> Probes:
        """The new probes whose weights the trials would seldom meet."""
        probes = self.rounds.probes
        return probes.taken(probes.missed(self.terms.trials) > tuning.FAILED_PROBE * probes.part)

    @property
    def finding(self) -> audit.Finding:
        """What a new generator is to cover. That includes what earlier audits have found."""
        new = self.rounds.probes
        witnesses = new, *self.earlier
        missed = [new.missed(self.terms.trials), *(probes.part for probes in self.earlier)]
        return audit.Finding(
            np.concatenate([probes.records for probes in witnesses]),
            np.concatenate([probes.part for probes in witnesses]),
            np.concatenate(missed),
        )

    @property
    def misses_narrow_peak(self) -> bool:
        probes = self._worst
        return any(map(_is_narrow, self._poles_holding(probes, probes.missed(self.terms.trials))))

    def _poles_holding(self, probes: Probes, parts: Doubles) -> list[Pole]:
        return holding(self.poles, probes.momenta, parts, self.library.incoming)

    def _in_doubt(self, missed: Doubles) -> bool:
        """Few probes mostly make too little of a hole, and now and then far too much."""
        total, error = missed.sum(), math.sqrt(missed @ missed)
        if total > self.terms.allowed:
            return bool(error > tuning.FINDING_ERROR * total)
        return bool(total + tuning.DOUBT * error > self.terms.allowed)

    def _weigh(self, records: Doubles) -> Doubles:
        return audit.weigh(self.process, self.saved.generator, records, self.rng).weight

    def _draw(self, wanted: Doubles) -> None:
        rounds, members = self.rounds, np.bincount(self.groups)
        for counts in in_batches(np.ceil(wanted).astype(np.int64)):
            group = np.repeat(np.arange(len(counts)), counts)
            n, rows = len(group), np.arange(len(group))
            channel = np.searchsorted(self.groups, group) + self.rng.integers(members[group])
            unit, seed = self.rng.random((n, self.library.dims)), self.rng.integers(2**63, size=n)
            with self.library.on_poles():
                points = self.library(unit, channel, seed, estimate=self.process.rough)
            # Numbers that are not finite are the trials' to report.
            value = np.abs(np.nan_to_num(points.value, posinf=0, neginf=0))
            value *= np.nan_to_num(points.prior[rows, channel]) * members[group]
            rounds.drawn += counts
            rounds.passed += int(np.count_nonzero(value))
            most = math.ceil(tuning.WEIGHED_SHARE * n)
            kept, factor = audit.thinned(value / rounds.drawn[group], most, self.rng)
            rounds.group = np.append(rounds.group, group[kept])
            rounds.value = np.append(rounds.value, factor * value[kept])
            rounds.weight = np.append(rounds.weight, self._weigh(points.record[kept]))
            rounds.records.append(points.record[kept])
            rounds.momenta.append(points.momenta[kept])

    def _lost_peak(self, probes: Probes, more_trials: float) -> str:
        """A resonance that is mostly missed. It may be what the user is after, however small."""
        missed = probes.missed(more_trials * self.terms.trials)
        least = tuning.LEAST_ALLOWANCE * self.terms.allowed_in_all
        for pole in filter(_is_narrow, self.poles):
            rows = pole.holds(probes.momenta, self.library.incoming)
            lost = missed[rows].sum()
            certain = lost**2 > tuning.PEAK_PROBES * (missed[rows] @ missed[rows])
            if certain and lost > max(least, probes.part[rows].sum() / 2):
                return str(pole)
        return ""

    def _where(self, probes: Probes) -> str:
        missed = probes.missed(self.terms.trials)
        suspects = self._poles_holding(probes, missed)
        usual = self._poles_holding(probes, probes.part - missed)
        if unusual := [pole for pole in suspects if pole not in usual]:
            return str(unusual[0])
        if suspects:
            return f"a part of {suspects[0]}"
        worst = probes.momenta[np.argmax(missed), self.library.incoming :]
        sizes = ", ".join(f"{pt:.3g}" for pt in np.hypot(worst[:, 1], worst[:, 2]))
        return f"a region off the poles, such as at a pT of {sizes} GeV"
