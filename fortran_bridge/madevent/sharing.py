"""Lets directories of one multiplicity share their compiled MadEvent code.

That code is the same text everywhere, but includes each directory's array sizes and long lists of
data. Our copies take the largest sizes among the directories, and find the lists in common blocks,
which one small file fills. A subprocess that a directory lacks then has no diagram.

Small processes share it with each other too, through the user's cache. For that no size is below a
least one, and code that uses no coupling does not see the list of them.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

from madnis_core.planning import tuning

from .layout import propagator_block
from .text import by_routine

# Each included list, and what takes its place.
_LISTS = {
    "props.inc": ["call mn_props(prmass,prwidth,pow,lbound(pow,1),ubound(pow,1))"],
    "pmass.inc": ["call mn_masses(pmass)"],
    "leshouche.inc": ["common/mn_flavours/idup,mothup,icolup"],
    "config_subproc_map.inc": ["common/mn_confsub/confsub"],
    "config_nqcd.inc": ["common/mn_nqcd/nqcd"],
    "decayBW.inc": ["common/mn_forced/gforcebw"],
    "symperms.inc": ["common/mn_perms/perms"],
    "coloramps.inc": [
        "logical icolamp(maxflow,mn_listed,maxsproc)",
        "common/mn_colours/icolamp",
    ],
    "configs.inc": [
        "common/to_mconfigs/mapconfig",
        "common/to_forest/iforest,tstrategy",
        "common/to_sprop/sprop,tprid",
    ],
}
SIZES = {"maxamps.inc": ("MAXAMPS", "MAXFLOW", "MAXPROC", "MAXSPROC"), "ngraphs.inc": ("N_MAX_CG",)}
_FLAGS = re.IGNORECASE | re.MULTILINE
_INCLUDE = re.compile(rf"\n +include '({'|'.join(_LISTS)})'.*", _FLAGS)
# A list of DATA may follow the first statements, and a block may not.
_BLOCKS_AFTER_CALL = re.compile(r"((?:\n +call mn_.*)+)((?:\n +common/mn_.*)+)")


def common_sizes(
    own: Mapping[str, int], siblings: Sequence[Mapping[str, int]], particles: int
) -> Mapping[str, int]:
    """The array sizes with which to compile one of some directories.

    Where the clustering tables would grow too large, those with the most subprocesses keep theirs.

    >>> small, large = {"MAXSPROC": 4, "N_MAX_CG": 10}, {"MAXSPROC": 1, "N_MAX_CG": 90}
    >>> common_sizes(small, [small, large, {"MAXSPROC": 900, "N_MAX_CG": 9}], particles=6)
    {'MAXSPROC': 4, 'N_MAX_CG': 90}
    """
    for most in sorted({sizes["MAXSPROC"] for sizes in siblings}, reverse=True):
        fewer = [sizes for sizes in siblings if sizes["MAXSPROC"] <= most]
        largest = {name: max(sizes[name] for sizes in fewer) for name in own}
        if most * largest["N_MAX_CG"] * 2**particles <= tuning.MOST_CLUSTER_ENTRIES:
            return largest if own["MAXSPROC"] <= most else own
    return own


def with_least(sizes: Mapping[str, int], grouped: bool) -> dict[str, int]:
    """Raised to `tuning.LEAST_SIZES`. Without groups, MadEvent's code knows only one subprocess."""
    least = tuning.LEAST_SIZES | ({} if grouped else {"MAXSPROC": 1})
    return {name: max(size, least[name]) for name, size in sizes.items()}


def without_couplings(declarations: str, code: str) -> str:
    """The text of a `coupl.inc` less its couplings, unless `code` may use one."""
    couplings = re.search(r"COMMON */COUPLINGS/((?:.|\n {5}\S)*)", declarations, _FLAGS)
    names = set(re.findall(r"[A-Z]\w*", couplings[1].upper() if couplings else ""))
    if not names or names & set(re.findall(r"\w+", code.upper())):
        return declarations

    def kept(statement: re.Match[str]) -> str:
        words = set(re.findall(r"\w+", statement[0].upper())) - {"DOUBLE", "COMPLEX", "COMMON"}
        return "" if words - {"COUPLINGS"} <= names else statement[0]

    return re.sub(r"^.+\n(?: {5}\S.*\n)*", kept, declarations, flags=_FLAGS)


def size_files(sizes: Mapping[str, int], configs: int) -> dict[str, str]:
    """`MN_LISTED` is for lists that some layouts keep by diagram, and others by config."""
    files = {file: {name: sizes[name] for name in names} for file, names in SIZES.items()}
    files["maxconfigs.inc"] = {"LMAXCONFIGS": configs}
    files["maxamps.inc"]["MN_LISTED"] = max(sizes["MAXAMPS"], configs)
    return {
        file: "".join(f"      INTEGER {n}\n      PARAMETER ({n}={k})\n" for n, k in own.items())
        for file, own in files.items()
    }


@lru_cache(maxsize=64)
def without_lists(text: str, kept: tuple[str, ...] = ()) -> str:
    """With common blocks and calls in place of the included lists."""

    def edit(routine: str) -> str:
        def replacement(found: re.Match[str]) -> str:
            name = next(name for name in _LISTS if name.lower() == found[1].lower())
            wanted = [line for line in _LISTS[name] if not _has_block(routine, line)]
            if name == "configs.inc":
                wanted = [line.replace("tprid", propagator_block(routine)) for line in wanted]
            return found[0] if name in kept else "".join(f"\n      {line}" for line in wanted)

        return _BLOCKS_AFTER_CALL.sub(r"\2\1", _INCLUDE.sub(replacement, routine))

    return by_routine(text, edit)


def _has_block(routine: str, statement: str) -> bool:
    block = re.match(r"common/(to_\w+)/", statement)
    return bool(block and re.search(rf"^ +common */ *{block[1]} */", routine, _FLAGS))
