"""A Born point gets the shower's masses, and keeps its total momentum."""

import ctypes
import subprocess

import numpy as np
import pytest

from fortran_bridge.files import TEMPLATES

W, QUARK = 80.0, 0.33


@pytest.fixture(scope="module")
def put_on_shells(tmp_path_factory):
    library = tmp_path_factory.mktemp("shells") / "shells.so"
    source = TEMPLATES / "amcatnlo/shells.f90"
    subprocess.run(["gfortran", "-shared", "-fPIC", source, "-o", library], check=True)
    routine = ctypes.CDLL(str(library)).mn_put_on_shells_

    def call(momenta, masses):
        """The third and fourth particle are the daughters of the only s-channel."""
        p = momenta.copy()
        arrays = np.int32([5]), p, np.array(masses), np.int32([1]), np.int32([3, 4])
        routine(*(array.ctypes for array in arrays))
        return p

    return call


def w_with_jet(energy):
    """Return the massless momenta of q g > l nu q, with a W on its peak."""
    jet = (energy**2 - W**2) / (2 * energy)
    half = (energy - jet) / 2
    beams = [[energy / 2, 0, 0, energy / 2], [energy / 2, 0, 0, -energy / 2]]
    leptons = [[half, -jet / 2, W / 2, 0], [half, -jet / 2, -W / 2, 0]]
    return np.array([*beams, *leptons, [jet, jet, 0, 0]])


def mass(p):
    return np.sqrt(abs(p[0] ** 2 - p[1:] @ p[1:]))


@pytest.mark.parametrize("spare", [20, 0.4, 0.27, 0.01])
def test_the_resonance_keeps_its_mass_wherever_there_is_room(put_on_shells, spare):
    p = put_on_shells(w_with_jet(W + spare), [0, 0, 0, 0, QUARK])
    assert p[2:].sum(axis=0) == pytest.approx([W + spare, 0, 0, 0], abs=1e-10)
    assert [mass(row) for row in p[2:]] == pytest.approx([0, 0, QUARK], abs=1e-5)
    assert mass(p[2] + p[3]) == pytest.approx(W, abs=1e-10 if spare > QUARK else QUARK)


def test_a_point_without_room_for_the_masses_stays_as_it_is(put_on_shells):
    before = w_with_jet(W + 1)
    assert (put_on_shells(before, [0, 0, 30, 30, 30.0]) == before).all()
