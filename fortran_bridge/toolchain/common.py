"""Our objects that no process changes. The package or the user's cache mostly has them already."""

from __future__ import annotations

import math
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from ..files import TEMPLATES
from . import engines
from .cache import Cache
from .compiler import Toolchain

_FORTRAN = {
    "services": ("library/services.f90", "-O1"),
    "bridge": ("madevent/bridge.f90", "-O2 -w -fstack-arrays"),
    "discrete": ("madevent/discrete.f90", "-O0"),
    "cards": ("madevent/cards.f90", "-O0"),
    "unrolling": ("madevent/unrolling.f90", "-O1"),
    "nnpdf": ("madevent/nnpdf.f90", "-O2"),
    "channels": ("amcatnlo/channels.f90", "-O2 -w -fstack-arrays"),
}
_WITH_SERVICES = ("bridge", "channels")


def source_of(name: str) -> Path:
    return TEMPLATES / _FORTRAN[name][0]


def fortran(tools: Toolchain, name: str) -> Path:
    """Compile one of our Fortran files, by its name without folder and suffix."""
    source, flags = _FORTRAN[name]
    modules = [fortran(tools, "services").parent] if name in _WITH_SERVICES else []
    after = " ".join(folder.name for folder in modules)
    return tools.compile(TEMPLATES / source, flags.split(), modules, after)


def table_runners(tools: Toolchain, instruction_sets: Sequence[str]) -> list[Path]:
    """Compile the amplitude library with engines for these instructions, but for its kernels."""
    variants = engines.engine_flags(list(instruction_sets))
    return [
        tools.compile(TEMPLATES / "amplitudes/amplitudes.c", ["-O2"]),
        tools.compile(TEMPLATES / "amplitudes/gpu.c", ["-O1"]),
        tools.compile(TEMPLATES / "amplitudes/waves.c", engines.WAVE_FLAGS),
        *(tools.compile(TEMPLATES / "amplitudes/engine.c", flags) for flags in variants),
    ]


def prebuild(target: Path) -> None:
    """Make the folder `target` a cache with all of them, as the `gfortran` at hand builds them."""
    shutil.rmtree(target, ignore_errors=True)
    with tempfile.TemporaryDirectory() as scratch:
        tools = Toolchain(["gfortran"], Path(scratch), others=[Cache(target, math.inf)])
        tools.interface()
        table_runners(tools, engines.instruction_sets(any_cpu=True))
        for name in _FORTRAN:
            fortran(tools, name)
