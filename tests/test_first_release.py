"""Programs written against an earlier release keep working."""

import importlib
import json
import re
import subprocess
import sys
from dataclasses import replace
from functools import reduce
from itertools import takewhile
from pathlib import Path

import numpy as np
import pytest
from madnis_plugin.jobs import compiling, switches
from madnis_plugin.jobs.request import Request

from madnis_core import renamed, settings, storage
from madnis_core.learning import stages

from . import public_names
from .toys import Peaks

DATA = Path(__file__).parent / "data"
# What `public_names.py` found in each release.
RELEASES = {
    path.stem.removeprefix("names_"): json.loads(path.read_text())
    for path in sorted(DATA.glob("names_*.json"))
}
MODULES = [(release, module) for release, own in RELEASES.items() for module in own["modules"]]
# Arguments whose place has a new name, while the first release's stays as a keyword.
SECOND_NAMES = {
    ("madnis_plugin.jobs.gridpack", "write"): ("selection", "sample"),
    ("madnis_plugin.jobs.diagnostics", "describe"): ("owed", "least_shares"),
}


def takes_every_call(before, now):
    """Whether all calls that fit the signature `before` mean the same under `now`."""

    def split(words):
        """The names by position, those with a default or not, and the stars."""
        words = words.split()
        named = {word.rstrip("="): word.endswith("=") for word in words if word[0] != "*"}
        ordered = [word.rstrip("=") for word in takewhile(lambda word: word[0] != "*", words)]
        return ordered, named, {"*rest", "**"} & set(words)

    (old_order, old_named, old_stars), (order, named, stars) = split(before), split(now)
    required = {name for name, optional in named.items() if not optional}
    return (
        order[: len(old_order)] == old_order
        and ("*rest" not in old_stars or order == old_order)
        and old_stars <= stars
        and (old_named.keys() <= named.keys() or "**" in stars)
        and required <= {name for name, optional in old_named.items() if not optional}
    )


@pytest.mark.parametrize(
    ("now", "fits"),
    [
        ("a b= * c=", True),
        ("a= b= d= c=", True),
        ("b= a= * c=", False),
        ("a d= b= * c=", False),
        ("a x= * c=", False),
        ("a b * c=", False),
        ("a * b= c=", False),
        ("a b=", False),
        ("a b= * c= d", False),
    ],
)
def test_the_comparison_of_signatures_sees_each_kind_of_break(now, fits):
    assert takes_every_call("a b= * c=", now) == fits


def complaint(module, name, before):
    """What became of a name that had the signature `before`, if it no longer serves."""
    *path, last = name.split(".")
    try:
        owner = reduce(getattr, path, importlib.import_module(module))
    except (ImportError, AttributeError):
        return "is gone"
    if not hasattr(owner, last):
        return None if path and last in public_names.instance_attributes(owner) else "is gone"
    if before is None:
        return None
    found = getattr(owner, last)
    now = public_names.member_signature(owner, last) if path else public_names.signature(found)
    if hasattr(found.__init__ if isinstance(found, type) else found, "__wrapped__"):
        before = re.sub(r"\w+", lambda word: renamed.ARGUMENTS.get(word[0], word[0]), before)
    old, new = SECOND_NAMES.get((module, name), (None, None))
    if now and {f"{old}=", f"{new}="} <= set(now.split()):
        before = " ".join(new if word == old else word for word in before.split())
    if now is None or not takes_every_call(before, now):
        return f"took ({before}), and now takes ({now})"
    return None


@pytest.mark.parametrize(("release", "module"), MODULES)
def test_every_public_name_takes_its_arguments(release, module):
    names = dict(RELEASES[release]["modules"][module])
    if (release, module) == ("3aba764", switches.__name__):
        # No one signature shows both orders of its fields, so the next test calls it.
        del names["RunSettings"]
    found = {name: complaint(module, name, before) for name, before in names.items()}
    assert not {name: text for name, text in found.items() if text}


@pytest.mark.parametrize("release", RELEASES)
def test_run_settings_take_their_values_in_the_order_of_each_release(release):
    order = RELEASES[release]["modules"][switches.__name__]["RunSettings"].replace("=", "").split()
    values = {
        "preset": "vegas", "overweight": 0.2, "accuracy": 0.1, "from_": "run_07",
        "channels": "collider", "amplitudes": "fortran", "prior": "best", "features": "invariants",
        "device": "cpu",
    }  # fmt: skip
    wanted = vars(switches.RunSettings()) | {name: values[name] for name in order}
    for count in range(len(order) + 1):
        by_name = {name: values[name] for name in order[count:]}
        assert vars(switches.RunSettings(*map(values.get, order[:count]), **by_name)) == wanted


def test_only_a_long_run_repays_optimising():
    saved = storage.load(DATA / "generator_v1.npz")
    short, long = (Request("", "", "", "", events, 1, {}) for events in (1000, 10**7))
    assert not compiling.repays_optimising(short, saved, 1.0)
    assert compiling.repays_optimising(long, saved, share=1.0)
    assert not compiling.repays_optimising(long, saved, share=1e-4)


@pytest.mark.parametrize("release", RELEASES)
def test_every_command_takes_its_flags(release):
    now = public_names.commands()
    for command, words in RELEASES[release]["commands"].items():
        flags, new_flags = (set(re.findall(r"(?<!\S)-\S+", own)) for own in (words, now[command]))
        assert flags <= new_flags, command
        assert takes_every_call(*(re.sub(r"(?<!\S)-\S+", "", own) for own in (words, now[command])))


@pytest.mark.parametrize("release", RELEASES)
def test_every_switch_takes_its_values(release):
    known = {name: spec for name, spec, _ in switches.specs()}
    for name, values in RELEASES[release]["switches"].items():
        parsed = [settings.parse(known[name], value) for value in values]
        assert list(map(str, parsed)) == values or parsed == list(map(float, values)), name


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
