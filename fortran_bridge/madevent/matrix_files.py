"""Which of a subprocess's matrix files a user has edited, as far as their texts can tell.

MG5 writes `matrix1_orig.f` and `template_matrix1.f`. To recycle helicities, it fills the template
with the calls and sums of the former, and runs the result, `matrix1_optim.f`. Our tables come from
`matrix1_orig.f`, so they serve only while the other two say the same.
"""

from __future__ import annotations

import re
from collections import Counter
from pathlib import Path

from ..amplitudes.fortran import Untranslatable
from ..amplitudes.matrix import Matrix
from ..files import read
from ..fortran_text import statements

# What MG5 writes into a template, and not always into the plain file.
_OF_TEMPLATES = re.compile(
    r"""(INTEGER|REAL|COMPLEX|DOUBLE|LOGICAL|COMMON|SUBROUTINE)[^=]*
    | .*\$\{\w+\}.* | PARAMETER\((NCOMB|NWAVEFUNCS)=.*
    | CALLMATRIX\d+\(.* | T=TS\(I\) | TS\(:\)=0D0 | IF\(ANS\.NE\.0D0\)THEN | IHEL=NHEL\(0,I\)
    | DOJJ=1,NINCOMING | ENDDO | ENDIF | ELSEIF\(POL\(JJ\)\.NE\.1D0\)THEN
    | IF\(POL\(JJ\)\.NE\.1D0\.AND\.NHEL\(JJ,I\)\.EQ\.INT\(SIGN\(1D0,POL\(JJ\)\)\)\)THEN
    | T=T\*(ABS\(POL\(JJ\)\)|\(2D0-ABS\(POL\(JJ\)\)\))(\*NB_SPIN_STATE_IN\(JJ\)/2D0)?
    | AMP\(:,:\)=\(0D0,0D0\) | DOK=1,NCOMB | TS\(K\)=0\.D0 | TS\(K\)=TS\(K\)/DENOM | I=1
    | TS\(K\)=TS\(K\)\+(ZTEMP\*DCONJG\(JAMP\(I,N\)\)|REAL\(ZTEMP\*DCONJG\(JAMP\(I,N\)\)\))""",
    re.VERBOSE,
)
# A template that lacks one of these, where the plain file has it, gives another result.
_ESSENTIAL = re.compile(
    r"ANS=ANS/DBLE\(IDEN\)|ANS=ANS\+DABS\(T\)|ANS=DSIGN\(ANS,TS\(I\)\)|IF\(CHOSEN_SO_CONFIGS.*"
)
# What the recycler writes in a form of its own.
_OF_THE_RECYCLER = re.compile(r"CALL\w+\((?:[PW]\(|\d+,\(/).*|DATA\(NHEL\(.*")


def template_of(plain: Path) -> Path:
    return plain.with_name(f"template_{plain.name.replace('_orig', '')}")


def template_edit(plain: Path) -> str | None:
    """Return a statement in which the template of `plain` differs from it, if there is one."""
    in_plain = Counter(statements(read(plain)))
    in_template = Counter(statements(read(template_of(plain))))
    added = [line for line in in_template - in_plain if not _OF_TEMPLATES.fullmatch(line)]
    removed = [line for line in in_plain - in_template if _ESSENTIAL.fullmatch(line)]
    return next(iter(added + removed), None)


def recycled_edit(plain: Path) -> tuple[Path, str] | None:
    """Return the file that a stock launch has made from `plain`, if it was edited, and the edit.

    Stock goes on with that file for as long as the same helicities contribute.
    """
    recycled = plain.with_name(plain.name.replace("_orig", "_optim"))
    sources = plain, template_of(plain)
    if not recycled.exists() or any(s.stat().st_mtime > recycled.stat().st_mtime for s in sources):
        return None
    known = {line for source in sources for line in statements(read(source))}
    for line in statements(read(recycled)):
        is_known = line in known or line.replace("AMP(K,", "AMP(") in known
        if not (is_known or _OF_TEMPLATES.fullmatch(line) or _OF_THE_RECYCLER.fullmatch(line)):
            return recycled, line
    return None


def survives_recycling(plain: Path, suffix: str) -> bool:
    """Tell whether the function for one helicity has nothing that the recycler would drop."""
    try:
        Matrix.read(read(plain), suffix)
    except Untranslatable:
        return False
    return True
