"""What a point costs, in microseconds of our reference core. It is counted from the source."""

from __future__ import annotations

import math
import re
from pathlib import Path

from ..files import read
from ..fortran_text import parameter
from ..runtime.work import HELAS_CALL, reduction_work
from .library import Integrand, Terms
from .mends import is_fxfx
from .pairs import Pairs

# What surrounds the matrix elements of one FKS pair takes this times particles².
_PAIR_WORK = 0.35
# For the Born it takes so many times as long with FxFx. The pairs share that clustering.
_FXFX_SLOWDOWN = 2.2
# With their colour links, the Borns of one fold cost so many.
_BORNS_PER_FOLD = 3
# A virtual correction's loops have a lower rank than a loop-induced process's, and cost this share.
_LOWER_RANK = 0.4


def point_work(directory: Path, integrand: Integrand) -> float:
    born = _matrix_work(directory / "born.f")
    pair = _PAIR_WORK * parameter(read(directory / "nexternal.inc"), "NEXTERNAL") ** 2
    around = pair * (_FXFX_SLOWDOWN if is_fxfx(directory.parents[1]) else 1)
    if integrand.terms is Terms.BORN:
        return around + 2 * born
    if integrand.terms is Terms.VIRTUAL:
        return around + 2 * born + _LOWER_RANK * reduction_work(directory.glob("V*"))
    chosen = re.findall(r"CALL SMATRIX(\d+)", read(directory / "real_me_chooser.f"))
    reals = sum(_matrix_work(directory / f"matrix_{number}.f") for number in chosen)
    pairs = Pairs.of(directory)
    emission = (len(pairs.emitters) * pair + reals) / sum(pairs.is_soft)
    return around + 2 * born + math.prod(integrand.folds) * (emission + _BORNS_PER_FOLD * born)


def _matrix_work(source: Path) -> float:
    """Count one call. Each massless fermion line halves the helicities, or else parity does."""
    text = read(source)
    calls = len(re.findall(r"CALL \w+\((?:W|P)\(", text))
    helicities = int(re.findall(r"NCOMB= *(\d+)", text)[0])
    massless = len(re.findall(r"CALL [IO]XXXXX\(P\(0,\d+\),ZERO", text))
    return HELAS_CALL * calls * helicities / 2.0 ** max(massless // 2, 1)
