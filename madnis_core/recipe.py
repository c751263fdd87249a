"""A preset with the user's own settings on top, and the training that it calls for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from . import planner, training
from .generator import Generator
from .grids import GridAdapter
from .history import History
from .integrand import Integrand
from .monitor import Monitor
from .planner import Demand
from .settings import PAPER, VEGAS, SettingError, Settings
from .storage import Saved
from .training import Hooks

PRESETS = ("auto", "paper", "vegas")
# A warm start's training over a cold one's, and its first guard: with the same cuts, and without.
_WARM = {True: (0.2, 0.0), False: (0.6, 0.3)}


@dataclass(frozen=True)
class Recipe:
    preset: str
    overrides: Mapping[str, object]

    @classmethod
    def of(cls, preset: str, overrides: Mapping[str, object]) -> Recipe:
        """Checks and normalises the values."""
        if preset not in PRESETS:
            raise SettingError(f"preset is '{preset}', but must be {', '.join(PRESETS)}")
        flat = PAPER.changed(overrides).flat()
        return cls(preset, {name: flat[name] for name in sorted(overrides)})

    def _base(self, dims: int, groups: int) -> Settings:
        presets = {"auto": planner.survey_settings(dims, groups), "paper": PAPER, "vegas": VEGAS}
        return presets[self.preset]

    def survey(self, integrand: Integrand, rng: np.random.Generator) -> tuple[Generator, History]:
        base = self._base(integrand.dims, int(integrand.groups.max()) + 1)
        return training.survey(integrand, base.changed(self.overrides), rng)

    def _plan(self, saved: Saved, demand: Demand) -> Settings:
        generator, history = saved.generator, saved.history
        settings = self._base(generator.dims, len(generator.effort))
        if self.preset == "auto":
            settings = planner.training_settings(settings, history, demand)
            wanted = "batches" in self.overrides or planner.flows_pay(history, demand)
            settings = settings.changed({"flow": wanted})
        settings = settings.changed({"batches": round(settings.training.batches * history.thrift)})
        settings = settings.changed(self.overrides)
        return replace(settings, network=generator.flows.settings) if generator.flows else settings

    def work_left(self, saved: Saved, demand: Demand) -> float:
        """Roughly what `train` will cost, in counted microseconds; 0 if it would not pay."""
        history, settings = saved.history, self._plan(saved, demand)
        flows, batches = settings.network.flow, settings.training.batches
        budget = planner.budget(history, demand, flows)
        if history.progress == 1:
            more_events = (
                self.preset == "auto" and not batches and demand.events > 2 * history.events
            )
            return budget if more_events and budget > 1.5 * history.work else 0.0
        if not flows:
            return budget if self.preset == "auto" and budget > 2 * history.work else 0.0
        if batches:
            return batches * 1000 * planner.trial_work(history)
        return planner.final_budget(history, demand)

    def train(
        self,
        integrand: Integrand,
        saved: Saved,
        demand: Demand,
        rng: np.random.Generator,
        hooks: Hooks,
    ) -> None:
        """Improve `saved` in place: from its survey, its checkpoint, or its last training."""
        generator, history = saved.generator, saved.history
        if history.progress == 1:
            history.progress, history.thrift = 0.0, 1.0
        history.events, settings = demand.events, self._plan(saved, demand)
        cost = planner.generation_work(history, demand) / 1e6
        reason = f"{demand.events:,.0f} events would cost {cost:.1f} s of counted work as it stands"
        if not settings.network.flow:
            hooks.log(f"refining VEGAS, as flows would not pay: {reason}")
            training.refine_grids(integrand, generator, history, settings, demand, rng)
            return
        if not generator.flows:
            training.add_networks(generator, settings, rng)
        s, nodes = settings.training, settings.network.subnet_nodes
        length = f"for {s.batches:,} batches" if s.batches else "while it pays"
        hooks.log(f"training flows of {nodes} nodes {length}, R = {s.buffer_gain}: {reason}")
        training.NetworkTraining(integrand, generator, history, settings, rng, hooks).run(demand)


def fits(integrand: Integrand, generator: Generator) -> bool:
    ours = generator.dims, len(generator.weights.shift), generator.choice_odds.shape
    theirs = integrand.dims, integrand.n_features, integrand.reach.shape
    return ours == theirs and np.array_equal(generator.groups, integrand.groups)


def warm_start(
    integrand: Integrand, saved: Saved, same_cuts: bool, rng: np.random.Generator
) -> tuple[Generator, History] | None:
    """Take over a generator that was trained for a similar integrand, if it finds this one.

    With other cuts, there may be weight where the generator has learned not to look. A wide
    guard, or a full VEGAS stage, finds it.
    """
    generator, old = saved.generator, saved.history
    covered = integrand.reach[generator.weights.active > 0].any(axis=0)
    if not fits(integrand, generator) or (covered != integrand.reach.any(axis=0)).any():
        return None
    thrift, guard = _WARM[same_cuts]
    settings = planner.survey_settings(generator.dims, len(generator.effort))
    points = settings.vegas.vegas_points * len(generator.effort)
    if generator.flows:
        generator.guard = max(generator.guard, guard)
        monitor = training.measure(integrand, generator, points if same_cuts else 4 * points, rng)
    elif same_cuts:
        monitor = Monitor(generator, integrand.reach)
        GridAdapter(integrand, monitor, settings, rng).iterate(points)
    else:
        return None
    state = training.snapshot(monitor)
    if not state.integral or not old.vegas.integral or monitor.has_orphans:
        return None
    ratio = state.integral / old.vegas.integral
    weights = [ratio * weight for weight in old.vegas.weights]
    vegas = replace(
        old.vegas, integral=state.integral, error=ratio * old.vegas.error, weights=weights
    )
    history = History(vegas, state, integrand.work, thrift=thrift, settings=old.settings)
    training.mark(history, state, monitor.points, monitor.points * planner.trial_work(history))
    return generator, history
