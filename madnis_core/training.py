"""The two stages of training: a survey with VEGAS, then the networks."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from . import coverage, planner
from .generator import Diverged, Generator, in_batches, stratified_counts
from .grids import GridAdapter, initialise_flows
from .history import History, Snapshot
from .integrand import Integrand
from .metrics import Sample
from .monitor import Monitor, update_effort
from .networks import Flows
from .planner import Demand
from .settings import Settings
from .trainer import Trainer

_MOST_SETBACKS = 8
_LEAST_WARM_GUARD, _GUARD_AFTER_SETBACK = 0.02, 0.2
# Groups are dropped between these points of the training, so that the rest can adapt.
_FIRST_DROP, _LAST_DROP = 0.1, 0.7


def _ignore(*_: object) -> None:
    pass


@dataclass
class Hooks:
    """Where progress goes. `checkpoint` is called with a good state, about 40 times."""

    log: Callable[[str], None] = field(default=_ignore)
    checkpoint: Callable[[Generator, History], None] = field(default=_ignore)


def snapshot(monitor: Monitor) -> Snapshot:
    """The state of the generator, whose effort is brought up to date."""
    sample = monitor.recent
    update_effort(monitor.generator, sample)
    return Snapshot.of(sample, monitor.generator.effort, monitor.passing)


def revise(generator: Generator, history: History, sample: Sample) -> None:
    """Learn from generation, whose large sample showed a tail that training had not."""
    if sample.weight.any():
        update_effort(generator, sample)
        history.latest = Snapshot.of(sample, generator.effort, history.latest.passing)
        history.events = 0.0
    history.revisions += 1


def mark(history: History, state: Snapshot, points: int, work: float) -> None:
    history.latest = state
    history.points += points
    history.work += work
    history.curve.append([history.points, state.relative_std, state.efficiency(0.01)])


def survey(
    integrand: Integrand, settings: Settings, rng: np.random.Generator
) -> tuple[Generator, History]:
    """A new generator with adapted VEGAS grids, or flat ones if `vegas_init` is off."""
    generator = Generator.flat(integrand, settings.network)
    if not generator.active.any():
        nothing = Snapshot(0.0, 0.0, 0.0, 0.0, 0.0, [], [], [], [])
        return generator, History(nothing, nothing, integrand.work)
    monitor = Monitor(generator, integrand.reach)
    adapter = GridAdapter(integrand, monitor, settings, rng)
    flat = settings.network.flow and settings.vegas.vegas_init == "off"
    points = settings.vegas.vegas_points * int(generator.active.sum())
    for _ in range(0 if flat else settings.vegas.vegas_iterations - 1):
        adapter.iterate(points)
        if not monitor.running.integral:
            break
    else:
        adapter.iterate(points, adapt=False)
    adapter.standardise_features()
    state = snapshot(monitor)
    history = History(state, state, integrand.work, settings=settings.flat())
    mark(history, state, monitor.points, monitor.points * planner.trial_work(history))
    return generator, history


def measure(
    integrand: Integrand, generator: Generator, points: int, rng: np.random.Generator
) -> Monitor:
    """Sample without learning."""
    monitor = Monitor(generator, integrand.reach)
    for counts in in_batches(stratified_counts(generator.effort, generator.active, points, 0.02)):
        monitor.record(generator.sample(integrand, counts, rng), np.inf)
    return monitor


def refine_grids(
    integrand: Integrand,
    generator: Generator,
    history: History,
    settings: Settings,
    demand: Demand,
    rng: np.random.Generator,
) -> None:
    """More VEGAS iterations, of growing size, while they pay."""
    monitor = Monitor(generator, integrand.reach)
    monitor.running.count[:], monitor.running.square[:] = 2, generator.effort**2
    adapter = GridAdapter(integrand, monitor, settings, rng)
    points = settings.vegas.vegas_points * int(generator.active.sum())
    while True:
        points, before = 2 * points, monitor.points
        work = points * planner.trial_work(history)
        if history.work + work > planner.budget(history, demand, flows=False):
            break
        adapter.iterate(points)
        mark(history, snapshot(monitor), monitor.points - before, work)
    history.vegas, history.progress = history.latest, 1.0


def add_networks(generator: Generator, settings: Settings, rng: np.random.Generator) -> None:
    """Give a surveyed generator its flows and its channel-weight network."""
    generator.flows = Flows.new(settings.network, generator.dims, len(generator.effort), rng)
    if settings.vegas.vegas_init == "merge" and generator.grid is not None:
        initialise_flows(generator.flows, generator.grid)
    if settings.vegas.vegas_init != "grid":
        generator.grid = None
    generator.weights.settings = settings.network
    if settings.network.learn_weights and len(generator.groups) > 1:
        generator.weights.start_learning(rng)


class NetworkTraining:
    """Trains a generator's networks in place, from `history.progress` to the end."""

    def __init__(
        self,
        integrand: Integrand,
        generator: Generator,
        history: History,
        settings: Settings,
        rng: np.random.Generator,
        hooks: Hooks,
    ) -> None:
        self.generator, self.history, self.hooks = generator, history, hooks
        self.settings, history.settings = settings.training, settings.flat()
        generator.guard = self._first_guard = max(generator.guard, self.settings.guard)
        self.monitor = Monitor(generator, integrand.reach)
        self.trainer = Trainer(integrand, self.monitor, self.settings, rng)
        self.good, history.setbacks = generator.copy(), 0
        self._tried_when_found = self.monitor.tried.copy()
        self._states: deque[tuple[float, Snapshot]] = deque(maxlen=5)
        self._last_drop = 0
        self.best_std = history.latest.relative_std

    def run(self, demand: Demand) -> None:
        history, reported = self.history, int(5 * self.history.progress)
        spent = history.progress * planner.final_budget(history, demand)
        while history.progress < 1:
            remaining = self._remaining_steps(demand, spent)
            length = self.trainer.steps + remaining
            # A planned length is least certain at the start.
            most = 1000 if self.settings.batches else min(1000, 20 + self.trainer.steps / 4)
            steps = min(remaining, int(np.clip(length / 40, 10, most)))
            end = history.progress + (1 - history.progress) * steps / remaining
            points = self.monitor.points
            try:
                for progress in np.linspace(history.progress, end, steps, endpoint=False):
                    self.trainer.step(float(progress), length)
                self.trainer.check_coverage()
                state = snapshot(self.monitor)
                if not state.relative_std < 5 * self.best_std + 2 and self._much_worse(state):
                    raise Diverged("the variance has grown many times over")
            except Diverged as error:
                self._go_back(error)
                continue
            points = self.monitor.points - points
            work = points * planner.trial_work(history) + steps * self._update_work()
            spent += work
            history.progress = 1.0 if steps == remaining else end
            self._end_epoch(state, points, work)
            if int(5 * history.progress) > reported:
                reported = int(5 * history.progress)
                self.hooks.log(
                    f"training {history.progress:4.0%}: {history.points:,} points, σ/I "
                    f"{state.relative_std:.2f}, "
                    f"efficiency {state.efficiency(demand.overweight):.1%}"
                )

    def _update_work(self) -> float:
        size, groups = self.trainer.flows.parameters.shape[1], int(self.generator.active.sum())
        return planner.update_work(size, groups, self.trainer.batch_size)

    def _remaining_steps(self, demand: Demand, spent: float) -> int:
        history, s = self.history, self.settings
        if s.batches:
            return max(1, round(s.batches * (1 - history.progress)))
        sampling = self.trainer.batch_size * planner.trial_work(history)
        step = sampling / s.buffer_gain + self._update_work()
        left = planner.final_budget(history, demand) - spent
        # The schedule may speed up, but is never cut short: the last steps gain the most.
        least = (1 - history.progress) * max(self.trainer.steps, 50)
        least = max(least, planner.FEWEST_UPDATES - self.trainer.steps)
        return max(1, int(max(left / step, least)))

    def _much_worse(self, state: Snapshot) -> bool:
        """One outlier inflates the variance; a broken network also loses the typical weight."""
        weight = self.monitor.recent.mixed(self.generator.effort)
        # Where few points pass the cuts, even a good weight is many times the integral.
        vegas = self.history.vegas
        usual = vegas.integral * (1 + self.best_std**2)
        return float(np.minimum(weight[0], 3 * usual) @ weight[1]) < 0.05 * vegas.integral

    def _end_epoch(self, state: Snapshot, points: int, work: float) -> None:
        mark(self.history, state, points, work)
        # Planning goes by a typical recent state, since one outlier can dominate the last.
        self._states.append((self.monitor.points - state.points, state))
        # A sample that began before a drop counts the dropped groups' part twice.
        states = [s for start, s in self._states if start >= self._last_drop]
        ranked = sorted(states or [s for _, s in self._states], key=lambda s: s.efficiency(0.01))
        self.history.latest = ranked[len(ranked) // 2]
        self.best_std = min(self.best_std, state.relative_std)
        if _FIRST_DROP < self.history.progress < _LAST_DROP and self.monitor.drop_small(
            self.settings.drop_cutoff, self.settings.drop_spare
        ):
            self._last_drop = self.monitor.points
        self._revive_lost_groups(state)
        if self.settings.learn_choices and self.history.progress < 0.95:
            self.monitor.update_odds()
        # A warm start's wide guard narrows as the flows fill their holes.
        if self._first_guard > self.settings.guard:
            narrowed = self._first_guard * (1 - self.history.progress) ** 2
            self.generator.guard = max(narrowed, self.settings.guard, _LEAST_WARM_GUARD)
        self.good = self.generator.copy()
        self.hooks.checkpoint(self.generator, self.history)

    def _revive_lost_groups(self, state: Snapshot) -> None:
        """A flow that finds nothing gets no gradient, and so would never recover."""
        owed, tried = self.monitor.overlap.owed, self.monitor.tried
        lost = coverage.lost(np.array(state.shares), owed)
        certain = lost & (tried - self._tried_when_found >= coverage.TELLING_POINTS)
        np.copyto(self._tried_when_found, tried, where=certain | ~lost)
        for group in np.flatnonzero(certain).tolist():
            self.hooks.log(f"the flow of group {group + 1} has lost its region, and starts again")
            self.trainer.reset_flow(group)
            self.generator.effort[group] += owed[group]
            self.generator.effort /= self.generator.effort.sum()

    def _go_back(self, error: Diverged) -> None:
        self.history.setbacks += 1
        then = "at a lower learning rate"
        if self.history.setbacks > _MOST_SETBACKS:
            self.history.progress, then = 1.0, "where training ends"
        self.hooks.log(f"training diverged ({error}); back to the last good state, {then}")
        vars(self.generator).update(vars(self.good.copy()))
        # Steps that were too large may have torn holes before they were noticed.
        self.generator.guard = self._first_guard = max(self.generator.guard, _GUARD_AFTER_SETBACK)
        self.monitor.forget()
        self.trainer.restart(slower=5)
