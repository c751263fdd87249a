"""The commands, flags and switches of each release keep working."""

import json
import re
from itertools import takewhile
from pathlib import Path

import numpy as np
import pytest
from madnis_plugin.jobs import switches

from madnis_core import settings, storage

from . import public_names

DATA = Path(__file__).parent / "data"
# What `public_names.py` found in each release.
RELEASES = {
    path.stem.removeprefix("names_"): json.loads(path.read_text())
    for path in sorted(DATA.glob("names_*.json"))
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


def test_a_stored_generator_is_stored_again_under_the_same_keys(tmp_path):
    saved = storage.load(DATA / "generator_v1.npz")
    saved.history.warm_start_share = 0.5
    storage.save(tmp_path / "again.npz", saved)
    with np.load(tmp_path / "again.npz") as new, np.load(DATA / "generator_v1.npz") as old:
        headers = [json.loads(file["header"].tobytes()) for file in (new, old)]
        assert (new["effort"] == old["effort"]).all()
    del headers[1]["history"]["revisions"]  # 0.2.0 does without it too
    assert headers[0]["history"] == headers[1]["history"] | {"thrift": 0.5}
