"""The recipes of the manual, as they stand on its page."""

import re
from pathlib import Path

import numpy as np
import pytest

from fortran_bridge.amcatnlo.event_files import NLO_EVENTS

from .nlo import WITH_CUTTOOLS, mg5_for_nlo
from .support import Run

PAGE = (Path(__file__).parents[2] / "docs/recipes.md").read_text()
RECIPES = dict(re.findall(r"(?ms)^## ([^\n]*)\n\n```text\n(.*?)```", PAGE))


def follow(mg5, title, folder, before=(), after=()):
    """Run a recipe in a plain `mg5_aMC`, and return its log."""
    done = mg5.run([*before, *RECIPES[title].splitlines(), *after], folder, plugin=False)
    assert done.status == 0, done.log
    return done.log


def test_each_recipe_has_a_test():
    source = Path(__file__).read_text()
    assert list(RECIPES) == re.findall(r"(?m)^## (.*)", PAGE)
    assert [title for title in RECIPES if f'"{title}"' not in source] == []


def test_a_cross_section_alone(mg5, tmp_path):
    log = follow(mg5, "A cross section alone", tmp_path)
    run = Run(tmp_path / "total/Events/run_01", 0, log)
    assert not list(run.folder.glob("*lhe*"))
    assert run.summary["error"] <= 0.001 * run.summary["cross_section"]
    # MadEvent: 505.8 +- 0.7.
    assert run.summary["cross_section"] == pytest.approx(505.8, abs=3.5)
    assert "Scan point" not in log


@pytest.mark.slow
def test_a_tail(mg5, tmp_path):
    log = follow(mg5, "A tail", tmp_path)
    events = Run(tmp_path / "tail/Events/run_01", 0, log).file.events
    pairs = np.array([event.rows[event.rows[:, 1] == 1, 6:10].sum(0) for event in events])
    masses = np.sqrt(pairs[:, 3] ** 2 - (pairs[:, :3] ** 2).sum(1))
    assert len(masses) == 10_000
    assert 1999.99 < masses.min() < 2001


def test_a_scan(mg5, tmp_path):
    log = follow(mg5, "A scan", tmp_path, after=["set nevents 500"])
    table = (tmp_path / "higgs/Events/scan_run_0[1-3].txt").read_text()
    for number, mass in enumerate((120, 125, 130), 1):
        run = Run(tmp_path / f"higgs/Events/run_0{number}", 0, log)
        assert {event.rows[event.rows[:, 0] == 25, 10][0] for event in run.file.events} == {mass}
        assert f"{run.summary['cross_section']:e}" in table
        assert f" at mh = {mass}</h1>" in (run.folder / "madnis/report.html").read_text()
    assert re.findall(r"Scan point: +(.*)", log) == ["mh = 120", "mh = 125", "mh = 130"]


@pytest.mark.slow
def test_a_bsm_model(mg5, tmp_path):
    log = follow(mg5, "A BSM model", tmp_path)
    events = Run(tmp_path / "gluinos/Events/run_01", 0, log).file.events
    assert len(events) == 10_000
    assert {tuple(row) for e in events for row in e.rows[2:, [0, 10]]} == {(1000021, 1500)}


@pytest.mark.slow
def test_an_nlo_sample(tmp_path):
    title = "An NLO sample with weights and decays"
    log = follow(mg5_for_nlo(tmp_path), title, tmp_path, WITH_CUTTOOLS, ["set nevents 200"])
    events = Run(tmp_path / "tops/Events/run_01_decayed_1", 0, log, NLO_EVENTS).file.events
    assert len(events) == 200
    assert {event.weight > 0 for event in events} == {True, False}
    for event in events:
        codes = set(event.rows[:, 0])
        assert codes & {-11, -13}
        assert not codes & {11, 13}
        assert "<wgt id='1009'>" in event.tags
