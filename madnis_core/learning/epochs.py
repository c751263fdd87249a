"""The training of the networks: epochs of weight updates, and the decisions between them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..events.demand import Demand
from ..events.summary import WeightSummary
from ..history import TrainingHistory
from ..integrand import Integrand
from ..margins import CLEARLY_WORSE, EXPLORING_SHARE, FLAT_SHARE, UNFIT
from ..model.generator import Diverged, Generator
from ..planning import cost
from ..settings import Settings
from .coverage import rebalance
from .holes import HeavyPoints
from .monitor import WeightMonitor
from .update import Updater
from .witnesses import Witnesses

# A training has about so many epochs. They start at the shortest, since a planned length is least
# certain at the start, and are never longer than the paper's.
EPOCHS = 40
SHORTEST_EPOCH = 10
LONGEST_EPOCH = 1000
# Groups are dropped between these points of the training, so that the rest can adapt. After the
# second the odds stay as they are too, so that the last weights describe the result.
FIRST_DROP = 0.1
LAST_DROP = 0.7
# After a setback the rate is divided by this. Training ends after so many.
SETBACK_SLOWDOWN = 5
MOST_SETBACKS = 8
_REPORTS = 5


def _ignore(*_: object) -> None:
    pass


@dataclass
class Hooks:
    """Where progress goes. `checkpoint` is called with a fit state after each epoch."""

    log: Callable[[str], None] = field(default=_ignore)
    checkpoint: Callable[[Generator, TrainingHistory], None] = field(default=_ignore)


@dataclass
class _State:
    """A copy of the generator at some time, with the weights that it gave and some points."""

    generator: Generator
    weights: WeightSummary
    witnesses: Witnesses | None


class Epochs:
    """Trains a generator's networks in place, from `history.progress` to the end.

    After each epoch, the generator is compared with the best state so far. Training goes back to
    that state if the generator is unfit, and ends on it if the last one is clearly worse.
    """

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
        self.generator = generator
        self.settings = settings.training
        self.hooks = hooks
        self.history = replace(history, settings=settings.flat(), setbacks=0)
        generator.guard = self._first_guard = max(generator.guard, self.settings.guard)
        self.monitor = WeightMonitor(generator, integrand.reach, history.protected)
        self.updater = Updater(integrand, self.monitor, self.settings, rng, heavy)
        self.best = _State(generator.copy(), history.latest, None)
        self._last_drop = 0

    def run(self, demand: Demand) -> TrainingHistory:
        spent = self.history.progress * cost.final_budget(self.history, demand)
        while self.history.progress < 1:
            before = self.history
            try:
                self._epoch(self._remaining_steps(demand, spent))
            except Diverged as error:
                self._set_back(error)
                continue
            spent += self.history.work - before.work
            self.hooks.checkpoint(self.generator, self.history)
            if int(_REPORTS * self.history.progress) > int(_REPORTS * before.progress):
                weights = self.history.latest
                self.hooks.log(
                    f"training {self.history.progress:4.0%}: {self.history.points:,} points, σ/I "
                    f"{weights.relative_std:.2f}, "
                    f"efficiency {weights.efficiency(demand.overweight):.1%}"
                )
        return self.history

    def _epoch(self, remaining: int) -> None:
        """Make some of the `remaining` updates and judge them. Raise `Diverged` if unfit."""
        start = self.history.progress
        points_before = self.monitor.points
        length = self.updater.steps + remaining
        steps = min(remaining, self._epoch_steps(length))
        end = start + (1 - start) * steps / remaining if steps < remaining else 1.0
        for progress in np.linspace(start, end, steps, endpoint=False):
            self.updater.step(float(progress), length)
            # The first points still come from the state that training started with.
            self.best.witnesses = self.best.witnesses or self._witnesses()
        witnesses = self._witnesses()
        ratio = self._over_best(witnesses)
        if not ratio < UNFIT:
            raise Diverged("the weights have grown many times over")
        weights = self.monitor.summarise()
        points = self.monitor.points - points_before
        work = points * cost.trial_work(self.history) + steps * self._update_work()
        # A sample that began before a drop counts the dropped groups' share twice.
        is_whole = self.monitor.points - weights.points >= self._last_drop
        latest = weights if is_whole else self.history.latest
        history = self.history.extended(weights, points, work)
        self.history = replace(history, latest=latest, progress=end)
        if end == 1 and ratio > CLEARLY_WORSE:
            self.hooks.log("training ends on an earlier state, which was better than the last")
            self._go_back()
        elif self._adjust() or ratio <= 1:
            self.best = _State(self.generator.copy(), latest, witnesses)

    def _witnesses(self) -> Witnesses | None:
        return Witnesses.of(self.monitor.batches, self.updater.rng)

    def _over_best(self, latest: Witnesses | None) -> float:
        """Compare the generator's weights with the best state's, on points that each has drawn."""
        sets = [one for one in (self.best.witnesses, latest) if one]
        states = self.generator, self.best.generator
        now, best = (
            sum(one.typical_weight(state, self.settings.tempering) for one in sets)
            for state in states
        )
        return now / best if sets else 1.0

    def _update_work(self) -> float:
        groups = int(self.generator.active.sum())
        return cost.update_work(self.updater.flows.size, groups, self.updater.batch_size)

    def _remaining_steps(self, demand: Demand, spent: float) -> int:
        if self.settings.batches:
            return max(1, round(self.settings.batches * (1 - self.history.progress)))
        sampling = self.updater.batch_size * cost.trial_work(self.history)
        step = sampling / self.settings.buffer_gain + self._update_work()
        return cost.remaining_updates(self.history, demand, spent, self.updater.steps, step)

    def _epoch_steps(self, length: int) -> int:
        most: float = LONGEST_EPOCH
        if not self.settings.batches:
            most = min(most, 2 * SHORTEST_EPOCH + self.updater.steps / 4)
        return int(np.clip(length / EPOCHS, SHORTEST_EPOCH, most))

    def _adjust(self) -> bool:
        """Learn what has no gradient: the odds, the guard, the balance and the groups to keep.

        Returns:
            Whether groups were dropped, after which no earlier state can be compared.
        """
        progress = self.history.progress
        s = self.settings
        if s.learn_choices and progress < LAST_DROP:
            self.monitor.update_odds()
        # A wide guard narrows as the flows fill their holes.
        if self._first_guard > s.guard:
            self.generator.guard = max(self._first_guard * (1 - progress) ** 2, s.guard, FLAT_SHARE)
        may_drop = FIRST_DROP < progress < LAST_DROP
        # Scouting knows the shares only to a factor of a few.
        if may_drop and self.generator.weights.is_balanced:
            rebalance(self.generator, self.monitor.overlap)
        if not (may_drop and self.monitor.drop_small(s.drop_cutoff, s.drop_spare)):
            return False
        self._last_drop = self.monitor.points
        return True

    def _go_back(self) -> None:
        self.generator.restore(self.best.generator)
        self.history = replace(self.history, latest=self.best.weights)

    def _set_back(self, error: Diverged) -> None:
        self.history = replace(self.history, setbacks=self.history.setbacks + 1)
        then = "at a lower learning rate"
        if self.history.setbacks > MOST_SETBACKS:
            self.history = replace(self.history, progress=1.0)
            then = "where training ends"
        self.hooks.log(f"training diverged ({error}); back to the last good state, {then}")
        self._go_back()
        # Steps that were too large may have torn holes before, which a wide guard fills.
        self.generator.guard = self._first_guard = max(self.generator.guard, EXPLORING_SHARE)
        self.monitor.forget()
        self.updater.rate_factor /= SETBACK_SLOWDOWN
        self.updater.restart()
