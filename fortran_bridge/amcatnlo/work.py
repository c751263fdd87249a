"""What a point costs, in microseconds of our reference core. It is counted from the source."""

from __future__ import annotations

import math
import re
from pathlib import Path

from madnis_core.planning import tuning

from ..files import read
from .library import Part, Stream
from .mends import is_fxfx
from .pairs import Pairs


def point_work(directory: Path, stream: Stream, pairs: Pairs) -> float:
    born = _matrix_work(directory / "born.f")
    particles = int(re.findall(r"NEXTERNAL=(\d+)", read(directory / "nexternal.inc").upper())[0])
    around = tuning.PAIR_WORK * particles**2
    if is_fxfx(directory.parents[1]):
        around *= tuning.FXFX_SLOWDOWN
    if stream.part is Part.BORN:
        return around + 2 * born
    if stream.part is Part.VIRTUAL:
        return around + 2 * born + _loop_work(directory)
    chosen = re.findall(r"CALL SMATRIX(\d+)", read(directory / "real_me_chooser.f"))
    reals = sum(_matrix_work(directory / f"matrix_{number}.f") for number in chosen)
    emission = (len(pairs.emitters) * around + reals) / sum(pairs.is_soft)
    return around + 2 * born + math.prod(stream.folds) * (emission + tuning.BORNS_PER_FOLD * born)


def _matrix_work(source: Path) -> float:
    """Each fermion line leaves half of the helicities, or the parity of QCD does."""
    text = read(source)
    calls = len(re.findall(r"CALL \w+\((?:W|P)\(", text))
    helicities = int(re.findall(r"NCOMB= *(\d+)", text)[0])
    massless = len(re.findall(r"CALL [IO]XXXXX\(P\(0,\d+\),ZERO", text))
    return tuning.HELAS_CALL_WORK * calls * helicities / 2.0 ** max(massless // 2, 1)


def _loop_work(directory: Path) -> float:
    """For one helicity."""
    files = directory.glob("V*/loop_CT_calls_*.f")
    sizes = [size for file in files for size in re.findall(r"CALL \w*LOOP_(\d+)\(", read(file))]
    largest = max(tuning.REDUCTION_WORK)
    reductions = sum(tuning.REDUCTION_WORK[min(int(size), largest)] for size in sizes)
    return tuning.VIRTUAL_OVER_LOOP_INDUCED * reductions
