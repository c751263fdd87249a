"""Refuses a process directory whose code MG5 may have written wrongly, at either order."""

import re
from pathlib import Path
from typing import List, Optional, Set, Tuple

from ..errors import MadnisError
from ..fortran import code
from . import decay_chains
from .facts import has_sextet, writer_file, writer_version

# Up to this many outgoing particles, older releases have the right colours for sextets.
_MOST_BESIDE_SEXTETS = 3


def check(root: Path) -> None:
    """Raise an error that names the fault, and how to write the process without it."""
    for fault in (_sextets, _interference, _majorana_loops, _like_particles):
        complaint = fault(root)
        if complaint:
            raise MadnisError(f"MG5 {writer_version(root)} wrote this directory, {complaint}")


def _writer_has(root: Path, file: str, faulty: str, mended_in: Tuple[str, ...]) -> bool:
    """Tell whether the MG5 that wrote the directory has a fault in one of its files.

    Args:
        faulty: a pattern for the faulty text.
        mended_in: the first right release of each series, which decides if that MG5 is gone.
    """
    source = writer_file(root, file)
    if source:
        return bool(re.search(faulty, source.read_text("latin-1")))
    written = _numbers(writer_version(root))
    releases = [_numbers(release) for release in mended_in]
    return written < next((first for first in releases if first[:2] == written[:2]), max(releases))


def _numbers(release: str) -> List[int]:
    return [int(number) for number in re.findall(r"\d+", release)]


def _sextets(root: Path) -> Optional[str]:
    mended_in = ("2.9.25", "3.5.10", "3.6.4")
    directories = (file.parent for file in root.glob("SubProcesses/P*/get_color.f"))
    if not any(map(_has_sextet_among_many, directories)):
        return None
    if not _writer_has(root, "madgraph/core/color_algebra.py", r"new_index *= *10000", mended_in):
        return None
    return (
        "and can get the colour matrix wrong for sextets with four or more outgoing particles. "
        f"Write the process again with MG5 {', '.join(mended_in)} or a later one of their series"
    )


def _has_sextet_among_many(directory: Path) -> bool:
    if not has_sextet(directory):
        return False
    sizes = dict(re.findall(r"\((NEXTERNAL|NINCOMING)=(\d+)", code(directory, "nexternal.inc")))
    return int(sizes["NEXTERNAL"]) - int(sizes["NINCOMING"]) > _MOST_BESIDE_SEXTETS


def _interference(root: Path) -> Optional[str]:
    """Find a sum over pairs of coupling orders that is divided again for each pair.

    The known releases write that only for NLO: MadEvent's matrix elements divide once.
    """
    divided_again = re.compile(r"\n(\S*SQSOINDEX\w*\(M,N\)\))=\1/\(?(?:2D0\*)?DENOM")
    files = [*root.glob("SubProcesses/P*/born*.f"), *root.glob("SubProcesses/P*/matrix_*.f")]
    texts = (code(file.parent, file.name) for file in files)
    with_several_orders = (text for text in texts if re.search(r"\(NAMPSO=(?!1\b)", text))
    if not any(map(divided_again.search, with_several_orders)):
        return None
    return (
        "with a wrong colour factor where amplitudes of different coupling orders interfere. "
        "Write the process again with MG5 3.6.7 or later"
    )


def _majorana_loops(root: Path) -> Optional[str]:
    faulty = r"mother_wf\.get\('number'\) *== *new_wf_number"
    if not _flips_flow_in_loops(root):
        return None
    if not _writer_has(root, "madgraph/core/helas_objects.py", faulty, ("3.8.0",)):
        return None
    return (
        "and can join the wrong wavefunctions in loops with Majorana fermions or with vertices "
        "that violate fermion number. Write the process again with MG5 3.8.0 or later"
    )


def _flips_flow_in_loops(root: Path) -> bool:
    """Tell whether MG5 may have reversed the flow of a fermion in some loop.

    For a Dirac fermion, that leaves a conjugated loop routine, such as FFS1L3C1_2. A Majorana
    fermion needs none. It can be reversed in any loop that it shares with another particle.
    """
    if any(re.search(r"L\d*C\d", file.stem) for file in root.glob("Source/DHELAS/F*.f")):
        return True
    majorana = _majorana_masses(root)
    files = root.glob("SubProcesses/P*/**/loop_*.f") if majorana else []
    for file in files:
        for call in re.findall(r"CALL\w*LOOP_\d.*", code(file.parent, file.name)):
            masses = set(re.findall(r"CMPLX\((?:CMASS_)?(?:MDL_)?(\w+)", call))
            if masses & majorana and len(masses) > 1:
                return True
    return False


def _majorana_masses(root: Path) -> Set[str]:
    """Name the mass of each fermion of the model that is its own antiparticle."""
    masses = set()
    for file in root.glob("bin/internal/ufomodel/particles.py"):
        for particle in file.read_text("latin-1").split("Particle(")[1:]:
            facts = dict(re.findall(r"(\w+) *= *['\"]?([^,'\"\s)]+)", particle))
            if facts.get("spin") in ("2", "4") and facts["name"] == facts["antiname"]:
                masses.add(facts["mass"].rpartition(".")[2].upper())
    return masses - {"ZERO"}


def _like_particles(root: Path) -> Optional[str]:
    process = decay_chains.unasked(root)
    if not process:
        return None
    return (
        f"with the process `{process}`, which its decay chain does not ask for. Write it again "
        "with the decays in the order of their particles, which is right in every release. "
        "MG5 2.9.20, 3.5.5 and later ones take any order, if no decay has a multiparticle"
    )
