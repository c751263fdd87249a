"""The bridge as a library, on real matrix elements."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from fortran_bridge import ProcessLibrary, open_process
from fortran_bridge.backend import BuildOptions
from fortran_bridge.files import TEMPLATES
from fortran_bridge.madevent import build
from fortran_bridge.madevent.directory import subprocess_directories
from fortran_bridge.madevent.makefiles import treat_cards
from madnis_core.events.demand import Demand
from madnis_core.learning import stages
from madnis_core.planning.presets import Recipe

from ..conftest import missing

pytestmark = pytest.mark.xdist_group("bridge")


@pytest.fixture(scope="module")
def w_two_jets(process):
    directory = process("generate g g > w+ d u~")
    with open_process(directory.folder)["P1_gg_wpqq"] as library:
        yield library


def integrate(library, points, **settings):
    rng, recipe = np.random.default_rng(0), Recipe.of("auto", {"batches": 400} | settings)
    generator = stages.train(
        library, stages.survey(library, recipe, rng), recipe, Demand(10_000), rng
    ).generator
    return generator, stages.measure(library, generator, points, rng).recent.sums


def test_a_batch_returns_momenta_weights_and_channel_weights(w_two_jets):
    unit, channel = np.random.default_rng(0).random((4000, w_two_jets.dims)), np.arange(4000) % 8
    points = w_two_jets(unit, channel, np.arange(4000))
    inside = points.value > 0
    assert inside.sum() > 500
    assert w_two_jets.groups.tolist() == [0, 0, 1, 1, 2, 2, 3, 3]
    np.testing.assert_allclose(points.prior[inside].sum(axis=1), 1, rtol=1e-5)
    p = points.momenta[inside]
    np.testing.assert_allclose(p[:, :2].sum(axis=1), p[:, 2:].sum(axis=1), atol=1e-5)
    assert np.hypot(p[:, 3:, 1], p[:, 3:, 2]).min() > 20
    backwards = w_two_jets(unit[::-1], channel[::-1], np.arange(4000)[::-1])
    assert backwards.value[::-1].tolist() == points.value.tolist()


def test_lld_links_the_same_library(w_two_jets, tmp_path, monkeypatch):
    """Like the linker of macOS, it is given no leave to choose among definitions."""
    if not shutil.which("ld.lld"):
        missing("needs lld")
    root = shutil.copytree(w_two_jets.folder.parents[2], tmp_path / "proc", symlinks=True)
    for stamp in root.glob("SubProcesses/P*/madnis/*.stamp"):
        stamp.unlink()
    monkeypatch.setenv("FC", "gfortran -fuse-ld=lld")
    (folder,) = build.build(subprocess_directories(root))
    assert b"Linker: " in (folder / "process.so").read_bytes()
    inputs = np.random.default_rng(0).random((500, w_two_jets.dims)), 0, np.arange(500)
    with ProcessLibrary(folder) as library:
        assert library(*inputs).value.tolist() == w_two_jets(*inputs).value.tolist()


@pytest.mark.parametrize(
    ("lines", "filtering"),
    [
        # Some helicities cancel between diagrams, and quark and antiquark differ in which.
        (("generate g p > z j",), True),
        (("generate g p > z j",), False),
        # Many matrix elements, with helicities that matter only in a part of phase space.
        pytest.param(
            ("define q = u d u~ d~", "generate q q > w+ q q"), True, marks=pytest.mark.slow
        ),
    ],
)
def test_plain_and_recycled_matrix_elements_give_the_same_weights(
    process, tmp_path, lines, filtering
):
    root = shutil.copytree(process(*lines).folder, tmp_path / "proc", symlinks=True)
    treat_cards(root)
    directories = subprocess_directories(root)
    options = BuildOptions(hel_filtering=filtering, amplitudes="fortran")
    rows = np.arange(4000)

    def evaluate(quick):
        [folder] = build.build(directories, options, quick=quick)
        with ProcessLibrary(folder) as library:
            unit = np.random.default_rng(0).random((len(rows), library.dims))
            return library(unit, rows * len(library.groups) // len(rows), rows), library.work

    (plain, more_work), (recycled, work) = evaluate(directories), evaluate(())
    assert more_work > work or not filtering
    assert (recycled.value > 0).sum() > 500
    np.testing.assert_allclose(plain.value, recycled.value, rtol=1e-6)
    np.testing.assert_allclose(plain.prior, recycled.prior, rtol=1e-5)


def test_recycling_learns_which_amplitudes_vanish(w_two_jets, tmp_path):
    root = shutil.copytree(w_two_jets.folder.parents[2], tmp_path / "proc", symlinks=True)
    options = BuildOptions(amplitudes="fortran")
    [folder] = build.build(subprocess_directories(root), options)
    assert "HEL/ZEROAMP" in (folder / "build.log").read_text()


@pytest.mark.parametrize(("channels", "least"), [("diagrams", 5000), ("collider", 4000)])
def test_points_on_the_faces_of_the_cube_are_ordinary_events(process, channels, least):
    """Exactly there, MadEvent stops in its clustering or on a momentum fraction above 1."""
    folder = process("generate u d~ > w+ w+ w-").folder
    with open_process(folder, channels=channels)["P1_qq_wpwpwm"] as library:
        rows, rng = np.arange(20_000), np.random.default_rng(0)
        unit = rng.random((len(rows), library.dims))
        unit = np.where(rng.random(unit.shape) < 0.2, unit.round(), unit)
        points = library(unit, rows * len(library.groups) // len(rows), rows)
    assert np.isfinite(points.value).all()
    p = points.momenta[(points.value > 0) & (unit == unit.round()).any(axis=1)]
    assert len(p) > least
    assert p[:, :2, 0].max() < 6500.001
    np.testing.assert_allclose(p[:, :2].sum(axis=1), p[:, 2:].sum(axis=1), atol=1e-3)


@pytest.mark.parametrize("channels", ["collider", "diagrams"])
def test_a_decaying_particle_along_the_beam_does_not_stop_the_clustering(process, channels):
    """Each point has one coordinate on a face of the cube, or as near as a flow can put it."""
    folder = process("generate g g > t t~, t > b w+, t~ > b~ w-").folder
    (library,) = open_process(folder, channels=channels).values()
    with library:
        rows, rng = np.arange(60_000), np.random.default_rng(0)
        unit = rng.random((len(rows), library.dims))
        unit[rows, rows % library.dims] = rng.choice([0, 2.0**-24, 1], len(rows))
        points = library(unit, rows * len(library.groups) // len(rows), rows)
    assert np.isfinite(points.value).all()
    assert (points.value > 0).mean() > 0.2


def test_one_group_gives_the_cross_section_of_all(w_two_jets):
    """If the sampling channel set the scale, this would be 7% high."""
    generator, sums = integrate(w_two_jets, 100_000, drop_cutoff=1, drop_spare=0)
    assert generator.active.sum() == 1
    assert sums.error < 1
    assert abs(sums.integral - 196.2) < 4 * np.hypot(sums.error, 0.24)  # MadEvent, 100,000 events


DRIVER = """
program densities
  double precision :: x, q, values(14)
  call nnpdfdriver('NNPDF23_lo_as_0130_qed_mem0.grid')
  do
    read (*, *, end=1) x, q
    call nnevolvepdf(x, q, values)
    print '(14es25.16e3)', values
  end do
1 end program
"""


def test_our_interpolation_of_nnpdf_equals_madevents(w_two_jets, tmp_path):
    root, rng = w_two_jets.folder.parents[2], np.random.default_rng(0)
    points = np.vstack(
        [
            10 ** rng.uniform([-10, -0.5], [0, 4.5], (1000, 2)),
            rng.uniform([0, 1], [1, 99], (1000, 2)),
        ]
    )
    (tmp_path / "driver.f90").write_text(DRIVER)
    treat_cards(root)
    subprocess.run(["make", "-s", "../lib/libpdf.a"], cwd=root / "Source", check=True)
    results = []
    for ours in ([], [TEMPLATES / "madevent/nnpdf.f90"]):
        sources = [tmp_path / "driver.f90", *ours, root / "lib/libpdf.a"]
        subprocess.run(["gfortran", *sources, "-o", tmp_path / "run"], cwd=tmp_path, check=True)
        text = "".join(f"{x} {q}\n" for x, q in points)
        printed = subprocess.check_output(tmp_path / "run", input=text, cwd=root, text=True)
        results.append(np.loadtxt(printed.splitlines()[-len(points) :]))
    scale = np.abs(results[0]).max(axis=1, keepdims=True) + 1e-12
    np.testing.assert_allclose(results[1] / scale, results[0] / scale, atol=1e-10)


@pytest.mark.slow
def test_own_sampler_example(w_two_jets, tmp_path):
    copy = shutil.copytree(w_two_jets.folder.parents[2], tmp_path / "proc", symlinks=True)
    script = Path(__file__).parents[2] / "examples/own_sampler.py"
    value, _, error, _ = subprocess.check_output([sys.executable, script, copy], text=True).split()
    assert abs(float(value) - 196.2) < 4 * float(error) < 40
