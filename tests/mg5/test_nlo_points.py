"""Our weights against those of aMC@NLO's own program, point by point."""

import multiprocessing
import os
import re
import shutil
import subprocess
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from fortran_bridge.amcatnlo import calibration, mends
from fortran_bridge.amcatnlo.library import StreamLibrary, Terms
from fortran_bridge.amcatnlo.witness import with_finer_sudakovs

from .densities import NUMBER
from .nlo import NloProcess, mg5_for_nlo, user_functions

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("nlo_points")]
TOPS = "generate p p > t t~ [QCD]", "P0_gg*"
W_JET = "generate p p > e+ ve j [QCD]", "P0_gu_*"
Z_HIGGS = "generate p p > z h [QCD]", "P0_uux*"
# It takes the place of MINT, and weighs the points of a file.
PROBE = """
      subroutine probe(integrand)
      use mint_module
      use FKSParams
      implicit none
      double precision integrand, x(ndimmax), f(nintegrals), ignored, chance
      integer sector, status
      common /given/ chance, sector
      external integrand
      call fill_MC_mshell
      use_poly_virtual = .false.
      virtual_fraction = 1d0
      ichan = 1
      open(71, file='points')
      open(72, file='weights')
      do
        read(71, *, iostat=status) sector, chance, x(:ndim)
        if (status .ne. 0) stop
        new_point = .true.
        ignored = integrand(x, 1d0, 0, f)
        ignored = integrand(x, 1d0, 2, f)
        write(72, *) f(1), f(2)
      end do
      end

      subroutine given_sector(which, count, chosen, volume)
      implicit none
      integer which, count, chosen, sector
      double precision volume, chance
      common /given/ chance, sector
      chosen = sector
      volume = chance
      end
"""


@pytest.fixture(scope="module")
def directories(tmp_path_factory):
    mg5, written = mg5_for_nlo(tmp_path_factory.mktemp("mg5")), {}

    def get(process, name=""):
        if (process, name) not in written:
            folder = tmp_path_factory.mktemp("nlo") / "proc"
            written[process, name] = NloProcess.write(mg5, folder, process[0], only=process[1:])
        return written[process, name]

    return get


def copy_for_stock(directory):
    """Return a folder beside `directory`, with MG5's sources and with `PROBE` in place of MINT."""
    folder = directory.with_name("stock")
    if not folder.exists():
        shutil.copytree(directory, folder, symlinks=True, ignore=shutil.ignore_patterns("madnis"))
        driver = folder / "driver_mintMC.f"
        text = driver.read_text()
        text = re.sub(r"(?m)^ +if \(imode\.eq\.-1\.or", r"      call probe(sigintF)\n\g<0>", text)
        text = re.sub(r"call fill_MC_integer.*", "continue", text)
        driver.unlink()
        driver.write_text(text.replace("get_MC_integer", "given_sector") + PROBE)
        cluster = folder / "cluster.f"
        text = with_finer_sudakovs(cluster.read_text())
        cluster.unlink()
        cluster.write_text(text)
    return folder


def build_stock(directory):
    """Compile by MG5's makefile, with MadLoop if the process has loops."""
    folder = copy_for_stock(directory)
    environment = os.environ | ({"madloop": "true"} if has_loops(directory) else {})
    subprocess.run(["make"], cwd=directory.parents[1] / "Source", check=True, capture_output=True)
    command = ["make", "madevent_mintMC"]
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return folder


def has_loops(directory):
    return any(directory.glob("V*"))


def stock_weights(folder, lines, diagram, mode, sectors, chance, unit):
    """The absolute and the signed integrand, shape (n, 2)."""
    rows = (
        " ".join(map(repr, [sector, chance, *x]))
        for sector, x in zip(sectors.tolist(), unit.tolist(), strict=True)
    )
    (folder / "points").write_text("\n".join(rows) + "\n")
    (folder / "randinit").write_text("r=1\n")
    answers = "\n".join([*lines[:6], str(diagram), *lines[7:-1], mode, ""])
    done = subprocess.run(
        ["./madevent_mintMC"],
        cwd=folder,
        input=answers,
        text=True,
        capture_output=True,
        check=False,
    )
    weights = np.loadtxt(folder / "weights", ndmin=2)
    assert len(weights) == len(unit), done.stdout[-2000:] + done.stderr
    return weights


def pairs_of_weights(process):
    """By diagram and terms: our weights, and stock's for each sector that we may have drawn."""
    (directory,) = process.directories
    # All helicities of the loop are summed, as the two sides would draw different ones.
    file = directory.with_name("input_app.txt")
    lines = file.read_text().strip().split("\n")
    lines[5] = "0"
    file.write_text("\n".join(lines) + "\n")
    stock, rng = build_stock(directory), np.random.default_rng(1)
    rows = np.loadtxt(directory / "symfact.dat", ndmin=2).astype(int).tolist()
    diagrams = {number: copies for number, copies in rows if copies > 0}
    with StreamLibrary(directory / "madnis") as library:
        count = len(library.manifest["sectors"])
        streams = [(Terms.SUBTRACTED, "novi", 2000), (Terms.VIRTUAL, "virt", 30)]
        for terms, mode, n in streams if has_loops(directory) else streams[:1]:
            integrand = calibration.plain_integrand(library, terms, diagrams)
            library.use_integrand(replace(integrand, turns_azimuth=False).numbers())
            for place, diagram in enumerate(diagrams):
                unit, drawn = (
                    rng.uniform(0.01, 0.99, (n, library.dims)),
                    rng.integers(count, size=n),
                )
                if terms is Terms.SUBTRACTED:
                    channel, chance, choices = place * count + drawn, 1.0, [drawn]
                else:
                    channel, chance = place, 1 / count
                    choices = [np.full(n, sector) for sector in range(count)]
                points = library(unit, channel, rng.integers(2**63, size=n))
                ours = np.stack([np.abs(points.value), points.value * library.net(points)], 1)
                theirs = [
                    stock_weights(stock, lines, diagram, mode, sectors + 1, chance, unit)
                    for sectors in choices
                ]
                yield ours, np.array(theirs)


def gaps(process):
    """Between the two sides, over the weight; and the weight over the mean of its diagram."""
    found = []
    for ours, stock in pairs_of_weights(process):
        gap, size = np.abs(ours - stock).max(axis=2).min(axis=0), ours[:, 0]
        assert not gap[size == 0].any()
        found.append((gap[size > 0] / size[size > 0], size[size > 0] / size.mean()))
    return np.concatenate(found, axis=1)


def assert_same_weights(process):
    # LHAPDF needs its own C++ library, so that this process could not load it.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        gap, size = pool.submit(gaps, process).result()
    assert len(gap) > 1000
    # Both sides integrate FxFx's Sudakov exponents numerically.
    tolerance = 1e-6 if mends.is_fxfx(process.folder) else 1e-10
    # Where the real emission and its counterterms all but cancel, rounding is left.
    assert (gap * np.minimum(size, 1)).max() < tolerance
    assert np.quantile(gap, 0.999) < tolerance


@pytest.mark.parametrize(
    ("process", "card"),
    [
        (TOPS, {}),
        (TOPS, {"parton_shower": "HERWIGPP"}),
        (TOPS, {"parton_shower": "HERWIG6"}),
        (TOPS, {"parton_shower": "PYTHIA6Q"}),
        (W_JET, {}),
    ],
)
def test_the_weights_are_stocks(directories, process, card):
    process = directories(process)
    assert process.launch(f"run{abs(hash(str(card)))}", nevents=10, **card).summary["events"]
    assert_same_weights(process)


def test_with_lhapdf_and_the_users_functions(directories, lhapdf, tmp_path):
    process = directories(TOPS, "apart")
    card = user_functions(tmp_path) | {"pdlabel": "lhapdf", "lhaid": NUMBER}
    run = process.launch("own", before=[f"set lhapdf {lhapdf} --no_save"], nevents=10, **card)
    assert run.summary["events"]
    assert_same_weights(process)


def test_particles_with_three_helicities_and_with_one(directories, lhapdf):
    """With stock's own densities. Ours round otherwise, which this process's cancellations show."""
    process, card = directories(Z_HIGGS), {"pdlabel": "lhapdf", "lhaid": NUMBER}
    run = process.launch("run", before=[f"set lhapdf {lhapdf} --no_save"], nevents=10, **card)
    assert run.summary["events"]
    assert_same_weights(process)
