"""The audit of one subprocess directory's generator, with probes on the poles of its diagrams.

`madnis_core.learning.audit` has the method, and docs/method.md the rules. Internal.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from fortran_bridge.runtime.poles import Pole, holding
from madnis_core.integrand import Doubles
from madnis_core.learning import audit, stages
from madnis_core.model.generator import Counts, in_batches
from madnis_core.planning import cost, tuning
from madnis_core.storage import Saved

from .evaluation import Process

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
        refused: what ends the launch, if it is still missed when nothing is left to try.
        mends: how often an audit of this launch has had it surveyed anew.
        reused: it comes from another launch, with the same cards.
    """

    trials: float
    share: float
    allowed: float
    refused: float
    mends: int = 0
    reused: bool = False

    @classmethod
    def of(cls, integral: float, total: float, overweight: float, trials: float) -> Terms:
        """For a directory with `integral`, in a run with `total` and this overweight share."""
        share = integral / (total or 1)
        whole = total * float(np.clip(tuning.MISSED_PART * overweight, *tuning.MISSED_LIMITS))
        allowed = whole * max(math.sqrt(share), tuning.LEAST_ALLOWANCE)
        return cls(trials, share, allowed, tuning.REFUSED_ALLOWANCES * whole)

    def accept(self, verdict: Verdict, saved: Saved) -> bool:
        """A small loss that a new training has not cured is left to a warning."""
        tried = bool(self.mends or saved.history.mended)
        return not verdict.where or (tried and verdict.missed <= self.refused)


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
    """

    probes: int
    poles: int
    bounds: bool
    found: float
    missed: float
    not_weighed: float
    more_trials: float
    where: str = ""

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
    least = tuning.AUDIT_LEAST_WORK * max(math.sqrt(terms.share), tuning.AUDIT_LEAST_SIZE)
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


@dataclass
class _Probes:
    """Those of all rounds, in MadEvent's groups.

    Attributes:
        drawn: how many each group has had, shape (groups,).
        value: of the probes that were kept and weighed; a group's mean is its cross section.
    """

    drawn: Counts
    group: Counts = field(default_factory=lambda: np.zeros(0, np.int64))
    value: Doubles = field(default_factory=lambda: np.zeros(0))
    weight: Doubles = field(default_factory=lambda: np.zeros(0))
    records: list[Doubles] = field(default_factory=list)
    momenta: list[Doubles] = field(default_factory=list)

    @property
    def part(self) -> Doubles:
        return self.value / self.drawn[self.group]

    def odds_by(self, parts: Doubles) -> Doubles:
        """The groups' shares of `parts`, evened out a little."""
        sizes = np.sqrt(np.bincount(self.group, parts, len(self.drawn)))
        return np.asarray(sizes / (sizes.sum() or 1), np.float64)


class Audit:
    def __init__(
        self, process: Process, saved: Saved, terms: Terms, rng: np.random.Generator
    ) -> None:
        self.process, self.saved, self.terms, self.rng = process, saved, terms, rng
        self.library, self.poles = process.library, process.library.poles()
        with self.library.on_poles():
            self.groups = self.library.groups.astype(np.int64)
        self.probes = _Probes(np.zeros(self.groups[-1] + 1, np.int64))

    def run(self) -> Verdict:
        """A look at every pole, one where the weight is, and more where any is missed."""
        probes, terms, even = self.probes, self.terms, _pole_odds(self.poles, self.groups)
        each = tuning.PROBE_WORK + tuning.PROBE_PASSING * self.library.exact_work
        size = min(audit_work(self.saved, terms) / each, tuning.MOST_PROBES) / 2
        self._draw(size * even)
        self._draw(size * (even + 2 * probes.odds_by(probes.part)) / 3)
        for _ in range(tuning.CLOSER_LOOKS):
            if not self._in_doubt():
                break
            self._draw(2 * size * probes.odds_by(self._missed()))
        options = [(k, terms.allowed) for k in tuning.MORE_TRIALS]
        if terms.mends >= tuning.MOST_MENDS:
            options += [(k, terms.refused) for k in tuning.LAST_RESORTS]
        more_trials = next((k for k, most in options if self._missed(k).sum() <= most), 1.0)
        missed = float(self._missed(more_trials).sum())
        where = self._where() if missed > terms.allowed else self._lost_peak(more_trials)
        return Verdict(
            probes=int(probes.drawn.sum()),
            poles=len(self.poles),
            bounds=bool(self.library.collider) and self.library.has_bounds,
            found=float(probes.part.sum()),
            missed=missed,
            not_weighed=float(probes.part[np.isnan(probes.weight)].sum()),
            more_trials=more_trials,
            where=where,
        )

    @property
    def finding(self) -> audit.Finding:
        return audit.Finding(np.concatenate(self.probes.records), self.probes.part, self._missed())

    @property
    def misses_narrow_peak(self) -> bool:
        return any(map(_is_narrow, self._poles_holding(self._missed())))

    def _poles_holding(self, parts: Doubles) -> list[Pole]:
        momenta = np.concatenate(self.probes.momenta)
        return holding(self.poles, momenta, parts, self.library.incoming)

    def _missed(self, more_trials: float = 1.0) -> Doubles:
        trials = more_trials * self.terms.trials
        return audit.missed_parts(self.probes.weight, self.probes.part, trials)

    def _in_doubt(self) -> bool:
        """Few probes mostly make too little of a hole, and now and then far too much."""
        missed = self._missed()
        total, error = missed.sum(), math.sqrt(missed @ missed)
        if total > self.terms.allowed:
            return bool(error > tuning.FINDING_ERROR * total)
        return bool(total + tuning.DOUBT * error > self.terms.allowed)

    def _draw(self, wanted: Doubles) -> None:
        probes, members = self.probes, np.bincount(self.groups)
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
            probes.drawn += counts
            most = math.ceil(tuning.WEIGHED_SHARE * n)
            kept, factor = audit.thinned(value / probes.drawn[group], most, self.rng)
            weighed = audit.weigh(self.process, self.saved.generator, points.record[kept], self.rng)
            probes.group = np.append(probes.group, group[kept])
            probes.value = np.append(probes.value, factor * value[kept])
            probes.weight = np.append(probes.weight, weighed.weight)
            probes.records.append(points.record[kept])
            probes.momenta.append(points.momenta[kept])

    def _lost_peak(self, more_trials: float) -> str:
        """A resonance that is mostly missed. It may be what the user is after, however small."""
        momenta, missed = np.concatenate(self.probes.momenta), self._missed(more_trials)
        least = tuning.LEAST_ALLOWANCE * self.terms.refused / tuning.REFUSED_ALLOWANCES
        for pole in filter(_is_narrow, self.poles):
            rows = pole.holds(momenta, self.library.incoming)
            lost = missed[rows].sum()
            certain = lost**2 > tuning.PEAK_PROBES * (missed[rows] @ missed[rows])
            if certain and lost > max(least, self.probes.part[rows].sum() / 2):
                return str(pole)
        return ""

    def _where(self) -> str:
        missed = self._missed()
        suspects, usual = map(self._poles_holding, (missed, self.probes.part - missed))
        if unusual := [pole for pole in suspects if pole not in usual]:
            return str(unusual[0])
        if suspects:
            return f"a part of {suspects[0]}"
        worst = np.concatenate(self.probes.momenta)[np.argmax(missed), self.library.incoming :]
        sizes = ", ".join(f"{pt:.3g}" for pt in np.hypot(worst[:, 1], worst[:, 2]))
        return f"a region off the poles, such as at a pT of {sizes} GeV"
