"""A sum over helicities at NLO gives the same digits when its terms share their wavefunctions."""

import subprocess

import pytest

from fortran_bridge.amcatnlo.recycling import recycled
from fortran_bridge.errors import BridgeError
from fortran_bridge.files import TEMPLATES

# It prints two sums and two single terms, each at other momenta, and how many lines it has joined.
PROGRAM = """\
      PROGRAM TOY
      REAL*8 P(0:3,{legs}),T,SUM
      INTEGER NHEL({legs}),NCOMB,JOINED
      PARAMETER (NCOMB=3**{legs})
      COMMON /COUNTS/ JOINED
      JOINED=0
      DO K=1,2
      P=RESHAPE((/(SIN(1D0*K*I),I=1,4*{legs})/),SHAPE(P))
      SUM=0
      DO IHEL=1,NCOMB
        NHEL=(/(MOD(IHEL/3**I,3)-1,I=0,{legs}-1)/)
        CALL MATRIX_1(P,NHEL,T)
        SUM=SUM+T
      ENDDO
      CALL MATRIX_1(2*P,NHEL,T)
      PRINT *,SUM,T
      END DO
      PRINT *,JOINED
      END

      SUBROUTINE MATRIX_1(P,NHEL,RES)
      IMPLICIT NONE
      INTEGER NWAVEFUNCS,NHEL({legs})
      PARAMETER (NWAVEFUNCS=5)
      REAL*8 P(0:3,{legs}),RES
      COMPLEX*16 AMP(2), W(2
     $ ,NWAVEFUNCS)
      CALL LEG(P(0,1),NHEL(1),W(1,1))
      CALL LEG(P(0,2),NHEL(2),W(1,2))
      CALL LEG(P(0,3),NHEL({legs}),W(1,3))
      CALL LEG(P(0,3),0,W(1,4))
      CALL JOIN(W(1,1),W(1,4),W(1
     $ ,5))
      CALL JOIN
     $ (W(1,5),W(1,3),W(1,4))
      CALL AMPLITUDE(W(1,4),W(1,2),AMP(1))
      CALL JOIN(W(1,2),W(1,3),W(1,4))
      CALL AMPLITUDE(W(1,5),W(1,4),AMP(2))
      RES=ABS(AMP(1)+AMP(2))
      END

      SUBROUTINE LEG(P,NHEL,W)
      REAL*8 P(0:3)
      COMPLEX*16 W(2)
      W=DCMPLX(P(0:1),P(2:3)+NHEL)
      END

      SUBROUTINE JOIN(A,B,W)
      COMPLEX*16 A(2),B(2),W(2)
      COMMON /COUNTS/ JOINED
      JOINED=JOINED+1
      W=A*B+A(2:1:-1)
      END

      SUBROUTINE AMPLITUDE(A,B,AMP)
      COMPLEX*16 A(2),B(2),AMP
      AMP=SUM(A*B)
      END
"""


def run(text, folder):
    """The results as they are printed, and the count."""
    (folder / "toy.f").write_text(text)
    sources = TEMPLATES / "amcatnlo/waves.f90", "toy.f"
    subprocess.run(["gfortran", "-fcheck=bounds", *sources, "-o", "toy"], cwd=folder, check=True)
    *results, count = subprocess.check_output([folder / "toy"], text=True).split()
    return results, int(count)


# 7 legs have more terms than the table keeps.
@pytest.mark.parametrize(("legs", "most"), [(3, 2 * (3 + 9 + 9 + 3)), (7, 300)])
def test_the_same_digits_from_fewer_calls(tmp_path, legs, most):
    text = PROGRAM.format(legs=legs)
    expected, every_call = run(text, tmp_path)
    found, calls = run(recycled("toy.f", text), tmp_path)
    assert len(set(expected)) == 4
    assert found == expected
    assert calls <= most < every_call


def test_another_use_of_a_wavefunction_is_refused():
    text = PROGRAM.format(legs=3).replace("RES=ABS(AMP(1)", "RES=ABS(W(1,4)")
    with pytest.raises(BridgeError, match=r"toy\.f has an unknown layout"):
        recycled("toy.f", text)
