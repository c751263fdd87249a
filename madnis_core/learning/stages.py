"""The method from top to bottom. Each stage takes a `Trained`, and returns the next one.

1. `survey` adapts VEGAS grids, or `warm_start` takes over the generator of a similar integrand.
2. `train` gives it flows and channel weights and trains them, or refines the grids if that is
   all that pays. Where no training pays, `skip_training` closes this stage.
3. `audit` looks for what the generator misses. If it finds any, 1 starts again from there.
4. `planning.trials` plans the trials, and `events` draws and selects them.
5. If they show a tail that training had not, `revise` leads back to 2.

A costly integrand may have a *guide*: a cheap one of nearly its shape, behind the same mappings.
Grids and flows then learn from the guide. The history, the audit and the trials have the
integrand's own weights.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from ..events.demand import Demand
from ..events.metrics import Sample
from ..events.summary import WeightSummary
from ..history import Trained, TrainingHistory
from ..integrand import Integrand, Invertible
from ..margins import EXPLORING_SHARE, UNFIT
from ..model.generator import Generator, fits, in_batches
from ..model.networks import Flows
from ..planning import cost
from ..planning.presets import SURVEY_LEAST, Recipe, survey_settings
from ..planning.trials import update_trial_shares
from ..settings import Settings
from . import audit
from .epochs import Epochs, Hooks
from .grids import MOST_TRIES, GridAdapter, initialise_flows
from .holes import HeavyPoints
from .monitor import WeightMonitor

State = TypeVar("State", bound=Trained)

# A warm start needs this share of a cold start's training: with the same cuts, and with others.
WARM_SHARES = {True: 0.2, False: 0.6}
# What has learned from a guide is measured on so many points of the integrand, inside the cuts.
GUIDED_POINTS = 200


def survey(
    integrand: Integrand,
    recipe: Recipe,
    rng: np.random.Generator,
    guide: Integrand | None = None,
    finding: audit.Finding | None = None,
    kept: Collection[int] = (),
) -> Trained:
    """Make a new generator with adapted VEGAS grids, or flat ones if `vegas_init` is off.

    Args:
        finding: points of an audit or of scouting, from which the grids start. The integrand must
            then be `Invertible`.
        kept: the groups that hold what earlier audits found.
    """
    learned_from = guide or integrand
    settings = recipe.for_survey(integrand.dims, int(integrand.groups.max()) + 1, learned_from.work)
    generator = Generator.flat(integrand, settings.network)
    if finding:
        bins = settings.vegas.vegas_bins
        holding = audit.seed_grids(cast(Invertible, integrand), generator, finding, bins, rng)
        kept = {*kept, *holding}
    found = _adapt(learned_from, generator, settings, sorted(kept), rng)
    return _after_guide(integrand, found, rng) if guide else found


def _adapt(
    integrand: Integrand,
    generator: Generator,
    settings: Settings,
    protected: list[int],
    rng: np.random.Generator,
) -> Trained:
    if not generator.active.any():
        nothing = WeightSummary(0.0, 0.0, 0.0, 0.0, 0.0, [], [], [], [])
        return Trained(generator, TrainingHistory(nothing, nothing, integrand.work))
    monitor = WeightMonitor(generator, integrand.reach, protected)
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
    weights = monitor.summarise()
    history = TrainingHistory(
        weights, weights, integrand.work, settings=settings.flat(), protected=protected
    )
    return Trained(generator, _with_first_points(history, monitor.points))


def _after_guide(integrand: Integrand, found: Trained, rng: np.random.Generator) -> Trained:
    """Put the integrand's cost and weights in the place of the guide's."""
    generator = found.generator
    guides = found.history
    history = replace(guides, point_work=integrand.work, guide_work=guides.point_work, curve=[])
    if not guides.latest.integral:
        return Trained(generator, history)
    points = min(GUIDED_POINTS / guides.latest.passing, MOST_TRIES)
    monitor = measure(integrand, generator, int(points), rng)
    # The trial shares stay the guide's, which far more points have measured.
    weights = WeightSummary.of(monitor.recent, generator.trial_shares, monitor.passing)
    history = replace(history, vegas=weights, latest=weights)
    return Trained(generator, _with_first_points(history, monitor.points))


def warm_start(
    integrand: Integrand,
    saved: Trained,
    same_cuts: bool,
    rng: np.random.Generator,
    log: Callable[[str], None] = lambda reason: None,
    guide: Integrand | None = None,
) -> Trained | None:
    """Take over a generator that was trained for a similar integrand, if it finds this one.

    With other cuts, there may be weight where the generator has learned not to look. A wide
    guard finds it, or a flat share in grids that then adapt again.

    Args:
        log: is told why, if the generator is of no use.
    """
    if guide and saved.history.guide_work:
        found = warm_start(guide, saved, same_cuts, rng, log)
        return found and _after_guide(integrand, found, rng)
    generator = saved.generator
    old = saved.history
    reason = _misfit(integrand, generator)
    if reason:
        log(reason)
        return None
    guard = 0.0 if same_cuts else EXPLORING_SHARE
    settings = survey_settings(generator.dims, len(generator.trial_shares), integrand.work)
    points = settings.vegas.vegas_points * len(generator.trial_shares)
    # Other cuts may open new regions, and get as many points as a survey.
    iterations = 1 if same_cuts else settings.vegas.vegas_iterations
    if generator.flows:
        generator.guard = max(generator.guard, guard)
        monitor = measure(integrand, generator, iterations * points, rng)
    else:
        monitor = WeightMonitor(generator, integrand.reach, old.protected)
        adapter = GridAdapter(integrand, monitor, settings, rng)
        adapter.widen(guard)
        for _ in range(iterations):
            adapter.iterate(points)
        adapter.standardise_features()
    now = monitor.summarise()
    reason = _shortcoming(now, old.vegas, monitor)
    if reason:
        log(reason)
        return None
    ratio = now.integral / old.vegas.integral
    scaled = [ratio * weight for weight in old.vegas.weights]
    vegas = replace(old.vegas, integral=now.integral, error=ratio * old.vegas.error, weights=scaled)
    history = TrainingHistory(
        vegas if generator.flows else now,
        now,
        integrand.work,
        warm_start_share=WARM_SHARES[same_cuts] if generator.flows else 1.0,
        settings=old.settings,
        protected=old.protected,
    )
    return Trained(generator, _with_first_points(history, monitor.points))


def _misfit(integrand: Integrand, generator: Generator) -> str | None:
    if not fits(integrand, generator):
        return "they need other channels, dimensions or discrete choices"
    covered = integrand.reach[generator.weights.active > 0].any(axis=0)
    if (covered != integrand.reach.any(axis=0)).any():
        return "they open a subprocess that its groups do not reach"
    return None


def _shortcoming(now: WeightSummary, surveyed: WeightSummary, monitor: WeightMonitor) -> str | None:
    """Say why a generator is of no use, whose weights are `now` and were once `surveyed`."""
    if not now.integral or not surveyed.integral:
        return "none of its points has a weight"
    if monitor.has_orphans:
        return "they need a group that it has dropped"
    spread, before = (one.without_outliers().relative_std for one in (now, surveyed))
    if spread > UNFIT * max(before, 1):
        return f"its σ/I is {spread:.1f} with them, and a new survey should reach {before:.1f}"
    return None


def train(
    integrand: Integrand,
    start: State,
    recipe: Recipe,
    demand: Demand,
    rng: np.random.Generator,
    hooks: Hooks | None = None,
    guide: Integrand | None = None,
    heavy: Callable[[Generator], HeavyPoints] | None = None,
) -> State:
    """Go on from a survey, a checkpoint or an earlier training.

    Args:
        guide: is used only if the survey had it.
        heavy: gives points that join every update, once the generator has its flows.
    """
    generator = start.generator
    hooks = hooks or Hooks()
    # The integrand may have got cheaper since the last stage.
    history = replace(start.history, events=demand.events, point_work=integrand.work)
    if history.progress == 1:
        history = replace(history, progress=0.0, warm_start_share=1.0, fillings=0)
    seconds = cost.generation_work(history, demand) / 1e6
    reason = f"{demand.events:,.0f} events would cost {seconds:.1f} s of counted work as it stands"
    if not (guide and history.guide_work):
        history = _learn(integrand, generator, history, recipe, demand, rng, hooks, reason, heavy)
        return replace(start, history=history)

    def checkpoint(good: Generator, state: TrainingHistory) -> None:
        spent = replace(history, points=state.points, work=state.work, progress=state.progress)
        hooks.checkpoint(good, spent)

    guides, more = cost.on_guide(history, demand)
    weights = measure(guide, generator, 2 * SURVEY_LEAST, rng).summarise()
    guides = _with_first_points(replace(guides, vegas=weights, latest=weights), int(weights.points))
    on_guide = Hooks(lambda text: hooks.log(f"on its guide, {text}"), checkpoint)
    guides = _learn(guide, generator, guides, recipe, more, rng, on_guide, reason)
    now = _after_guide(integrand, Trained(generator, guides), rng).history
    vegas = history.vegas if generator.flows else now.vegas
    curve = history.curve + now.curve
    return replace(start, history=replace(now, vegas=vegas, events=demand.events, curve=curve))


def _learn(
    integrand: Integrand,
    generator: Generator,
    history: TrainingHistory,
    recipe: Recipe,
    demand: Demand,
    rng: np.random.Generator,
    hooks: Hooks,
    reason: str,
    heavy: Callable[[Generator], HeavyPoints] | None = None,
) -> TrainingHistory:
    settings = recipe.for_training(Trained(generator, history), demand)
    if not settings.network.flow:
        hooks.log(f"refining VEGAS, as flows would not pay: {reason}")
        return refine_grids(integrand, generator, history, settings, demand, rng)
    if history.protected:
        # The splines could not follow a grid into a very narrow peak.
        settings = settings.changed({"vegas_init": "grid"})
    if not generator.flows:
        add_networks(generator, settings, rng)
    s = settings.training
    nodes = settings.network.subnet_nodes
    length = f"for {s.batches:,} batches" if s.batches else "while it pays"
    hooks.log(f"training flows of {nodes} nodes {length}, R = {s.buffer_gain}: {reason}")
    points = heavy(generator) if heavy else None
    return Epochs(integrand, generator, history, settings, rng, hooks, points).run(demand)


def fill_holes(
    integrand: Integrand,
    start: State,
    heavy: HeavyPoints,
    recipe: Recipe,
    demand: Demand,
    rng: np.random.Generator,
    hooks: Hooks,
) -> State:
    """Take the second half of a training again, with the heavy points in every update.

    A generator without flows gets them on top of its grid, where the points keep their coordinates.
    """
    generator = start.generator
    progress = 0.5 if generator.flows else 0.0
    history = replace(start.history, progress=progress, events=demand.events)
    history = replace(history, fillings=history.fillings + 1)
    settings = recipe.for_training(Trained(generator, history), demand)
    if not generator.flows:
        settings = settings.changed({"flow": True, "vegas_init": "grid"})
        add_networks(generator, settings, rng)
    epochs = Epochs(integrand, generator, history, settings, rng, hooks, heavy)
    return replace(start, history=epochs.run(demand))


def refine_grids(
    integrand: Integrand,
    generator: Generator,
    history: TrainingHistory,
    settings: Settings,
    demand: Demand,
    rng: np.random.Generator,
) -> TrainingHistory:
    """Make more VEGAS iterations, of growing size, while they pay."""
    monitor = WeightMonitor(generator, integrand.reach, history.protected)
    # The first iteration is shared out as the trials would be.
    monitor.running.count[:] = 2
    monitor.running.square[:] = generator.trial_shares**2
    adapter = GridAdapter(integrand, monitor, settings, rng)
    points = settings.vegas.vegas_points * int(generator.active.sum())
    while True:
        points *= 2
        before = monitor.points
        work = points * cost.trial_work(history)
        if history.work + work > cost.budget(history, demand, flows=False):
            return replace(history, vegas=history.latest, progress=1.0)
        adapter.iterate(points)
        history = history.extended(monitor.summarise(), monitor.points - before, work)


def add_networks(generator: Generator, settings: Settings, rng: np.random.Generator) -> None:
    """Give a surveyed generator its flows and its channel-weight network."""
    generator.flows = Flows.new(settings.network, generator.dims, len(generator.trial_shares), rng)
    if settings.vegas.vegas_init == "merge" and generator.grid is not None:
        initialise_flows(generator.flows, generator.grid)
    if settings.vegas.vegas_init != "grid":
        generator.grid = None
    generator.weights.settings = settings.network
    if settings.network.learn_weights and len(generator.groups) > 1:
        generator.weights.start_learning(rng)


def skip_training(start: State, demand: Demand) -> State:
    return replace(start, history=replace(start.history, progress=1.0, events=demand.events))


def revise(start: State, sample: Sample) -> State:
    """Learn from generation, whose large sample showed a tail that training had not."""
    generator = start.generator
    history = start.history
    if sample.weight.any():
        update_trial_shares(generator, sample)
        latest = WeightSummary.of(sample, generator.trial_shares, history.latest.passing)
        history = replace(history, latest=latest, events=0.0)
    return replace(start, history=history)


def measure(
    integrand: Integrand, generator: Generator, points: int, rng: np.random.Generator
) -> WeightMonitor:
    """Sample without learning."""
    monitor = WeightMonitor(generator, integrand.reach)
    for chunk in in_batches(generator.trial_counts(points)):
        monitor.record(generator.sample(integrand, chunk, rng), np.inf)
    return monitor


def _with_first_points(history: TrainingHistory, points: int) -> TrainingHistory:
    return history.extended(history.latest, points, points * cost.trial_work(history))
