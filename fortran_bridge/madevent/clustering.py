"""A faster copy of MadEvent's `cluster.f`, with the same results. Internal.

FINDMT runs through the last index of two large arrays, and misses the cache at each step. Our copy
reads their transposes, which `channels.f90` keeps. With many diagrams, that saves a fifth.
It also copies and intersects its lists of diagrams with a branch for each, which we avoid.
"""

from __future__ import annotations

import re

from ..files import digest
from ..fortran_text import FLAGS, by_routine, statements

_DECLARED = """
      integer mn_cl(0:n_max_cg,n_max_cl,maxsproc)
      logical mn_res(n_max_cg,n_max_cl)
      common/mn_cluster_maps/mn_cl,mn_res"""
# The digest of the statements that FINDMT has in every release, and what does their work unless
# one channel or a resonance restricts the first list.
_KNOWN = "0db6ad521d7ff639"
_SHORT_CUT = """
      if (icgs(0).gt.0.or..not.(chcluster.or.nbw.gt.0)) then
        call mn_common_diagrams(icgs,mn_cl(0,idij,iproc),n_max_cg)
        findmt=icgs(0).gt.0
        return
      endif"""


def with_transposed_maps(text: str) -> str:
    """Edit FINDMT. Lines that do not match go on reading MadEvent's arrays, which are kept too."""
    return by_routine(text, _edited)


def _edited(routine: str) -> str:
    if not re.search(r"^ +logical function findmt\(", routine, FLAGS):
        return routine
    if digest(*(line for line in statements(routine) if not line.startswith("INCLUDE"))) == _KNOWN:
        routine = re.sub(r"^ +findmt=\.false\.", rf"\g<0>{_SHORT_CUT}", routine, flags=FLAGS)
    routine, found = re.subn(
        r"^ +include +.cluster\.inc.", rf"\g<0>{_DECLARED}", routine, flags=FLAGS
    )
    if found:
        routine = re.sub(r"id_cl\(iproc,idij,(\w+)\)", r"mn_cl(\1,idij,iproc)", routine)
        routine = re.sub(r"resmap\((ibwlist\(1,j\)),(mn_cl\(.*?\))\)", r"mn_res(\2,\1)", routine)
    return routine
