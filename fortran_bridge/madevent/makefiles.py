"""What MadEvent's own makefiles say, and the few archives that they still build for us."""

from __future__ import annotations

import os
import re
import sys
from dataclasses import dataclass
from pathlib import Path

from ..files import read
from ..toolchain import require, run
from ..toolchain.makefile import MakeRules, ask_make
from . import flux, loops


@dataclass(frozen=True)
class MakeSettings(MakeRules):
    """MadEvent's rules. The paths in `libraries` start from a folder inside `directory`.

    Attributes:
        matrix_flags, vertex_flags: further ones for the matrix elements, and for ALOHA's routines.
        lhapdf: the C++ file that calls LHAPDF and its flags, if that is in use.
    """

    questions = "madevent/settings.mk"
    matrix_flags: list[str]
    vertex_flags: list[str]
    lhapdf: list[str]


def listed_sources(folder: Path) -> list[Path]:
    """List the Fortran and C files of the archive that the makefile in `folder` would build."""
    objects = ask_make(folder, "madevent/objects.mk")["objects"]
    names = dict.fromkeys(name.removesuffix(".o") for name in objects if name.endswith(".o"))
    paths = (folder / f"{name}{end}" for name in names for end in (".f", ".F", ".f90", ".c"))
    return [path for path in paths if path.exists()]


def has_own_bias(root: Path) -> bool:
    """Tell whether the last launch has built a bias module, with that module's makefile."""
    found = re.search(r"bias_module *= *(\S+)", read(root / "SubProcesses/proc_characteristics"))
    return bool(found and found[1].lower() not in ("none", "dummy"))


def _make(root: Path, *targets: str, folder: str = "Source") -> None:
    """Run make as a launch would. Its rules may call `bin/madevent`, which needs our `six`."""
    require("make", "compile the process")
    settings = [f"PATH={Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"]
    if "GLOBAL_FLAG=" not in read(root / "Source/make_opts"):
        settings.append("GLOBAL_FLAG=-O")
    run(["make", *settings, *targets], root / folder)


def treat_cards(root: Path) -> None:
    """Have MG5 write the include files of the cards in `Cards`, as a launch does."""
    if loops.is_loop_induced(root):
        _make(root, "treatCards")
    _make(root, "param_card.inc", "run_card.inc")


def mend_run_card(root: Path) -> None:
    """Mend what `treat_cards` has made of the run card, as a launch with MadNIS does."""
    run([sys.executable, "-m", "madnis_plugin.standalone.card_mends", root], root)


def own_archives(root: Path, cores: int) -> list[Path]:
    """Build and list the archives that have rules of their own. Most processes have none."""
    names = ["bias"] if has_own_bias(root) else []
    if (root / "Source/RUNNING").exists():
        names.append("running")
        _make(root, folder="Source/RUNNING")
    if flux.is_used(root):
        names.append("gammaUPC")
        # A run without these beams leaves a stand-in there, which the makefile would only add to.
        archive = root / "lib/libgammaUPC.a"
        if archive.exists() and b"_dummy.o" in archive.read_bytes():
            archive.unlink()
        _make(root, folder="Source/PDF/gammaUPC")
    if loops.is_loop_induced(root):
        names += loops.ARCHIVES
        loops.compile_madloop(root, cores)
    return [root / f"lib/lib{name}.a" for name in names]
