"""Programs written against the first release keep working."""

import importlib
import inspect
import json
import subprocess
import sys
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np
import pytest

from madnis_core import former, storage
from madnis_core.learning import stages

from .toys import Peaks

DATA = Path(__file__).parent / "data"
# The public names of each of its modules, with their arguments.
NAMES = json.loads((DATA / "first_release_names.json").read_text())


@pytest.mark.parametrize("module", NAMES)
def test_every_public_name_takes_its_arguments(module):
    for name, arguments in NAMES[module].items():
        found = reduce(getattr, name.split("."), importlib.import_module(module))
        if wanted := arguments.split():
            parameters = inspect.signature(found).parameters
            taken = [own for own in parameters if own not in ("self", "recipe")]
            if hasattr(found.__init__ if isinstance(found, type) else found, "__wrapped__"):
                wanted = [former.NAMES.get(own, own) for own in wanted]
            assert taken[: len(wanted)] == wanted, name


def test_its_stages_change_the_history_in_place_and_train_the_same():
    from madnis_core.planner import Demand
    from madnis_core.recipe import Recipe
    from madnis_core.training import Hooks

    toy, recipe, demand = Peaks(), Recipe.of("auto", {"batches": 50}), Demand(1000)
    rng = np.random.default_rng(0)
    saved = storage.Saved(*recipe.survey(toy, rng), {})
    history = saved.history
    recipe.train(toy, saved, demand, rng, Hooks())
    rng = np.random.default_rng(0)
    now = stages.train(toy, stages.survey(toy, recipe, rng), recipe, demand, rng)
    assert (history.progress, history) == (1, now.history)
    assert (saved.generator.effort == now.generator.trial_shares).all()


def test_its_names_of_fields_can_be_given_assigned_and_stored(tmp_path):
    saved = storage.load(DATA / "generator_v1.npz")
    assert replace(saved.history, thrift=0.25).warm_start_share == 0.25
    saved.history.thrift, saved.about = 0.5, {"note": 1}
    storage.save(tmp_path / "again.npz", saved)
    with np.load(tmp_path / "again.npz") as new, np.load(DATA / "generator_v1.npz") as old:
        headers = [json.loads(file["header"].tobytes()) for file in (new, old)]
        assert (new["effort"] == old["effort"]).all()
    assert headers[0]["history"] == headers[1]["history"] | {"thrift": 0.5}


def test_its_modules_import_in_every_way():
    code = """import madnis_core.native.threads, sys
from madnis_core.unweighting import *
from madnis_core import planner
assert Campaign.plan and planner.Demand is Demand and madnis_core.native.threads.ThreadedBackend
assert "torch" not in sys.modules"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
