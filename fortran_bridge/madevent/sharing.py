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
from itertools import starmap

from ..fortran_text import FLAGS, by_routine
from .layout import propagator_block

# MadEvent's arrays have at least these sizes, so that small processes share their compiled code.
LEAST_SIZES = {
    "MAXAMPS": 16, "MAXFLOW": 6, "MAXPROC": 16, "MAXSPROC": 4, "N_MAX_CG": 16, "LMAXCONFIGS": 16,
}  # fmt: skip
# Past so many entries, clustering tables that are larger than needed would cost too much memory.
MOST_CLUSTER_ENTRIES = 2**22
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
_INCLUDE = re.compile(rf"\n +include '({'|'.join(_LISTS)})'.*", FLAGS)
# A list of DATA may follow the first statements, and a block may not.
_BLOCKS_AFTER_CALL = re.compile(r"((?:\n +call mn_.*)+)((?:\n +common/mn_.*)+)")


def common_sizes(
    needed: Mapping[str, int], siblings: Sequence[Mapping[str, int]], particles: int
) -> Mapping[str, int]:
    """Choose the array sizes for a directory: the largest of those that its `siblings` need.

    Where the clustering tables would grow too large, those with the most subprocesses keep theirs.

    >>> small, large = {"MAXSPROC": 4, "N_MAX_CG": 10}, {"MAXSPROC": 1, "N_MAX_CG": 90}
    >>> common_sizes(small, [small, large, {"MAXSPROC": 900, "N_MAX_CG": 9}], particles=6)
    {'MAXSPROC': 4, 'N_MAX_CG': 90}
    """
    for most in sorted({sizes["MAXSPROC"] for sizes in siblings}, reverse=True):
        fewer = [sizes for sizes in siblings if sizes["MAXSPROC"] <= most]
        largest = {name: max(sizes[name] for sizes in fewer) for name in needed}
        if most * largest["N_MAX_CG"] * 2**particles <= MOST_CLUSTER_ENTRIES:
            return largest if needed["MAXSPROC"] <= most else needed
    return needed


def with_least(sizes: Mapping[str, int], grouped: bool) -> dict[str, int]:
    """Raise sizes to `LEAST_SIZES`. Without groups, MadEvent's code knows one subprocess."""
    least = LEAST_SIZES | ({} if grouped else {"MAXSPROC": 1})
    return {name: max(size, least[name]) for name, size in sizes.items()}


def without_couplings(declarations: str, code: str) -> str:
    """Drop the couplings from the text of a `coupl.inc`, unless `code` may use one."""
    couplings = re.search(r"COMMON */COUPLINGS/((?:.|\n {5}\S)*)", declarations, FLAGS)
    names = set(re.findall(r"[A-Z]\w*", couplings[1].upper() if couplings else ""))
    if not names or names & set(re.findall(r"\w+", code.upper())):
        return declarations

    def kept(statement: re.Match[str]) -> str:
        words = set(re.findall(r"\w+", statement[0].upper())) - {"DOUBLE", "COMPLEX", "COMMON"}
        return "" if words - {"COUPLINGS"} <= names else statement[0]

    return re.sub(r"^.+\n(?: {5}\S.*\n)*", kept, declarations, flags=FLAGS)


def size_files(sizes: Mapping[str, int], configs: int) -> dict[str, str]:
    """Write the include files that declare these sizes, by their names."""
    files = {file: {name: sizes[name] for name in names} for file, names in SIZES.items()}
    files["maxconfigs.inc"] = {"LMAXCONFIGS": configs}
    # Some releases keep the colour flows by diagram, and others by config.
    files["maxamps.inc"]["MN_LISTED"] = max(sizes["MAXAMPS"], configs)
    declaration = "      INTEGER {0}\n      PARAMETER ({0}={1})\n".format
    return {file: "".join(starmap(declaration, files[file].items())) for file in files}


@lru_cache(maxsize=64)
def without_lists(text: str, kept: tuple[str, ...] = ()) -> str:
    """Put common blocks and calls in the place of the included lists, but for those `kept`."""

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
    return bool(block and re.search(rf"^ +common */ *{block[1]} */", routine, FLAGS))
