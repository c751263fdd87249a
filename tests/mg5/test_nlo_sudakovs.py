"""The tables of FxFx's Sudakov exponents, against a fine integration of MG5's own integrand."""

import ctypes
import shutil
import subprocess

import numpy as np
import pytest

from fortran_bridge.files import TEMPLATES
from fortran_bridge.fortran_text import routines_of

# As LHAPDF's at higher orders, this coupling has a step at the bottom's mass. As MG5 3.7's, it
# has a kink at each of many knots.
BOTTOM = 4.75
KNOTS_PER_LOG = 25
AROUND_GAMMA = f"""
      double precision function alphas(q)
      implicit double precision (a-z)
      t = log(q) * {KNOTS_PER_LOG}
      knot = floor(t)
      left = 1 / (2 + 1.4d0 * knot / {KNOTS_PER_LOG})
      right = 1 / (2 + 1.4d0 * (knot + 1) / {KNOTS_PER_LOG})
      alphas = left + (t - knot) * (right - left)
      if (q .gt. {BOTTOM}d0) alphas = alphas + 1d-3
      end

      double precision function get_mass_from_id(code)
      integer code
      get_mass_from_id = merge(173d0, {BOTTOM}d0, code .eq. 6)
      end

      subroutine integrand(n, q, upper, kind, mass, mode, values)
      implicit none
      include 'cuts.inc'
      integer n, kind, mode, k, numbers(2)
      double precision q(n), upper, mass, values(n), gamma, scales(2)
      external gamma
      common /to_sud_exp/ scales, numbers
      maxjetflavor = 4
      scales = [upper, mass]
      numbers = [kind, mode]
      values = [(gamma(q(k)), k = 1, n)]
      end
"""


def build(mg5, folder, edit=lambda gamma: gamma):
    template = mg5.folder / "Template/NLO"
    routines = routines_of((template / "SubProcesses/cluster.f").read_text())
    (gamma,) = (routine for routine in routines if "function Gamma(" in routine)
    (folder / "gamma.f").write_text(edit(gamma) + AROUND_GAMMA)
    shutil.copy(template / "SubProcesses/cuts.inc", folder)
    sources = "gamma.f", template / "Source/dgauss.f", TEMPLATES / "amcatnlo/sudakovs.f90"
    flags = "-shared", "-fPIC", "-w", "-ffixed-line-length-132", "-o", "tables.so"
    subprocess.run(["gfortran", *sources, *flags], cwd=folder, check=True)
    return ctypes.CDLL(str(folder / "tables.so"))


@pytest.fixture(scope="module")
def library(mg5, tmp_path_factory):
    return build(mg5, tmp_path_factory.mktemp("sudakovs"))


def call(function, *arguments):
    arrays = [np.asarray(x, np.int32 if isinstance(x, int) else None) for x in arguments]
    function(*(array.ctypes for array in arrays))


def integrated(library, lower, upper, *emitter):
    """By Gauss's rule between all kinks and steps."""
    knots = np.append(np.arange(12 * KNOTS_PER_LOG) / KNOTS_PER_LOG, np.log(BOTTOM))
    ends = np.unique(np.append(knots, [-9, 99]).clip(np.log(lower), np.log(upper)))
    nodes, weights = np.polynomial.legendre.leggauss(6)
    halves = np.diff(ends)[:, None] / 2
    q = np.exp(ends[:-1, None] + halves * (1 + nodes))
    values = np.empty(q.shape)
    call(library.integrand_, q.size, q, upper, *emitter, values)
    return (values * q * halves * weights).sum()


def looked_up(library, lower, upper, *emitter):
    exponent, found = np.zeros(1), np.zeros(1, np.int32)
    call(library.mn_look_up_sudakov_, lower, upper, *emitter, exponent, found)
    return exponent[0] if found[0] else None


@pytest.mark.parametrize("mode", [1, 2])
@pytest.mark.parametrize(("kind", "mass"), [(1, 0.0), (2, BOTTOM), (2, 173.0), (3, 0.0), (5, 9e2)])
def test_an_exponent_is_the_integral(library, kind, mass, mode):
    for scales in np.sort(np.exp(np.random.default_rng(1).uniform(0, np.log(2e4), (40, 2)))):
        exact = integrated(library, *scales, kind, mass, mode)
        assert looked_up(library, *scales, kind, mass, mode) == pytest.approx(exact, abs=2e-8)


def test_other_scales_are_left_to_mg5(library):
    assert looked_up(library, 0.7, 90.0, 1, 0.0, 2) is None
    assert looked_up(library, 10.0, 2e5, 1, 0.0, 2) is None


def test_an_integrand_of_another_form_is_left_to_mg5(mg5, tmp_path):
    library = build(mg5, tmp_path, lambda gamma: gamma.replace("log(Q1/q0)", "log(Q1/q0)**2"))
    integrated(library, 10.0, 90.0, 1, 0.0, 2)
    assert looked_up(library, 10.0, 90.0, 1, 0.0, 2) is None
