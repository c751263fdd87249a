"""The first release's modules and names, for programs written against it. Ours use none of them."""

from __future__ import annotations

import functools
import importlib
import sys
from types import ModuleType
from typing import Any

from .. import history
from ..events.metrics import Sample
from ..events.selection import Selection, TrialSchedule
from ..events.summary import WeightSummary
from ..learning import coverage
from ..learning.buffer import Buffer
from ..learning.update import Updater
from ..model.generator import Generator
from ..planning.presets import Recipe
from ..planning.trials import plan_trials
from ..storage import Saved
from . import in_place

_PACKAGE = "madnis_core"
# Each module that is gone, and those that have its names now.
MODULES = {
    **{name: [f"learning.{name}"] for name in ("buffer", "grids", "losses")},
    **{name: [f"model.{name}"] for name in ("generator", "networks", "twin")},
    **{name: [f"model.{name}"] for name in ("native", "native.threads")},
    "coverage": ["learning.coverage", "planning.tuning"],
    "metrics": ["events.metrics"],
    "monitor": ["learning.monitor"],
    "planner": ["planning.cost", "planning.presets", "planning.tuning"],
    "recipe": ["former.in_place", "planning.presets", "model.generator"],
    "trainer": ["learning.update"],
    "training": ["former.in_place", "learning.stages"],
    "unweighting": ["events.selection", "events.trials", "events.demand", "planning.tuning"],
}
# Classes, functions, attributes and arguments.
NAMES = {
    "Campaign": "TrialSchedule",
    "History": "TrainingHistory",
    "Lesson": "TrainingBatch",
    "Monitor": "WeightMonitor",
    "Snapshot": "WeightSummary",
    "Trainer": "Updater",
    "effort": "trial_shares",
    "lesson": "batch",
    "owed": "least_shares",
    "thrift": "warm_start_share",
    "update_effort": "update_trial_shares",
}
_ATTRIBUTES: list[tuple[type, str, str]] = [
    (Buffer, "lessons", "batches"),
    (Generator, "effort", "trial_shares"),
    (Updater, "caution", "rate_factor"),
    (coverage.Overlap, "owed", "least_shares"),
    (history.TrainingHistory, "thrift", "warm_start_share"),
]
_WITH_RENAMED_ARGUMENTS = [
    (Buffer, "add"),
    (Generator, "__init__"),
    (Sample, "efficiency"),
    (Sample, "mixed"),
    (WeightSummary, "of"),
    (coverage, "lost"),
    (history.TrainingHistory, "__init__"),
]


class _Moved(ModuleType):
    """Imports a module's new homes only when asked for a name, as one of them needs torch."""

    def __getattr__(self, name: str) -> Any:
        homes = MODULES[self.__name__.removeprefix(f"{_PACKAGE}.")]
        modules = (importlib.import_module(f"{_PACKAGE}.{home}") for home in homes)
        if name == "__all__":
            names = {own for module in modules for own in vars(module) if own[0] != "_"}
            return [*names, *(old for old, new in NAMES.items() if new in names)]
        for module in () if name.startswith("__") else modules:
            if hasattr(module, NAMES.get(name, name)):
                return getattr(module, NAMES.get(name, name))
        raise AttributeError(f"module '{self.__name__}' has no attribute '{name}'")


def _alias(name: str) -> property:
    return property(lambda own: getattr(own, name), lambda own, value: setattr(own, name, value))


def _accept_old_arguments(owner: object, name: str) -> None:
    found = vars(owner)[name]
    function = found.__func__ if isinstance(found, classmethod) else found

    @functools.wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        # `dataclasses.replace` gives the new name too, with the value to be replaced.
        old = {NAMES[key]: named.pop(key) for key in NAMES.keys() & named.keys()}
        return function(*arguments, **named | old)

    setattr(owner, name, classmethod(call) if isinstance(found, classmethod) else call)


def install() -> None:
    for old in MODULES:
        sys.modules[f"{_PACKAGE}.{old}"] = module = _Moved(f"{_PACKAGE}.{old}")
        parent, _, name = module.__name__.rpartition(".")
        setattr(sys.modules[parent], name, module)
    for owner, old, new in _ATTRIBUTES:
        setattr(owner, old, _alias(new))
    for place in _WITH_RENAMED_ARGUMENTS:
        _accept_old_arguments(*place)
    moved = [
        (history, "History", history.TrainingHistory),
        (history, "Snapshot", WeightSummary),
        (WeightSummary, "caution", property(lambda _: 1.0)),
        (Recipe, "survey", in_place.recipe_survey),
        (Recipe, "train", in_place.recipe_train),
        (TrialSchedule, "plan", staticmethod(plan_trials)),
    ]
    for home, name, value in moved:
        setattr(home, name, value)
    # Their fields could be assigned to. mypy still keeps our own code from it.
    for frozen in (history.TrainingHistory, history.Trained, Saved, Selection, WeightSummary):
        delattr(frozen, "__setattr__")
