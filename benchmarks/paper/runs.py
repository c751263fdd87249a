"""The trainings. Each leaves one JSON file, and is skipped if that exists."""

from __future__ import annotations

import dataclasses
import resource
import time
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from madnis_plugin.jobs.request import write_json
from madnis_plugin.jobs.work.evaluation import Process

from fortran_bridge import ProcessLibrary
from madnis_core.events.demand import Demand
from madnis_core.events.summary import WeightSummary
from madnis_core.events.trials import run_trials
from madnis_core.learning import stages
from madnis_core.learning.epochs import Hooks
from madnis_core.model.generator import Generator, stratified_counts
from madnis_core.planning.presets import Recipe

from .efficiency import Readings

LADDER_PROCESSES = ("w2j", "w3j", "vbs", "www")
SCALING = ("w2j", "w3j", "w4j", "ttg", "ttgg", "ttggg")
_BARE = {
    "learn_weights": False,
    "vegas_init": "off",
    "stratified": False,
    "drop_cutoff": 0,
    "buffer_gain": 1,
}
_STEPS: dict[str, dict[str, object]] = {
    "flows": _BARE,
    "+ channel weights": {"learn_weights": True},
    "+ VEGAS initialisation": {"vegas_init": "merge"},
    "+ stratified training": {"stratified": True},
    "+ dropping": {"drop_cutoff": 1e-3},
    "+ buffering, R = 3": {"buffer_gain": 3},
    "+ buffering, R = 5": {"buffer_gain": 5},
}
VEGAS, ALL_FEATURES, OURS = "VEGAS", "+ buffering, R = 5", "auto preset"
LADDER = (VEGAS, *_STEPS, OURS)
COMPARED = (VEGAS, ALL_FEATURES, OURS)


@dataclass(frozen=True)
class Size:
    """What differs from the paper's table.

    Attributes:
        large: the part of the points that the two largest processes get.
        same_points: buffering adds updates. In the paper it takes new points away instead.
        costliest: what differs for `ttggg`, whose VEGAS alone would take 42 million points.
    """

    seeds: int
    training: dict[str, Any]
    vegas_points: int
    measured: int
    large: float = 1.0
    same_points: bool = False
    costliest: dict[str, Any] = field(default_factory=dict)


SIZES = {
    "quick": Size(
        3,
        {"batches": 400, "batch_size": 512, "learning_rate": 4e-3, "vegas_points": 300},
        1500,
        50_000,
        large=0.3,
        same_points=True,
    ),
    "medium": Size(
        3,
        {"batches": 5000, "learning_rate": 2e-3, "vegas_points": 5000},
        50_000,
        10**6,
        costliest={"vegas_points": 5000, "measured": 200_000},
    ),
    "full": Size(10, {"batches": 88_000, "vegas_points": 20_000}, 50_000, 10**6),
}


def _recipe(process: str, rung: str, size: Size, shrink: float) -> Recipe:
    if rung == VEGAS:
        return Recipe.of("vegas", {"vegas_points": round(size.vegas_points * shrink**2)})
    if rung == OURS:
        return Recipe.of("auto", {"batches": round(size.training["batches"] * shrink)})
    settings = size.training | {"vegas_points": round(size.training["vegas_points"] * shrink)}
    for name, step in _STEPS.items():
        settings |= step
        if name == rung:
            break
    # With the same new points, the noise must not grow with their reuse.
    reuse = settings["buffer_gain"] if size.same_points else 1
    settings["batches"] = round(settings["batches"] * shrink * reuse)
    if "learning_rate" in settings:
        settings["learning_rate"] /= reuse**0.5
    return Recipe.of("paper", settings)


def result_file(output: Path, process: str, rung: str, seed: int) -> Path:
    name = "".join(c for c in rung if c.isalnum())
    return output / "runs" / f"{process}-{name}-{seed}.json"


def run(folder: Path, target: Path, process: str, rung: str, seed: int, size: Size) -> None:
    start, rng = time.process_time(), np.random.default_rng(seed)
    if process == "ttggg":
        size = dataclasses.replace(size, **size.costliest)
    shrink = size.large if process in ("w4j", "ttggg") else 1.0
    recipe = _recipe(process, rung, size, shrink)
    log = partial(print, f"{process}, {rung}:", flush=True)
    # Collider channels are always taken here. A launch with `auto` may prefer the diagrams.
    inputs = {"channels": "collider"} if rung == OURS else {"features": "paper"}
    with ProcessLibrary(folder, target.with_suffix(".log"), **inputs) as library:
        cheap = Process(library, print, estimate=library.has_estimate)
        saved = stages.survey(cheap, recipe, rng)
        if recipe.preset != "vegas":
            saved = stages.train(cheap, saved, recipe, Demand(10**6, 1e-3), rng, Hooks(log))
        generator, points = saved.generator, round(size.measured * shrink)
        counts = stratified_counts(generator.trial_shares, generator.active, points, 0.02)
        floors, readings = np.full(len(counts), np.inf), Readings()
        sample = run_trials(library, generator, counts, floors, rng, readings).sample
        state = WeightSummary.of(sample, generator.trial_shares, 1.0)
        result = {
            **dataclasses.asdict(state),
            "efficiency": sample.median_efficiency(min(points / 5, 10**5)),
            "readings": readings.at_each_size(sample),
            "efficiency_at_one_percent": state.efficiency(0.01),
            "shares_before": saved.history.vegas.shares,
            "active": generator.active.tolist(),
            "channels": len(generator.groups),
            "active_channels": int((generator.weights.active > 0).sum()),
            "setbacks": saved.history.setbacks,
            "training_points": saved.history.points,
            "seconds": time.process_time() - start,
            "memory_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        }
        if process == "gg":
            result["profile"] = _weights_against_pz(library, generator, rng)
    target.with_suffix(".log").unlink()
    write_json(target, result)


def _weights_against_pz(
    library: ProcessLibrary, generator: Generator, rng: np.random.Generator
) -> Any:
    """The mean prior and learned weight of each channel, in bins of the first gluon's pz."""
    counts = stratified_counts(generator.trial_shares, generator.active, 200_000, 0.1)
    batch = generator.sample(library, counts, rng)
    points: Any = batch.evaluation
    weight, pz, edges = (
        batch.weight / counts[batch.group],
        points.momenta[:, 2, 3],
        np.linspace(-400, 400, 33),
    )
    learned = generator.backend.alpha(generator.weights, None, points.features, points.prior)
    total = np.histogram(pz, edges, weights=weight)[0]
    means = {
        name: [np.histogram(pz, edges, weights=weight * column)[0] / total for column in alpha.T]
        for name, alpha in (("prior", points.prior), ("learned", learned))
    }
    return {"pz": (edges[1:] + edges[:-1]) / 2, **means}
