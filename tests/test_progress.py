"""What a user is told while a run goes on."""

import logging
import time

import numpy as np
import pytest
from madnis_plugin.cli.demo import run_built_in
from madnis_plugin.exchange import display
from madnis_plugin.exchange.progress import Meter, Reader, Status
from madnis_plugin.jobs.output import kinematics
from madnis_plugin.jobs.plan import retraining, tails
from madnis_plugin.jobs.work import tasks
from madnis_plugin.jobs.work.evaluation import Process
from madnis_plugin.report import summary

from fortran_bridge.particles import Names


def test_the_line_of_a_generation(tmp_path):
    reader = Reader(tmp_path)
    assert reader.line(0) == ""
    Status(
        "generating",
        tasks={"a": 30, "b": 30},
        before=20,
        after=20,
        events=10_000,
        unit="pb",
        sizes={"P1": 3, "P2": 1},
        trials={"earlier": "P1", "a": "P1", "b": "P2"},
    ).publish(tmp_path)
    Meter(tmp_path, "earlier", 0).tell(1, [10, 10], [10, 50])
    assert reader.line(100) == "generating 20%, 2,000 of 10,000 events, 8 pb"
    Meter(tmp_path, "a", 0).tell(1, [10, 0], [30, 0])
    Meter(tmp_path, "b", 0).tell(1 / 3, [5], [10])
    assert reader.line(180) == "generating 60%, 6,000 of 10,000 events, 9 pb, about 80 s left"
    (tmp_path / "b.progress").write_text('{"share": 0.')
    assert reader.line(180).startswith("generating 60%")


def test_a_signed_cross_section_waits_for_all_directories(tmp_path):
    """The first cancels less than the second, so that it alone would give 5 pb."""
    directories = {"sizes": {"P0": 3, "P1": 3}, "trials": {"a": "P0", "b": "P1"}}
    Status("generating", {"a": 1, "b": 1}, unit="pb", **directories).publish(tmp_path)
    Meter(tmp_path, "a", 0).tell(1, [10], [25], signed=True)
    assert Reader(tmp_path).line(0) == "generating 50%"
    Meter(tmp_path, "b", 0).tell(0.5, [10], [10])
    assert Reader(tmp_path).line(0) == "generating 75%, 3.5 pb"


def test_a_log_gets_whole_lines_now_and_then(tmp_path, monkeypatch, caplog, capfd):
    monkeypatch.setattr(display, "_TICK_SECONDS", 0.01)
    monkeypatch.setattr(display, "_FIRST_PAUSE", 0.05)
    Status("training", {"a": 1}).publish(tmp_path)
    Meter(tmp_path, "a", 0).tell(0.5)
    with caplog.at_level(logging.INFO), display.showing(tmp_path):
        while len(caplog.messages) < 2:
            time.sleep(0.01)
    assert set(caplog.messages) == {"MadNIS: training 50%"}
    assert capfd.readouterr().out == ""


def test_a_run_tells_its_stages_and_its_cross_section(tmp_path, monkeypatch):
    lines, run = [], tasks.run

    def watched(work, name):
        run(work, name)
        lines.append(Reader(work).line(0))

    monkeypatch.setattr(tasks, "run", watched)
    facts = summary.load(run_built_in(tmp_path, "run", 2000, 1, {"batches": "100"}))
    assert lines[:2] == ["surveying 100%", "training 100%"]
    stage, events, cross_section = lines[-1].split(", ")
    assert (stage, events) == ("generating 100%", "2,000 of 2,000 events")
    assert float(cross_section.removesuffix(" pb")) == pytest.approx(facts["cross_section"], 0.01)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_task_tells_of_negative_weights_at_leading_order(tmp_path, monkeypatch, sign):
    """As an interference has them."""
    told, call, tell = set(), Process.__call__, Meter.tell

    def with_sign(process, *arguments):
        points = call(process, *arguments)
        points.value[points.momenta[:, 4, 1] > 0] *= sign
        return points

    def watched(meter, share, counts=(), sums=(), signed=False):
        told.add(signed)
        tell(meter, share, counts, sums, signed)

    monkeypatch.setattr(Process, "__call__", with_sign)
    monkeypatch.setattr(Meter, "tell", watched)
    run_built_in(tmp_path, "run", 1000, 1, {"batches": "50"})
    assert any(told) == (sign < 0)


def test_a_heavy_tail_is_announced_before_the_run_ends(tmp_path, monkeypatch, capsys):
    """Generation alone meets it: there, photons at the pT cut weigh a hundred times more.

    Those of the least energy do not, as they would as well be told by the mass of the muons.
    """
    generate, call = tasks._Task.generate, Process.__call__

    def with_tail(process, *arguments):
        points = call(process, *arguments)
        energy, px, py, _ = points.momenta[:, 4].T
        points.value[(np.hypot(px, py) < 10.1) & (energy > 15)] *= 100
        return points

    def planted(task):
        with monkeypatch.context() as patch:
            patch.setattr(Process, "__call__", with_tail)
            return generate(task)

    monkeypatch.setattr(tasks._Task, "generate", planted)
    monkeypatch.setattr(tails, "ANNOUNCED_SECONDS", 0.0)
    monkeypatch.setattr(retraining, "MOST_RETRAININGS", 0)
    run_built_in(tmp_path, "run", 4000, 1, {"batches": "100"})
    before, _, after = capsys.readouterr().out.partition("P1_ll_lla have a heavy tail")
    assert "Cross section" not in before
    assert "more trials" in after
    assert "The largest lie in group G" in after
    assert "where pT(a) is small: 10" in after
    assert "madnis_overweight" in after


def event(*particles):
    rows = (
        f"{code} {status} 1 2 0 0 {x} {y} {z} {e} 0 0 1" for code, status, x, y, z, e in particles
    )
    return "\n".join(["<event>", f"{len(particles)} 1 1 91 0 0", *rows, "</event>"]).encode()


def muon_and_photon(angle, energy=50.0):
    photon = energy * np.array([np.cos(angle), np.sin(angle), 0, 1])
    return event((13, 1, 40, 0, 0, 40), (22, 1, *photon), (-13, 1, -30, 0, 40, 50))


def test_the_place_of_a_tail_is_where_its_events_differ():
    rng = np.random.default_rng(0)
    usual = [muon_and_photon(*own) for own in rng.uniform([0.5, 20], [2, 80], (200, 2))]
    collinear = [muon_and_photon(0.01, energy) for energy in rng.uniform(20, 80, 10)]
    assert kinematics.place_of(collinear, usual, Names()).startswith("where m(a mu-) is small: 0.3")
    assert kinematics.place_of(usual[:10], usual, Names()) == ""


def test_plots_by_kind_of_particle_and_of_resonances():
    pts = np.linspace(10, 20, 100)
    events = [
        event((-24, 2, 0, 0, 0, 60 + pt), (2, 1, pt, 0, 1, 30), (21, 1, 0, 2 * pt, -pt, 50))
        for pt in pts
    ]
    plots = kinematics.histograms(events, np.ones(100))
    assert list(plots)[:3] == [
        "pT of jets (GeV)",
        "Rapidity of jets",
        "Mass of the resonance w (GeV)",
    ]
    ends = {title: [own["edges"][0], own["edges"][-1]] for title, own in plots.items()}
    assert ends["pT of jets (GeV)"] == pytest.approx([10, 40], rel=0.02)
    assert ends["Mass of the resonance w (GeV)"] == pytest.approx([70, 80], rel=0.01)
    assert "Scale (GeV)" not in plots
