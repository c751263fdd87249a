"""The training of the networks: epochs of weight updates, and the decisions between them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..events.demand import Demand
from ..events.summary import WeightSummary
from ..history import TrainingHistory
from ..integrand import Integrand
from ..model.generator import Diverged, Generator
from ..planning import cost
from ..settings import Settings
from . import coverage
from .coverage import TELLING_POINTS
from .holes import HeavyPoints
from .monitor import WeightMonitor
from .update import Updater

# A training has about so many epochs, of so many updates at least and at most.
EPOCHS = 40
SHORTEST_EPOCH = 10
LONGEST_EPOCH = 1000
# A planned length is least certain at the start. Epochs start at this, and grow by a quarter.
FIRST_EPOCH = 20
# Groups are dropped between these points of the training, so that the rest can adapt.
FIRST_DROP = 0.1
LAST_DROP = 0.7
# The odds stay as they are from here on, so that the last weights describe the result.
LAST_ODDS = 0.95
# Training has diverged if sigma / I is over a * its best + b, and the weights up to so many times
# the usual one hold under this share of the integral.
DIVERGED_SPREAD = (5, 2)
USUAL_WEIGHTS = 3
DIVERGED_BULK = 0.05
# After a setback the rate is divided by this. Training ends after so many.
SETBACK_SLOWDOWN = 5
MOST_SETBACKS = 8
# Steps that were too large may have torn holes. A guard fills them, and narrows again to the least.
GUARD_AFTER_SETBACK = 0.2
LEAST_GUARD = 0.02

_REPORTS = 5


def _ignore(*_: object) -> None:
    pass


@dataclass
class Hooks:
    """Where progress goes. `checkpoint` is called with a good state after each epoch."""

    log: Callable[[str], None] = field(default=_ignore)
    checkpoint: Callable[[Generator, TrainingHistory], None] = field(default=_ignore)


class Epochs:
    """Trains a generator's networks in place, from `history.progress` to the end."""

    def __init__(
        self,
        integrand: Integrand,
        generator: Generator,
        history: TrainingHistory,
        settings: Settings,
        rng: np.random.Generator,
        hooks: Hooks,
        heavy: HeavyPoints | None = None,
    ) -> None:
        self.generator, self.settings, self.hooks = generator, settings.training, hooks
        self.history = replace(history, settings=settings.flat(), setbacks=0)
        generator.guard = self._first_guard = max(generator.guard, self.settings.guard)
        self.monitor = WeightMonitor(generator, integrand.reach, history.protected)
        self.updater = Updater(integrand, self.monitor, self.settings, rng, heavy)
        self.good, self.best_std = generator.copy(), history.latest.relative_std
        self._tried_when_found = self.monitor.tried.copy()
        self._last_drop = 0

    def run(self, demand: Demand) -> TrainingHistory:
        spent = self.history.progress * cost.final_budget(self.history, demand)
        while (start := self.history.progress) < 1:
            remaining, before = self._remaining_steps(demand, spent), self.monitor.points
            length = self.updater.steps + remaining
            steps = min(remaining, self._epoch_steps(length))
            end = start + (1 - start) * steps / remaining if steps < remaining else 1.0
            try:
                for progress in np.linspace(start, end, steps, endpoint=False):
                    self.updater.step(float(progress), length)
                weights = self._checked_weights()
            except Diverged as error:
                self._go_back(error)
                continue
            points = self.monitor.points - before
            work = points * cost.trial_work(self.history) + steps * self._update_work()
            spent += work
            history = self.history.extended(weights, points, work)
            # A sample that began before a drop counts the dropped groups' part twice.
            whole = self.monitor.points - weights.points >= self._last_drop
            latest = weights if whole else self.history.latest
            self.history = replace(history, latest=latest, progress=end)
            self._adjust(weights)
            self.good = self.generator.copy()
            self.hooks.checkpoint(self.generator, self.history)
            if int(_REPORTS * self.history.progress) > int(_REPORTS * start):
                self.hooks.log(
                    f"training {self.history.progress:4.0%}: {self.history.points:,} points, σ/I "
                    f"{weights.relative_std:.2f}, "
                    f"efficiency {weights.efficiency(demand.overweight):.1%}"
                )
        return self.history

    def _update_work(self) -> float:
        size, groups = self.updater.flows.parameters.shape[1], int(self.generator.active.sum())
        return cost.update_work(size, groups, self.updater.batch_size)

    def _remaining_steps(self, demand: Demand, spent: float) -> int:
        history, s = self.history, self.settings
        if s.batches:
            return max(1, round(s.batches * (1 - history.progress)))
        sampling = self.updater.batch_size * cost.trial_work(history)
        step = sampling / s.buffer_gain + self._update_work()
        return cost.remaining_updates(history, demand, spent, self.updater.steps, step)

    def _epoch_steps(self, length: int) -> int:
        most: float = LONGEST_EPOCH
        if not self.settings.batches:
            most = min(most, FIRST_EPOCH + self.updater.steps / 4)
        return int(np.clip(length / EPOCHS, SHORTEST_EPOCH, most))

    def _checked_weights(self) -> WeightSummary:
        self.updater.check_coverage()
        weights, (factor, offset) = self.monitor.summarise(), DIVERGED_SPREAD
        if not weights.relative_std < factor * self.best_std + offset and self._bulk_is_gone():
            raise Diverged("the variance has grown many times over")
        self.best_std = min(self.best_std, weights.relative_std)
        return weights

    def _bulk_is_gone(self) -> bool:
        """One outlier inflates the variance; a broken network also loses the typical weight."""
        weight, measure = self.monitor.recent.mixed(self.generator.trial_shares)
        # Where few points pass the cuts, even a good weight is many times the integral.
        integral = self.history.vegas.integral
        usual = integral * (1 + self.best_std**2)
        bulk = float(np.minimum(weight, USUAL_WEIGHTS * usual) @ measure)
        return bulk < DIVERGED_BULK * integral

    def _adjust(self, weights: WeightSummary) -> None:
        """What is learned without a gradient: the groups to keep, the odds and the guard."""
        progress, s = self.history.progress, self.settings
        dropping = FIRST_DROP < progress < LAST_DROP
        if dropping and self.monitor.drop_small(s.drop_cutoff, s.drop_spare):
            self._last_drop = self.monitor.points
        self._revive_lost_groups(weights)
        if s.learn_choices and progress < LAST_ODDS:
            self.monitor.update_odds()
        # A wide guard narrows as the flows fill their holes.
        if self._first_guard > s.guard:
            narrowed = self._first_guard * (1 - progress) ** 2
            self.generator.guard = max(narrowed, s.guard, LEAST_GUARD)

    def _revive_lost_groups(self, weights: WeightSummary) -> None:
        """A flow that finds nothing gets no gradient, and so would never recover."""
        least_shares, tried = self.monitor.overlap.least_shares, self.monitor.tried
        lost = coverage.lost(np.array(weights.shares), least_shares)
        certain = lost & (tried - self._tried_when_found >= TELLING_POINTS)
        np.copyto(self._tried_when_found, tried, where=certain | ~lost)
        for group in np.flatnonzero(certain).tolist():
            self.hooks.log(f"the flow of group {group + 1} has lost its region, and starts again")
            self.updater.reset_flow(group)
            self.generator.trial_shares[group] += least_shares[group]
            self.generator.trial_shares /= self.generator.trial_shares.sum()

    def _go_back(self, error: Diverged) -> None:
        self.history = replace(self.history, setbacks=self.history.setbacks + 1)
        then = "at a lower learning rate"
        if self.history.setbacks > MOST_SETBACKS:
            self.history, then = replace(self.history, progress=1.0), "where training ends"
        self.hooks.log(f"training diverged ({error}); back to the last good state, {then}")
        self.generator.restore(self.good)
        self._first_guard = max(self.generator.guard, GUARD_AFTER_SETBACK)
        self.generator.guard = self._first_guard
        self.monitor.forget()
        self.updater.restart(slower=SETBACK_SLOWDOWN)
