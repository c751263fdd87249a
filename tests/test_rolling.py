"""Rolled Fortran does what the plain text does. The compiler is the judge."""

import subprocess

import numpy as np

from fortran_bridge.files import TEMPLATES
from fortran_bridge.madevent import rolling


def printed(folder, *parts):
    """The output of a fixed-form program, whose parts are joined."""
    (folder / "main.f").write_text("".join(parts) + "      END\n")
    sources = ["main.f", TEMPLATES / "madevent/unrolling.f90"]
    subprocess.run(["gfortran", "-std=legacy", "-fcheck=bounds", *sources], cwd=folder, check=True)
    return subprocess.check_output([folder / "a.out"])


def fixed(*statements):
    return "".join(f"      {statement}\n" for statement in statements)


def test_rolled_sums_keep_their_order_and_their_bits(tmp_path):
    rng = np.random.default_rng(0)
    head = fixed(
        "COMPLEX*16 AMP(5000),TMP_JAMP(300),JAMP(40,1)",
        "AMP=[(DCMPLX(SIN(1D0*I),COS(3D0*I)),I=1,5000)]",
        "TMP_JAMP=1",
    )
    sums = [
        f"TMP_JAMP({k}) = TMP_JAMP({rng.integers(1, 301)}) {sign} AMP({rng.integers(1, 5001)})"
        for k, sign in enumerate(rng.choice(["+", "-"], 300), 1)
    ]
    flows = [
        f"JAMP({k},1) = (-1.0D+00)*AMP({k})+((0.0D+00,5.0D-01))\n"
        f"     $ *TMP_JAMP({rng.integers(1, 301)})-TMP_JAMP({k})"
        for k in range(1, 41)
    ]
    body, tail = fixed(*sums) + "C     A comment\n" + fixed(*flows), fixed("PRINT '(Z16)',JAMP")
    assert "TMP_JAMP(300)" not in rolling.rolled(body)
    assert printed(tmp_path, head, rolling.rolled(body), tail) == printed(
        tmp_path, head, body, tail
    )


def test_rolled_data_fills_the_same_arrays(tmp_path):
    rng, rows = np.random.default_rng(0), range(1, 201)
    head = fixed(
        "PARAMETER (N=3)",
        "INTEGER I,CODE(-2:-1,200),PAIR(2,N,200),ORDER(N,200),LONE",
        "LOGICAL FLOW(4,200)",
        "COMMON/ALL/CODE,PAIR,ORDER,LONE,FLOW",
    )

    def some(values, n):
        return ",".join(map(str, rng.choice(values, n)))

    body = "C     Diagram 1\n" + fixed(
        "DATA LONE/7/",
        *(f"DATA CODE(-2,{k})/{some([-9900012, 0, 21, 2000006], 1)}/" for k in rows),
        *(f"DATA (PAIR(2,I,{k}),I=2, 3)/ {some(range(-5, 505), 2)}/" for k in rows),
        *(f"DATA (ORDER(I,{k}),I=1,N)/{some([1, 2, 3], 3)}/" for k in rows),
        *(f"DATA(FLOW(I,{k}),I=1,4)\n     $ /{some(['.TRUE.', '.FALSE.'], 4)}/" for k in rows),
    )
    tail = fixed("PRINT *,CODE,PAIR,ORDER,LONE,FLOW")
    ours = rolling.rolled_data(body)
    assert ours.count("DATA") == 5
    assert printed(tmp_path, head, ours, tail) == printed(tmp_path, head, body, tail)
