"""Collider channels and MadEvent's share no mapping, so each is a check of the other."""

import gzip
import re
import shutil
from contextlib import nullcontext
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from madnis_plugin.cli import compare
from scipy import stats

from fortran_bridge import ProcessLibrary, open_process
from fortran_bridge.collider import channels
from fortran_bridge.event_file import EVENTS

from .support import assert_same_cross_section

QUANTILES = [1e-4, 1e-3, 0.01, *np.arange(0.1, 0.95, 0.1), 0.99, 0.999, 0.9999]
CASES = [
    "generate p p > e+ e-",
    "generate g g > w+ d u~",
    "generate g g > t t~ g",
    "generate u d~ > w+ w+ w-",
    "generate u u~ > t t~, (t > b w+, w+ > e+ ve)",
]
ISR = {"lpp1": -3, "lpp2": 3, "pdlabel": "isronlyll"}
LEPTON_CASES = {
    "generate e+ e- > ve ve~ h": {"ebeam1": 250, "ebeam2": 250},
    "generate e+ e- > mu+ mu- h": ISR | {"ebeam1": 125, "ebeam2": 125},
}


def observables(run):
    """The scale, flavour, colour and helicity, and each particle's and pair's kinematics."""
    text = gzip.decompress((run.folder / EVENTS).read_bytes()).partition(b"</init>")[2]
    heads = np.loadtxt(re.findall(rb"<event>\n(.*)", text))
    rows = np.loadtxt(re.findall(rb"(?m)^ +-?\d+ +-?1 +\d+ +\d+ +\d+ +\d+ .*", text))
    rows = rows.reshape(len(heads), -1, 13)
    found = kinematics(rows[:, :, [9, 6, 7, 8]]) | {"scale": heads[:, 3], "lines": heads[:, 0]}
    for name, column in {"flavour": 0, "colour": 4, "helicity": 12}.items():
        found[name] = rows[:, :, column] @ 7.0 ** np.arange(rows.shape[1])
    return found


def kinematics(momenta):
    def mass(p):
        return np.sqrt(np.maximum(p[:, 0] ** 2 - (p[:, 1:] ** 2).sum(axis=1), 0))

    final = momenta[:, 2:].swapaxes(0, 1)
    found = {"mass": mass(final.sum(axis=0))}
    for k, p in enumerate(final):
        found[f"pT {k}"], found[f"pz {k}"] = np.hypot(p[:, 1], p[:, 2]), p[:, 3]
        found[f"azimuth {k}"] = np.arctan2(p[:, 2], p[:, 1])
    for (i, a), (j, b) in combinations(enumerate(final), 2):
        found[f"mass {i} {j}"] = mass(a + b)
        found[f"turn {i} {j}"] = (
            a[:, 1] * b[:, 2] - a[:, 2] * b[:, 1] if len(final) > 2 else 0 * a[:, 0]
        )
    return found


def differences(ours, theirs):
    """In sigmas: the chi-square of each distribution, or its first or last bin if that is worse."""
    found = {}
    for name in ours:
        a, b = (np.round(side[name], 3) for side in (ours, theirs))
        edges = np.unique(np.quantile(np.append(a, b), QUANTILES, method="lower"))
        a, b = (np.bincount(np.searchsorted(edges, x), minlength=len(edges) + 1) for x in (a, b))
        pulls = ((a - b) / np.sqrt(np.maximum(a + b, 1)))[a + b > 0]
        whole = stats.norm.isf(stats.chi2.sf(pulls @ pulls, max(len(pulls) - 1, 1)))
        found[name] = max(whole, *np.abs(pulls[[0, -1]]))
    return found


def both_kinds(directory, events, **card):
    runs = [
        directory.launch(kind, nevents=events, madnis_channels=kind, iseed=seed, **card)
        for seed, kind in enumerate(("collider", "diagrams"), 1)
    ]
    for run in runs:
        assert {part["channels"] for part in run.summary["subprocesses"].values()} == {
            run.folder.name
        }
    assert_same_cross_section(*(run.summary for run in runs))
    ours, theirs = map(observables, runs)
    found = differences(ours, theirs)
    print(*(run.summary["cross_section"] for run in runs), max(found.items(), key=lambda x: x[1]))
    assert max(found.values()) < compare.LIMIT, found
    return ours, theirs


@pytest.mark.slow
@pytest.mark.parametrize("line", [*CASES, *LEPTON_CASES])
def test_both_kinds_agree_at_a_million_events(mg5, tmp_path, line):
    directory = mg5.output([line], tmp_path / "proc")
    ours, theirs = both_kinds(directory, 1_000_000, **LEPTON_CASES.get(line, {}))
    # What a bound on pT would leave, had it lost only the hardest 0.01%.
    kept = ours["pT 0"] < np.quantile(ours["pT 0"], 0.9999)
    planted = differences({name: values[kept] for name, values in ours.items()}, theirs)
    assert planted["pT 0"] > compare.LIMIT


def built(directory, root, settings):
    """The library's folder, in a copy of a process directory with these settings."""
    shutil.copytree(directory.folder, root, symlinks=True)
    with (root / "Cards/run_card.dat").open("a") as card:
        card.writelines(f"{value} = {name}\n" for name, value in settings.items())
    (library,) = open_process(root).values()
    library.close()
    return library.folder


@pytest.fixture(scope="module")
def photon_jet(process, tmp_path_factory):
    """With a cut of each kind that the channels take as a bound."""
    cuts = {"ptj": 30, "ptjmax": 300, "etaj": 2, "mmllmax": 150, "dsqrt_shat": 200, "ebeam2": 3000}
    return built(process("generate g u > e+ e- u"), tmp_path_factory.mktemp("cuts") / "proc", cuts)


def flat_integral(folder, kind, points=150_000, on_poles=False):
    with (
        ProcessLibrary(folder, channels=kind) as library,
        library.on_poles() if on_poles else nullcontext(),
    ):
        rows, n = np.arange(points), len(library.groups)
        found = library(np.random.default_rng(0).random((points, library.dims)), rows % n, rows)
    weight = n * found.value * found.prior[rows, rows % n]
    return weight.mean(), stats.sem(weight)


@pytest.mark.xdist_group("channels")
def test_flat_sampling_in_either_kind_gives_one_cross_section(photon_jet, monkeypatch):
    def pull():
        ours, error = flat_integral(photon_jet, "collider")
        return (ours - theirs) / np.hypot(error, their_error)

    theirs, their_error = flat_integral(photon_jet, "diagrams")
    assert their_error < 0.03 * theirs
    assert abs(pull()) < 4
    right = channels.Layout._object
    monkeypatch.setattr(
        channels.Layout, "_object", lambda *a: replace(right(*a), most_rapidity=1.5)
    )
    # No cut of the card explains what lies outside such a bound, so the diagrams take over.
    with ProcessLibrary(photon_jet, channels="collider") as library:
        assert library.channels == "diagrams"


def assert_inverted(folder, kind):
    """Points find their way back into their own channel's cube, and into that of any other."""
    rng, n = np.random.default_rng(0), 4000
    with ProcessLibrary(folder, channels=kind) as library:
        unit, channel = rng.random((n, library.dims)), rng.integers(len(library.groups), size=n)
        points = library(unit, channel, np.arange(n))
        (rows,) = np.nonzero(points.value)
        assert len(rows) > 100
        found, factor = library.locate(points.record[rows], channel[rows])
        again = library.revisit(points.record[rows], rows)
        # With a new label, the scale may differ.
        assert np.median(again.value * factor / points.value[rows]) == pytest.approx(1, rel=1e-4)
        other = np.argmax((again.prior > 0) * rng.random(again.prior.shape), axis=1)
        assert (library.locate(points.record[rows], other)[1] > 0).mean() > 0.99
        np.testing.assert_allclose(again.prior, points.prior[rows], atol=1e-5)
    return (np.abs(found - unit[rows]) < 1e-5).mean(axis=0)


@pytest.mark.xdist_group("channels")
@pytest.mark.parametrize("kind", ["diagrams", "collider"])
def test_the_mappings_have_inverses(photon_jet, kind):
    assert assert_inverted(photon_jet, kind).min() > 0.99


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "card", "idle"),
    [
        ("h > e+ e- mu+ mu-", {}, 0),
        ("p p > z", {}, 1),
        ("e+ e- > e+ e- mu+ mu- / z", {}, 0),
        ("e- u > e- u g", {"lpp1": 0, "lpp2": 1, "ebeam1": 60, "pdlabel2": "nn23lo1"}, 0),
        ("e+ e- > mu+ mu- a", {"lpp1": -3, "lpp2": 3, "pdlabel": "isronlyll", "ebeam": 60}, 3),
    ],
)
def test_the_inverses_for_other_beams(mg5, tmp_path, line, card, idle):
    """`idle` coordinates do not fix the point: a dummy, or those of one of two mappings."""
    directory = mg5.output([f"generate {line}"], tmp_path / "proc")
    run = directory.launch("run", nevents=100, madnis_accuracy=0.05, **card)
    for name, part in run.summary["audit"].items():
        assert part["not_weighed"] < 1e-3 * part["found"]
        same = assert_inverted(directory.folder / "SubProcesses" / name / "madnis", "diagrams")
        assert (same < 0.99).sum() <= idle


@pytest.mark.xdist_group("channels")
def test_probes_on_the_poles_give_the_same_cross_section(photon_jet):
    theirs, their_error = flat_integral(photon_jet, "collider")
    ours, error = flat_integral(photon_jet, "diagrams", 250_000, on_poles=True)
    assert error < 0.03 * ours
    assert abs(ours - theirs) < 4 * np.hypot(error, their_error)


@pytest.mark.xdist_group("channels")
def test_a_generator_of_the_first_release_keeps_its_channels_and_generates(mg5, tmp_path):
    directory = mg5.output(["generate u u~ > z g"], tmp_path / "proc")
    saved = Path(__file__).parents[1] / "data/generator_v1_zg.npz"
    run = directory.launch("old", madnis_from=saved)
    (part,) = run.summary["subprocesses"].values()
    assert (part["channels"], part["method"]) == ("diagrams", "flows")
    assert "training afresh" not in run.log
    assert_same_cross_section(run.summary, directory.launch("new", madnis_from="none").summary)
