"""The Born's channels at NLO, and how they follow the cuts."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from fortran_bridge.amcatnlo import born_channels, calibration
from fortran_bridge.amcatnlo.library import StreamLibrary, Terms
from fortran_bridge.collider import BEYOND_CUTS, spec
from fortran_bridge.collider.facts import Facts, Line, PairCuts, Particle

from .nlo import NloProcess, edit, mg5_for_nlo

pytestmark = pytest.mark.xdist_group("nlo_channels")
# The columns of a record of Drell-Yan with its Jacobian, and with MadFKS's x1 and x2.
VOLUME, EMISSION = 5, slice(12, 14)
Z, PHOTON, T_CHANNEL = Line(3, 4, 91.19, 2.44, 0), Line(3, 4, 0, 0, 0), Line(1, 3, 0, 0, 0)


def two_particles(codes, lines, mass=0.0, least_pt=(0.0, 0.0), least_mass=0.0):
    particles = {
        k: Particle(mass, pt, np.inf, np.inf, code == 21, code == 21, (code,))
        for k, code, pt in zip((3, 4), codes, least_pt, strict=True)
    }
    pairs = {frozenset((3, 4)): PairCuts(least_mass, np.inf, 0)}
    return Facts(13000, 0, 0, 10, particles, pairs).with_diagrams([[line] for line in lines])


def leptons(**cuts):
    return two_particles((11, -11), [Z, PHOTON], **cuts)


def tops(**cuts):
    return two_particles((6, -6), [PHOTON, T_CHANNEL], 173.0, **cuts)


def ranges(facts, plan=born_channels.across_cuts):
    """For each group, the bounds of the mass or the pT that it draws first."""
    collider = plan(facts, ["a sector"])
    return [
        ("mass", *entry.composites[0][4:6]) if entry.composites else ("pT", *entry.objects[0][2:4])
        for entry in spec.read(collider.spec, collider.version)
    ]


@pytest.mark.parametrize("facts", [leptons(least_mass=3000), tops(least_mass=3000)])
def test_a_cut_on_the_mass_is_a_face_of_the_cube(facts):
    assert ranges(facts) == ranges(facts, born_channels.within_cuts) == [("mass", 3000, 13000)]


def test_a_cut_on_pt_divides_the_born_only_with_emissions():
    facts = tops(least_pt=(1000, 1000))
    assert ranges(facts) == [("pT", 1000, 6500), ("pT", 0, 1000)]
    assert ranges(facts, born_channels.within_cuts) == [("pT", 1000, 6500)]
    assert born_channels.across_cuts(facts, ["one", "two"]).within_cuts == 2


def test_a_resonance_below_the_cut_on_pt_has_its_channel():
    facts = leptons(least_pt=(200, 200), least_mass=30)
    assert ranges(facts) == [("pT", 200, 6500), ("pT", 0, 200), ("mass", 30, 400)]


def test_a_hard_jet_is_followed_far_below_its_cut():
    soft, hard = (two_particles((23, 21), [T_CHANNEL], least_pt=(0, cut)) for cut in (10, 400))
    assert ranges(soft) == [("pT", 10, 6500), ("pT", 0, 10)]
    assert ranges(hard) == [("pT", 400, 6500), ("pT", 300, 400), ("pT", 0, 300)]


def test_without_cuts_nothing_is_divided():
    assert ranges(tops()) == [("pT", 0, 6500)]
    assert ranges(leptons(least_mass=30)) == [("mass", 30, 13000)]


def test_which_emissions_cannot_cross_a_cut():
    photon_and_jet = two_particles((22, 21), [T_CHANNEL], least_pt=(300, 10))
    assert [k for k in (1, 2, 3, 4) if born_channels.cannot_cross(photon_and_jet, k)] == [4]
    hard_jet = replace(photon_and_jet.particles[4], least_pt=500)
    assert not born_channels.cannot_cross(
        replace(photon_and_jet, particles=photon_and_jet.particles | {4: hard_jet}), 4
    )


@pytest.fixture(scope="module")
def drell_yan(tmp_path_factory):
    mg5 = mg5_for_nlo(tmp_path_factory.mktemp("mg5"))
    folder = tmp_path_factory.mktemp("nlo") / "proc"
    return NloProcess.write(mg5, folder, "generate p p > e+ e- [real=QCD]", only=["P0_uux*"])


@pytest.fixture(scope="module")
def hard_leptons(drell_yan):
    """Give the folder of Drell-Yan with a lepton's pT above 100 GeV."""
    return functools.cache(lambda: drell_yan.compile(ptl=100)[0])


def flat_points(library, n, seed=1):
    rng = np.random.default_rng(seed)
    unit = rng.random((n, library.dims))
    channel = np.sort(rng.integers(len(library.groups), size=n))
    return unit, channel, library(unit, channel, rng.integers(2**63, size=n))


def born_masses(points):
    return 2 * np.sqrt(points.momenta[points.value != 0, :2, 0].prod(axis=1))


def test_a_point_is_found_again_where_it_was_drawn(hard_leptons):
    with StreamLibrary(hard_leptons(), channels="collider") as library:
        assert sum(BEYOND_CUTS in words for words in library.collider.groups) == 4
        unit, channel, points = flat_points(library, 6000)
        rows = points.value != 0
        found, factor = library.locate(points.record[rows], channel[rows])
    assert set(channel[rows]) == set(channel)
    np.testing.assert_allclose(found[:, -3:], unit[rows, -3:], atol=1e-7)
    np.testing.assert_allclose(factor, points.record[rows, VOLUME], rtol=1e-6)


def test_the_emissions_jacobian_is_that_of_its_map(hard_leptons):
    """At one Born point of each channel, against finite differences and the Born's own volume."""
    step = 1e-6
    emissions = np.random.default_rng(1).uniform(0.01, 0.99, (20, 1, 2)) + step * np.eye(3, 2, -1)
    emissions = np.concatenate([emissions.reshape(-1, 2), [[0, 0], [1, 1]]])
    unit = np.full((len(emissions), 7), 0.45)
    unit[:, -3:-1] = emissions
    with StreamLibrary(hard_leptons(), channels="collider") as library:
        channels = range(len(library.groups))
        records = [library(unit, channel, seed=1).record for channel in channels]
        # With folds, the emission has MadFKS's own variables.
        plain = calibration.plain_integrand(library, Terms.SUBTRACTED, {1: 1, 2: 1})
        edges = np.tile([0.0, 1.0], (3, 1))
        library.use_integrand(replace(plain, folds=(2, 1, 1), fold_edges=edges).numbers())
        borns = [library(unit[:1], channel, seed=1).record[0, VOLUME] for channel in channels]
    for record, born in zip(records, borns, strict=True):
        x = record[:-2, EMISSION].reshape(-1, 3, 2)
        jacobian = np.linalg.det((x[:, 1:] - x[:, :1]) / step)
        assert np.ptp(jacobian) > 1
        np.testing.assert_allclose(record[:-2:3, VOLUME], born * jacobian, rtol=1e-4)
        np.testing.assert_allclose(record[-2:, EMISSION], [[0, 0], [1, 1]], atol=1e-9)


def test_a_hard_emission_brings_the_peak_past_the_cuts(hard_leptons):
    """No such point has a counterevent, and MadFKS keeps it only by a flag that a check sets."""
    with StreamLibrary(hard_leptons(), channels="collider") as library:
        points = flat_points(library, 6000)[2]
    assert (born_masses(points) < 100).sum() > 30


def test_cuts_that_the_users_file_does_not_keep_are_no_bounds(drell_yan):
    cuts = drell_yan.folder / "SubProcesses/cuts.f"
    edit(cuts, ".lt.mll_sf**2", ".lt.mll_sf**2/4")
    with StreamLibrary(*drell_yan.compile(mll_sf=400), channels="collider") as library:
        assert library.loosened == ["least mass 400"]
        points = flat_points(library, 4000)[2]
    assert 200 < born_masses(points).min() < 250
