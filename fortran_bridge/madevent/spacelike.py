"""MadEvent sets the widths of t-channel propagators to zero, and MG5's standalone code does not.

One table serves both. In our copy of a matrix element, each such width is there again, times a
factor that is 0 for events, and 1 for reweighting and `MatrixElements`.
"""

from __future__ import annotations

import re
from collections import defaultdict

from ..amplitudes import SPACELIKE, SPACELIKE_DECLARATIONS
from ..fortran_text import fixed_form

# Between two words, where a statement may also go on in the next line.
_GAP = r"[\s$]*"
_MASS_AND_WIDTH = re.compile(
    rf"ABS\({_GAP}(\w+){_GAP}\),{_GAP}ABS\({_GAP}(\w+){_GAP}\*{_GAP}SMALL_"
)
_NEW_LINE = "\n     $"


def _widths_by_mass(matrix: str) -> dict[str, set[str]]:
    widths = defaultdict(set)
    for width, mass in _MASS_AND_WIDTH.findall(matrix):
        if "ZERO" not in (width, mass):
            widths[mass].add(width)
    return widths


def _zeroed(mass: str) -> str:
    """Make the pattern of the arguments of a propagator whose width MadEvent has set to zero."""
    return rf"{mass}(?<!\w{mass}){_GAP},{_GAP}ZERO{_GAP},(?={_GAP}W\()"


def lost_widths(matrix: str) -> list[str]:
    """Name the widths that cannot be put back, as the text gives only their common mass."""
    shared = {mass: names for mass, names in _widths_by_mass(matrix).items() if len(names) > 1}
    return sorted(name for m in shared if re.search(_zeroed(m), matrix) for name in shared[m])


def with_spacelike_widths(matrix: str) -> str:
    """Put the widths back, except where particles of one mass have unlike widths.

    >>> text = '''      SAVE FK_WZ
    ...       FK_WZ = SIGN(MAX(ABS(WZ), ABS(MZ*SMALL_WIDTH_TREATMENT)), WZ)
    ...       CALL FFV2_3(W(1,1),W(1,5),GC_5,MZ, ZERO,W(1,7))'''
    >>> with_spacelike_widths(text).split()[-3:]
    ['FFV2_3(W(1,1),W(1,5),GC_5,MZ,', '$MN_SPACELIKE*WZ', '$,W(1,7))']
    """
    text = matrix
    for mass, (width, *others) in _widths_by_mass(matrix).items():
        if not others:
            text = re.sub(_zeroed(mass), f"{mass},{_NEW_LINE}{SPACELIKE}*{width}{_NEW_LINE},", text)
    if text == matrix:
        return matrix
    declarations = fixed_form(SPACELIKE_DECLARATIONS)
    return re.sub(r"(?m)^ +SAVE FK_", rf"{declarations}\g<0>", text, count=1)
