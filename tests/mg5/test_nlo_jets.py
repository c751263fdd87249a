"""Our jet clustering against the FastJet that comes with MG5."""

import ctypes
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from fortran_bridge.amcatnlo.jets import OURS, with_our_jets
from fortran_bridge.amcatnlo.makefile import Makefile
from fortran_bridge.files import TEMPLATES

WRAPPER = "fastjetfortran_madfks_core"


@pytest.fixture(scope="module")
def sources(mg5):
    return mg5.folder / "Template/NLO/SubProcesses"


@pytest.fixture(scope="module")
def libraries(sources, tmp_path_factory):
    folder = tmp_path_factory.mktemp("jets")
    commands = {
        "ours.so": ["gfortran", "-O2", "-fcheck=all", TEMPLATES / "amcatnlo" / OURS],
        "stock.so": ["g++", "-w", sources / f"{WRAPPER}.cc", sources / "fjcore.cc"],
    }
    for name, command in commands.items():
        subprocess.run([*command, "-shared", "-fPIC", "-o", name], cwd=folder, check=True)
    return [ctypes.CDLL(str(folder / name)) for name in commands]


def all_answers(library, partons, radius, least_pt, most_eta, power):
    """The jets' momenta, the merging scales, and who is in which jet."""

    def call(name, *arguments):
        function = getattr(library, f"{name}_")
        function.restype = ctypes.c_double
        arrays = [np.asarray(x, np.int32 if isinstance(x, int) else None) for x in arguments]
        return function(*(array.ctypes for array in arrays))

    n = len(partons)
    momenta = np.zeros((n, 4))
    count, members = np.zeros((2, 1), np.int32)
    jet_of, inside = np.zeros((2, n), np.int32)
    cuts = radius, least_pt, most_eta
    call("amcatnlo_fastjetppgenkt_etamax", partons, n, *cuts, power, momenta, count, jet_of)
    lists = [jet_of.tolist()]
    for jet in range(1, count[0] + 1):
        call("fastjetconstituents", jet, inside, members)
        lists.append(inside[: members[0]].tolist())
    names = "amcatnlo_fastjetdmerge", "amcatnlo_fastjetdmergemax"
    return momenta, [call(name, k) for name in names for k in range(n + 2)], lists


def some_partons(rng):
    """As aMC@NLO has them: also back to back, collinear, along a beam, or without energy."""
    n = rng.integers(7)
    p = rng.normal(0, 20, (n, 3)) * [1, 1, 3]
    if n > 1:
        p[1] = [p[1], -p[0], p[0] / 4, p[1] * [0, 0, 1], 0 * p[1]][rng.integers(5)]
    mass = rng.choice([0, 0, 4.7], n) * p[:, 0].astype(bool)
    return np.column_stack([np.sqrt((p**2).sum(axis=1) + mass**2), p])


@pytest.mark.parametrize("power", [1.0, 0.0, -1.0, 0.5])
def test_the_jets_are_fastjets(libraries, power):
    rng = np.random.default_rng(1)
    merged = 0
    for _ in range(600):
        partons = some_partons(rng)
        cuts = rng.choice([0.4, 1.0, 2.5]), rng.choice([0.0, 15.0]), rng.choice([-1.0, 1.5])
        ours, stock = (all_answers(library, partons, *cuts, power) for library in libraries)
        assert ours[2] == stock[2]
        np.testing.assert_array_equal(ours[0], stock[0])
        np.testing.assert_allclose(ours[1], stock[1], rtol=1e-12, atol=1e-20)
        merged += any(len(members) > 2 for members in ours[2][1:])
    assert merged > 30


@pytest.fixture
def make(sources, tmp_path):
    directory = tmp_path / "SubProcesses/P0"
    directory.mkdir(parents=True)
    for name in f"{WRAPPER}.cc", "fjcore.cc", "recluster.cc", "cuts.f":
        (directory / name).write_bytes((sources / name).read_bytes())
    objects = [f"{WRAPPER}.o", "fjcore.o", "recluster.o", "cuts.o"]
    return Makefile(directory, [], [], [], [], [], *[objects] * 4)


def test_fastjet_is_not_compiled(make):
    ours = with_our_jets(make)
    assert ours.integrand == ours.poles == ours.limits == [OURS, "recluster.o", "cuts.o"]


def test_fastjet_stays_where_the_user_may_call_more_of_it(make):
    full = replace(make, integrand=["fastjetfortran_madfks_full.o", "cuts.o"])
    assert with_our_jets(full) == full
    (make.directory / "recluster.cc").write_text('#include "fjcore.hh"\n')
    assert "fjcore.o" in with_our_jets(make).integrand
    with (make.directory / f"{WRAPPER}.cc").open("a") as file:
        file.write('extern "C" void own_jets_() {}\n')
    assert with_our_jets(make) == make
