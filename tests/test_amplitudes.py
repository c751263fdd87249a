"""The translation of ALOHA-like routines, against the same routines as gfortran compiles them."""

import ctypes
import subprocess

import numpy as np
import pytest

from fortran_bridge.amplitudes import Untranslatable
from fortran_bridge.amplitudes.aloha import Kernel, Routines
from fortran_bridge.amplitudes.merging import merged
from fortran_bridge.files import TEMPLATES

HEAD = """\
      SUBROUTINE {name}({arguments})
      IMPLICIT NONE
      COMPLEX*16 CI
      PARAMETER (CI=(0D0,1D0))
      COMPLEX*16 COUP
      COMPLEX*16 S1(*)
      COMPLEX*16 V2(*)
"""
ROUTINES = (
    HEAD.format(name="PART", arguments="S1, V2, COUP, M3, V3")
    + """\
      REAL*8 M3
      REAL*8 OM3
      REAL*8 P(0:3)
      COMPLEX*16 V3(6)
C     A comment, and a statement on two lines.
      OM3 = 0D0
      IF (M3.NE.0D0) OM3=1D0/M3**2
      V3(1) = +S1(1)+V2(1)
      V3(2) = +S1(2)+V2(2)
      P(0) = -DBLE(V3(1))
      P(1) = DIMAG(V3(2))
      IF (ABS(P(0))*0.5D0.GT.ABS(P(1))) P(1)=1D-1
      V3(3) = COUP/(P(0)**2 - M3*(M3 - CI*2D0))*S1(3)*(-CI)
     $ *(V2(3)-P(1)*OM3)
      V3(4) = DCONJG(V2(4))*DSQRT(P(0)*P(0) + 1D0)/3D0
      V3(5) = COUP*0D0
      V3(6) = V2(6)*-P(1) - 1D0/2D0*V2(5)
      END
"""
    + HEAD.format(name="TWICE", arguments="S1, V2, COUP, M3, V3")
    + """\
      REAL*8 M3
      COMPLEX*16 V3(6)
      COMPLEX*16 VTMP(6)
      INTEGER*4 I
      CALL PART(S1,V2,COUP,M3,V3)
      CALL PART(S1,V3,COUP,M3,VTMP)
      DO I = 3, 6
        V3(I) = V3(I) + VTMP(I)
      ENDDO
      END
"""
    + HEAD.format(name="CLOSED", arguments="S1, V2, COUP, VERTEX")
    + """\
      COMPLEX*16 VERTEX
      VERTEX = COUP*CI*S1(3)*(V2(3)*DBLE(V2(1)) - V2(6)*DIMAG(S1(2)) + 2D0*V2(4))
      END
"""
)
LANES = 16


def both(tmp_path, kernel):
    """The library of the Fortran routines, with the kernel on 16 lanes as `vectors`."""
    body = "\n".join(Routines(ROUTINES).translate(kernel))
    (tmp_path / "kernels.h").write_text(
        f"void vectors(V *pool, const int32_t *at) {{{body}}}\n"
        "static const kernel KERNELS[] = {vectors}; static const int32_t COSTS[] = {1};\n"
        "#define STAMP 0"
    )
    (tmp_path / "routines.f").write_text(ROUTINES)
    defined = "-DREAL=double", f"-DBYTES={8 * LANES}", "-DENGINE=wide"
    sources = TEMPLATES / "amplitudes/kernels.c", "routines.f"
    flags = "-w", "-shared", "-fPIC", "-I.", "-ffixed-line-length-132"
    subprocess.run(
        ["gfortran", *flags, *defined, *sources, "-o", "both.so"], cwd=tmp_path, check=True
    )
    return ctypes.CDLL(str(tmp_path / "both.so"))


def at(array):
    return ctypes.c_void_p(array.ctypes.data)


def run(library, inputs, size):
    """Complex inputs of shape (lanes, n) each, and a result of `size` numbers."""
    joined = np.hstack([*inputs, np.zeros((LANES, size))]).view(float).T
    raw = np.zeros(joined.size + LANES)
    pool = raw[-raw.ctypes.data % (8 * LANES) // 8 :][: joined.size].reshape(joined.shape)
    pool[:] = joined
    starts = np.cumsum([0, *(2 * array.shape[1] for array in inputs)])
    offsets = np.int32([starts[-1], *starts[:-1]])
    library.vectors(at(pool), at(offsets))
    return np.ascontiguousarray(pool[starts[-1] :].T).view(complex)


def numbers(*sizes):
    rng = np.random.default_rng(0)
    return [rng.normal(size=(LANES, 2 * size)).view(complex) for size in sizes]


def test_a_wavefunction_with_loops_calls_and_conditions(tmp_path):
    library = both(tmp_path, Kernel("TWICE", (1, 4), (False, False)))
    inputs, theirs = numbers(3, 6, 1, 1), np.zeros((LANES, 6), complex)
    inputs[-1][::3] = 0
    for rows in zip(*inputs, theirs, strict=True):
        library.twice_(*map(at, rows))
    np.testing.assert_allclose(run(library, inputs, 6), theirs, rtol=1e-12, atol=1e-15)


def test_an_amplitude_is_the_dot_product_of_its_current_and_the_open_leg(tmp_path):
    library = both(tmp_path, Kernel("CLOSED", (1, 4), (False,), open_leg=1))
    (scalar, vector, coupling), theirs = numbers(3, 6, 1), np.zeros((LANES, 1), complex)
    vector[:, :2] = -scalar[:, :2]
    for rows in zip(scalar, vector, coupling, theirs, strict=True):
        library.closed_(*map(at, rows))
    current = run(library, [scalar, coupling], 4)
    np.testing.assert_allclose((current * vector[:, 2:]).sum(axis=1), theirs[:, 0], rtol=1e-12)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("COUP*0D0", "MDL_FORM(P(0))", "the function MDL_FORM"),
        ("COUP*0D0", "COUP*(1/2)", "the expression 1 / 2"),
        ("V3(5) = COUP*0D0", "PRINT *, COUP", "the statement PRINT"),
    ],
)
def test_what_is_not_known_is_refused_by_name(old, new, cause):
    with pytest.raises(Untranslatable, match=cause):
        Routines(ROUTINES.replace(old, new)).translate(Kernel("PART", (1, 4), (False, False)))


def test_merged_amplitudes_give_the_same_flows_with_as_many_products_as_the_ranks():
    """Nine currents have only three independent colours, and five legs have two."""
    rng = np.random.default_rng(0)
    of_currents = rng.integers(-3, 4, (3, 9)) / 3
    of_legs = rng.integers(-3, 4, (2, 5)) + 1j * rng.integers(-1, 2, (2, 5))
    colours = np.einsum("abc,ai,bj->ijc", rng.integers(-2, 3, (3, 2, 8)), of_currents, of_legs)
    currents, legs = rng.normal(size=(9, 4)), rng.normal(size=(5, 4))
    amplitudes = list(merged({pair: dict(enumerate(colours[pair])) for pair in np.ndindex(9, 5)}))
    flows = np.zeros(8, complex)
    for summed_currents, summed_legs, colour in amplitudes:
        current = sum(factor * currents[i] for i, factor in summed_currents.items())
        leg = sum(factor * legs[j] for j, factor in summed_legs.items())
        flows[list(colour)] += (current @ leg) * np.array(list(colour.values()))
    assert len(amplitudes) == 3 * 2
    np.testing.assert_allclose(flows, np.einsum("ijc,ik,jk->c", colours, currents, legs))
