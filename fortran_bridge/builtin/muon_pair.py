"""e+ e- > mu+ mu- a at 1 TeV, in our own Fortran behind the same C interface. It needs no MG5."""

from __future__ import annotations

from pathlib import Path

from ..files import TEMPLATES, read, write_if_changed
from ..runtime.manifest import LIBRARY, write_manifest
from ..toolchain import common
from ..toolchain.cache import usual_caches
from ..toolchain.compiler import Toolchain

TITLE = "e+ e- > mu+ mu- a"
BEAM_ENERGY = 500.0
DIRECTORY = "P1_ll_lla"
_SOURCES = ("phase_space/peaks", "builtin/muon_pair")


def build(root: Path) -> Path:
    """Build under `root`, and return the library's folder."""
    folder = root.resolve() / DIRECTORY / "madnis"
    tools = Toolchain(["gfortran"], folder / "objects", others=usual_caches())
    services = common.fortran(tools, "services")
    text = "".join(read(TEMPLATES / f"{name}.f90") for name in _SOURCES)
    source = write_if_changed(folder / "muon_pair.f90", text)
    process = tools.compile(source, ["-O2"], [services.parent], services.parent.name)
    tools.link_library(folder / LIBRARY, [process, services], capabilities=())
    kinds = [f"photon from {end}, s: {s}" for end in ("e", "mu") for s in ("a", "z")]
    groups = {
        f"G{2 * k + 1}": {"diagrams": [2 * k + 1, 2 * k + 2], "propagators": kind}
        for k, kind in enumerate(kinds)
    }
    write_manifest(
        folder,
        name=DIRECTORY,
        process=1,
        groups=groups,
        matrix_work=0,
        structure=TITLE,
        code=process.parent.name,
    )
    return folder
