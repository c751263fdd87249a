"""The faults of aMC@NLO that we mend, and ours that only some of its cards show."""

import functools
import math
import re

import numpy as np
import pytest
from madnis_plugin.standalone.steps import mend_record

from fortran_bridge import BridgeError
from fortran_bridge.amcatnlo import mends
from fortran_bridge.amcatnlo.library import StreamLibrary

from .densities import NUMBER
from .nlo import FXFX, NloProcess, assert_sound_momenta, edit, mg5_for_nlo, user_functions
from .support import Run, companion
from .test_nlo_points import assert_same_weights, copy_for_stock

pytestmark = pytest.mark.xdist_group("nlo_mends")
FIVE_FLAVOURS = "import model loop_sm-no_b_mass"
MERGED = FXFX | {"maxjetflavor": 5, "reweight_scale": True}
# By name: the lines for MG5, and the directory. The jet of a single top is an electroweak one.
WITH_JETS = {
    "W + jet": ([FIVE_FLAVOURS, "generate u g > w+ d [real=QCD]"], "P0_*"),
    "single top": ([FIVE_FLAVOURS, "generate u b > t d [real=QCD]"], "P0_*"),
    "W + 2 jets": ([FIVE_FLAVOURS, "generate g u > w+ d g [real=QCD]"], "P0_*"),
}


@pytest.fixture(scope="module")
def mg5(tmp_path_factory):
    return mg5_for_nlo(tmp_path_factory.mktemp("mg5"))


@pytest.fixture(scope="module")
def newer(tmp_path_factory):
    return companion("mg5-3.7.0", tmp_path_factory)


def write_with_jets(mg5, folder, name):
    """MG5 3.7.0 interpolates the strong coupling, which would hide a small difference."""
    lines, directory = WITH_JETS[name]
    process = NloProcess.write(mg5, folder, *lines, only=[directory])
    coupling = folder / "Source/alfas_functions.f"
    coupling.write_text(coupling.read_text().replace("=ALPHAS_FROM_GRIDS(", "=ALPHAS_NOT_TIMED("))
    return process


@pytest.fixture(scope="module")
def merged(mg5, tmp_path_factory):
    """Give a process of `WITH_JETS` by its name, compiled for FxFx."""

    @functools.cache
    def compiled(name):
        process = write_with_jets(mg5, tmp_path_factory.mktemp("merged") / "proc", name)
        process.compile(**MERGED)
        return process

    return compiled


def at_fixed_points(folder):
    """Return the signed weights of 2,000 points, and the numbers in the events of the first."""
    rng, n = np.random.default_rng(1), 2000
    with StreamLibrary(folder) as library:
        unit = rng.uniform(0.01, 0.99, (n, library.dims))
        points = library(unit, rng.integers(len(library.groups), size=n), np.arange(n))
        text = library.events(points.record[points.value != 0][:200])[0].decode()
        weights = points.value * library.net(points)
    return weights, np.array(re.findall(r"-?\d*\.\d+[DE][+-]\d+", text.replace("D", "E")), float)


@pytest.mark.parametrize(
    ("name", "passing", "total"),
    [
        ("W + jet", 1745, 4050787.233),
        pytest.param("single top", 2000, 29193.77753, marks=pytest.mark.slow),
    ],
)
def test_fxfx_has_the_weights_of_3_7(merged, name, passing, total):
    """The figures are from MG5 3.7.0's code. Only the single top needs a mend there."""
    weights, _ = at_fixed_points(merged(name).directories[0] / "madnis")
    assert np.count_nonzero(weights) == passing
    assert weights.sum() == pytest.approx(total, rel=1e-6)


def test_fxfx_has_the_weights_of_stocks_own_program_point_by_point(merged):
    """Stock's copy gets the mends of FxFx, which the test above holds against 3.7.0."""
    process = merged("W + jet")
    stock = copy_for_stock(*process.directories)
    for file in (stock / name for name in ("cuts.f", "fks_singular.f", "driver_mintMC.f")):
        text = mends.mended(file, process.folder, print)
        file.unlink()
        file.write_text(text)
    assert_same_weights(process)


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_JETS)
def test_weights_and_events_are_those_of_3_7_point_by_point(mg5, newer, tmp_path, name):
    """With unequal beams and a cut on the rapidity, and with what the scale weights are made of."""
    found = []
    for label, release in (("old", mg5), ("new", newer)):
        process = write_with_jets(release, tmp_path / label, name)
        edit(
            process.folder / "SubProcesses/dummy_fct.f",
            "dummy_cuts = .true.",
            "dummy_cuts = p(3,3).gt.0",
        )
        found.append(at_fixed_points(*process.compile(ebeam1=4000, **MERGED)))
    (weights, numbers), (right_weights, right_numbers) = found
    assert np.count_nonzero(right_weights) > 200
    size = np.abs(right_weights).mean()
    np.testing.assert_allclose(weights, right_weights, rtol=1e-8, atol=1e-10 * size)
    np.testing.assert_allclose(numbers, right_numbers, rtol=1e-6, atol=1e-9)


@pytest.fixture
def users_cuts(mg5, tmp_path):
    """Return MG5's cuts.f in a process directory whose card merges jets."""
    (tmp_path / "Source").mkdir()
    (tmp_path / "Source/run_card.inc").write_text("      ICKKW = 3\n")
    file = tmp_path / "cuts.f"
    file.write_text((mg5.folder / "Template/NLO/SubProcesses/cuts.f").read_text())
    return file


def test_a_users_cuts_get_the_mend_however_they_are_spelled(users_cuts):
    edit(users_cuts, "sycut=1.0 ", "SYCUT = 1d0 ")
    edit(users_cuts, "if (is_a_j(j)) then", "IF ( IS_A_J(J) ) THEN ! see if need_matching_cuts(j)")
    names = []
    text = mends.mended(users_cuts, users_cuts.parent, names.append)
    assert names == ["FxFx", "FxFx"]
    assert "SYCUT =ptj" in text
    assert text.count("mn_is_weak_jet(J)) cycle") == 1


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("sycut=1.0 ", "sycut=5.0 ", "does not set `sycut=ptj`"),
        ("passcuts_fxfx", "passcuts_mine", "does not set `sycut=ptj`"),
        ("identify_QCD_partons", "find_partons", "does not leave the electroweak jets out"),
    ],
)
def test_cuts_that_cannot_be_mended_are_refused_for_fxfx_alone(users_cuts, old, new, cause):
    edit(users_cuts, old, new)
    with pytest.raises(BridgeError, match=cause):
        mends.mended(users_cuts, users_cuts.parent, print)
    edit(users_cuts.with_name("Source") / "run_card.inc", "3", "0")
    assert new in mends.mended(users_cuts, users_cuts.parent, print)


@pytest.mark.slow
def test_a_release_that_is_right_is_left_alone(newer, users_cuts):
    names = []
    for source in (newer.folder / "Template/NLO/SubProcesses").glob("*.f"):
        mends.mended(source, users_cuts.parent, names.append)
    assert sorted(names) == ["Last vertex of FxFx", "Unequal lepton beams at NLO"]


def rapidities(file):
    """Give that of the two incoming particles together, for each event."""
    sums = np.array([event.rows[:2, 8:10].sum(axis=0) for event in file.events])
    return np.arctanh(sums[:, 0] / sums[:, 1])


def test_a_scan_with_lhapdf_and_unequal_beams(mg5, lhapdf, tmp_path):
    """The second point surveys again, with a library that LHAPDF keeps in memory."""
    process = NloProcess.write(mg5, tmp_path / "proc", "generate g g > t t~ [LOonly=QCD]")
    run = process.launch(
        "scan",
        before=[f"set lhapdf {lhapdf} --no_save"],
        answers=["set mt scan:[150, 200]"],
        pdlabel="lhapdf",
        lhaid=NUMBER,
        ebeam1=2000,
        reweight_scale=True,
        nevents=1000,
    )
    folders = sorted(process.folder.glob("Events/scan*/"))
    assert run.log.count("MadNIS mends a fault of aMC@NLO. Unequal beams") == 1
    for folder, mass in zip(folders, (150, 200), strict=True):
        file = Run(folder, 0, run.log, run.name).file
        assert {event.rows[2, 10] for event in file.events} == {mass}
        assert Run(folder, 0, run.log).summary["scan_point"] == {"mt": str(mass)}
        assert_sound_momenta(file)
        # Two gluons have the rapidity of the beams on average.
        found = rapidities(file)
        assert abs(found.mean() - math.log(2000 / 6500) / 2) < 4 * found.std() / math.sqrt(1000)
        assert "#  Mended by MadNIS - Unequal beams at NLO\n" in file.header
        assert [text[:13] for text in mend_record.recorded(folder)] == ["Unequal beams"]


@pytest.mark.slow
def test_unequal_lepton_beams_and_the_helicity_of_a_resonance(mg5, tmp_path):
    process = NloProcess.write(mg5, tmp_path / "proc", "generate e+ e- > h d d~ [real=QCD]")
    beams = {"lpp1": 0, "lpp2": 0, "ebeam1": 100, "ebeam2": 400}
    file = process.launch("run", parton_shower="HERWIGPP", nevents=300, **beams).file
    np.testing.assert_allclose(rapidities(file), math.log(100 / 400) / 2, rtol=1e-6)
    rows = np.concatenate([event.rows for event in file.events])
    assert set(rows[rows[:, 1] == 2, 12]) == {9}


@pytest.mark.slow
def test_a_flavour_bias_leaves_the_central_scale_weight_the_events_own(newer, tmp_path):
    process = NloProcess.write(newer, tmp_path / "proc", "generate p p > z [QCD]", only=["P0_uux*"])
    events = process.launch(
        "run", flavour_bias="4, 10", reweight_scale=True, nevents=500
    ).file.events
    sizes = {4 in np.abs(event.rows[:, 0]): abs(event.weight) for event in events}
    assert sizes[False] == pytest.approx(10 * sizes[True], rel=1e-3)
    for event in events:
        central = float(re.search(r"<wgt id='1001'> *(\S+)", event.tags)[1])
        assert central == pytest.approx(event.weight, rel=1e-3)


@pytest.mark.slow
def test_a_custom_function_may_read_the_run_card(newer, tmp_path):
    process = NloProcess.write(newer, tmp_path / "proc", "generate g g > t t~ [LOonly=QCD]")
    card = user_functions(tmp_path)
    edit(
        card["custom_fcts"],
        "      integer istatus",
        "      include 'run.inc'\n      integer istatus",
    )
    edit(card["custom_fcts"], "80d0**2", "(ebeam(1)/50)**2")
    events = process.launch("run", nevents=200, **card).file.events
    assert 130 < min(math.hypot(*event.final[0, :2]) for event in events) < 135
