"""The audit of one stream's generator, with probes on the poles of its diagrams.

It asks what share of the cross section the run's trials would miss. If that is too much, the
remedies are, in this order: more trials, a new survey from those probes, other channels, an error.
`madnis_core.learning.audit` weighs the probes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fortran_bridge.runtime.poles import Pole, holding
from madnis_core.integrand import Doubles
from madnis_core.learning import audit, stages
from madnis_core.margins import MOST_POINTS, TELLING_POINTS
from madnis_core.model.generator import Counts, in_batches
from madnis_core.planning import cost
from madnis_core.planning.cost import BRIEF_WORK, TRIAL_WORK
from madnis_core.storage import Saved

from ..request import EFFORT_STEP
from ..spec import Remedy, Retraining
from .evaluation import Process
from .probes import Drawn, Probes

# A stream gets each kind of remedy at most so often in a launch.
MOST_RETRAININGS = 2

# An audit may cost this share of the generation's work, or `BRIEF_WORK` times its size.
_WORK_SHARE = 0.05
# A stream's audit is sized by the root of its share of the run, but by at least this.
_LEAST_SIZE = 0.2
# A user's own cuts or bias get a further look with this work, times that size.
_OWN_CUTS_WORK = 5e6
# A probe costs this work beside its matrix element.
_PROBE_WORK = 10.0
# This share of the probes is weighed under the generator.
_WEIGHED_SHARE = 0.2
# The odds of a probe for a pole without a width, for a resonance, and for a narrow one, whose
# width is below the last number times its mass.
_POLE_ODDS = 0.1, 1.0, 4.0
_NARROW = 2e-3
# A run may miss the share a = clip(MISSED * resolution, *_MISSED_LIMITS) of its cross section,
# and a stream a * max(√share, _LEAST_ALLOWANCE).
MISSED = 0.25
_MISSED_LIMITS = 2e-4, 5e-3
_LEAST_ALLOWANCE = 0.1
# A loss is in doubt within so many of its errors, and known at twice as many. Until then, up to so
# many further rounds of probes go where weight was missed.
_DOUBT = 2.0
_CLOSER_LOOKS = 6
# A probe is kept for the next audit if the trials would miss it with this chance.
_FAILED = 0.1
# Two estimates of a cross section differ if they are so many errors and this share apart.
_PULL = 6
_SHARE = 0.02


@dataclass(frozen=True)
class Terms:
    """What a stream's generator is held to. Cross sections are absolute, in pb or GeV.

    Attributes:
        trials: how many the run plans for it.
        share: its share of the run's cross section.
        allowed: what it may miss.
        allowed_in_all: what the run may miss. It has all of that once nothing is left to try.
        failed_audits: how many it has had in this launch.
        reused: it comes from another launch, with the same cards.
        own_cuts: the user has written cuts or a bias.
    """

    trials: float
    share: float
    allowed: float
    allowed_in_all: float
    failed_audits: int = 0
    reused: bool = False
    own_cuts: bool = False

    @classmethod
    def of(
        cls, integral: float, total: float, resolution: float, trials: float, error: float = 0.0
    ) -> Terms:
        """Set the terms for a stream with `integral`, in a run with `total` ± `error`."""
        share = integral / (total or 1)
        # One large weight in a survey must not widen the allowance.
        whole = max(total - error, 0) * float(np.clip(MISSED * resolution, *_MISSED_LIMITS))
        return cls(trials, share, whole * max(math.sqrt(share), _LEAST_ALLOWANCE), whole)

    @property
    def size(self) -> float:
        return max(math.sqrt(self.share), _LEAST_SIZE)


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
        """Say what is missed, by a generator that finds `integral` by itself."""
        share = self.missed / (integral + self.missed)
        return f"the generator misses {self.where}, about {share:.2%} of the cross section"


def is_significant(difference: float, error: float, total: float) -> bool:
    """Tell whether two estimates of a cross section, in a run with `total`, really differ."""
    return difference > max(_PULL * error, _SHARE * total)


def unfit(
    process: Process, saved: Saved, terms: Terms, rng: np.random.Generator
) -> Retraining | None:
    """Find out whether a generator was trained on something else than the integrand."""
    if terms.reused and _is_stale(process, saved, rng):
        return Retraining(Remedy.AFRESH, "the integrand has changed since the generator was saved")
    if process.estimate_fails(saved.generator, rng):
        reason = "single precision is too coarse where the generator samples"
        return Retraining(Remedy.EXACT_WEIGHTS, reason)
    return None


def _is_stale(process: Process, saved: Saved, rng: np.random.Generator) -> bool:
    """Tell whether the integrand has changed though the cards have not.

    A user's Fortran may include or read any file.
    """
    then = saved.history.latest
    points = max(_LEAST_SIZE * BRIEF_WORK / cost.trial_work(saved.history), TELLING_POINTS)
    now = stages.measure(process, saved.generator, int(points), rng).running
    expected_error = then.integral * then.relative_std / math.sqrt(points)
    error = math.hypot(then.error, max(now.error, expected_error))
    has_moved = is_significant(abs(now.integral - then.integral), error, then.integral)
    return has_moved or len(process.library.beyond_bounds()) > 0


def audit_work(saved: Saved, terms: Terms) -> float:
    """Return the counted microseconds that a first look may take."""
    generation = terms.trials * cost.trial_work(saved.history)
    return max(_WORK_SHARE * generation, BRIEF_WORK * terms.size)


def _is_narrow(pole: Pole) -> bool:
    return pole.is_resonance and pole.width < _NARROW * pole.mass


def _pole_odds(poles: list[Pole], groups: Counts) -> Doubles:
    """Give each pole its share of the probes, however few of MadEvent's groups have it."""
    odds = np.full(len(groups), 1 / len(groups))
    for pole in poles:
        size = _POLE_ODDS[pole.is_resonance + _is_narrow(pole)]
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
        """Weigh the probes that `failed` each earlier audit, as new ones may miss their region."""
        self.process = process
        self.saved = saved
        self.terms = terms
        self.rng = rng
        self.library = process.library
        self.poles = process.library.poles()
        with self.library.on_poles():
            self.groups = self.library.groups.astype(np.int64)
        self.drawn = Drawn(np.zeros(self.groups[-1] + 1, np.int64))
        self.earlier = [replace(probes, weight=self._weigh(probes.records)) for probes in failed]

    def run(self) -> Verdict:
        self._look()
        terms = self.terms
        probes = self.drawn.probes
        witnesses = [probes, *self.earlier]

        def missed(factor: float) -> float:
            return max(float(seen.missed(factor * terms.trials).sum()) for seen in witnesses)

        limits = [terms.allowed]
        if terms.failed_audits >= MOST_RETRAININGS:
            limits.append(terms.allowed_in_all)
        # More trials cost less than a new training, and more so after each one that has failed.
        factors = [EFFORT_STEP ** (k / 3) for k in range(3 * (terms.failed_audits + 1) + 1)]
        options = ((k, limit) for limit in limits for k in factors)
        more_trials = next((k for k, limit in options if missed(k) <= limit), None)
        where = self._lost_peak(probes, more_trials) if more_trials else self._where(self._worst)
        return Verdict(
            probes=int(self.drawn.counts.sum()),
            poles=len(self.poles),
            bounds=bool(self.library.collider),
            found=float(probes.integral.sum()),
            missed=missed(more_trials or 1.0),
            not_weighed=float(probes.integral[np.isnan(probes.weight)].sum()),
            more_trials=more_trials or 1.0,
            where=where,
            resolution=probes.resolution(self.saved.history.latest.integral),
        )

    def _look(self) -> None:
        """Look at every pole, then where the weight is, and again wherever any is missed."""
        drawn = self.drawn
        terms = self.terms
        even = _pole_odds(self.poles, self.groups)
        each = _PROBE_WORK + self.library.exact_work
        size = min(audit_work(self.saved, terms) / each, MOST_POINTS) / 2
        self._draw(size * even)
        self._draw(size * (even + 2 * drawn.odds_by(drawn.integral)) / 3)
        if terms.own_cuts:
            # A probe that fails the cuts costs no matrix element, and is not weighed.
            passing = drawn.passed / drawn.counts.sum()
            many = _OWN_CUTS_WORK * terms.size / (TRIAL_WORK + passing * each)
            self._draw(many * (even + drawn.odds_by(drawn.integral)) / 2)
            size = max(size, many / _CLOSER_LOOKS)
        for _ in range(_CLOSER_LOOKS):
            missed = audit.missed_parts(drawn.weight, drawn.integral, terms.trials)
            if not self._in_doubt(missed):
                break
            self._draw(2 * size * drawn.odds_by(missed))

    @property
    def _worst(self) -> Probes:
        """Return the probes that show the largest loss."""
        witnesses = self.drawn.probes, *self.earlier
        return max(witnesses, key=lambda probes: probes.missed(self.terms.trials).sum())

    @property
    def failed(self) -> Probes:
        """Return the new probes whose weights the trials would seldom meet."""
        probes = self.drawn.probes
        return probes.taken(probes.missed(self.terms.trials) > _FAILED * probes.integral)

    @property
    def finding(self) -> audit.Finding:
        """Return what a new generator is to cover, with what earlier audits have found."""
        new = self.drawn.probes
        witnesses = new, *self.earlier
        missed = [new.missed(self.terms.trials), *(probes.integral for probes in self.earlier)]
        return audit.Finding(
            np.concatenate([probes.records for probes in witnesses]),
            np.concatenate([probes.integral for probes in witnesses]),
            np.concatenate(missed),
        )

    @property
    def misses_narrow_peak(self) -> bool:
        probes = self._worst
        return any(map(_is_narrow, self._poles_holding(probes, probes.missed(self.terms.trials))))

    def _poles_holding(self, probes: Probes, weights: Doubles) -> list[Pole]:
        return holding(self.poles, probes.momenta, weights, self.library.incoming)

    def _in_doubt(self, missed: Doubles) -> bool:
        """Tell whether more probes are needed. Few make too little of a hole, or far too much."""
        total = missed.sum()
        error = math.sqrt(missed @ missed)
        if total > self.terms.allowed:
            return bool(total < 2 * _DOUBT * error)
        return bool(total + _DOUBT * error > self.terms.allowed)

    def _weigh(self, records: Doubles) -> Doubles:
        return audit.weigh(self.process, self.saved.generator, records, self.rng).weight

    def _draw(self, wanted: Doubles) -> None:
        drawn = self.drawn
        members = np.bincount(self.groups)
        for counts in in_batches(np.ceil(wanted).astype(np.int64)):
            group = np.repeat(np.arange(len(counts)), counts)
            n = len(group)
            channel = np.searchsorted(self.groups, group) + self.rng.integers(members[group])
            unit = self.rng.random((n, self.library.dims))
            seed = self.rng.integers(2**63, size=n)
            with self.library.on_poles():
                points = self.library(unit, channel, seed, estimate=self.process.rough)
            # Numbers that are not finite are the trials' to report.
            value = np.abs(np.nan_to_num(points.value, posinf=0, neginf=0))
            value *= np.nan_to_num(points.prior[np.arange(n), channel]) * members[group]
            drawn.counts += counts
            drawn.passed += int(np.count_nonzero(value))
            most = math.ceil(_WEIGHED_SHARE * n)
            kept, factor = audit.thinned(value / drawn.counts[group], most, self.rng)
            drawn.group = np.append(drawn.group, group[kept])
            drawn.value = np.append(drawn.value, factor * value[kept])
            drawn.weight = np.append(drawn.weight, self._weigh(points.record[kept]))
            drawn.records.append(points.record[kept])
            drawn.momenta.append(points.momenta[kept])

    def _lost_peak(self, probes: Probes, more_trials: float) -> str:
        """Name a narrow resonance that is mostly missed. However small, the user may want it."""
        missed = probes.missed(more_trials * self.terms.trials)
        least = _LEAST_ALLOWANCE * self.terms.allowed_in_all
        for pole in filter(_is_narrow, self.poles):
            rows = pole.holds(probes.momenta, self.library.incoming)
            lost = missed[rows].sum()
            certain = lost**2 > _DOUBT**2 * (missed[rows] @ missed[rows])
            if certain and lost > max(least, probes.integral[rows].sum() / 2):
                return str(pole)
        return ""

    def _where(self, probes: Probes) -> str:
        missed = probes.missed(self.terms.trials)
        suspects = self._poles_holding(probes, missed)
        usual = self._poles_holding(probes, probes.integral - missed)
        if unusual := [pole for pole in suspects if pole not in usual]:
            return str(unusual[0])
        if suspects:
            return f"a part of {suspects[0]}"
        worst = probes.momenta[np.argmax(missed), self.library.incoming :]
        sizes = ", ".join(f"{pt:.3g}" for pt in np.hypot(worst[:, 1], worst[:, 2]))
        return f"a region off the poles, such as at a pT of {sizes} GeV"
