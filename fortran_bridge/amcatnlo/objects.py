"""The objects of one subprocess directory. What directories have in common is compiled once."""

from __future__ import annotations

import re
from collections.abc import Iterable
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field
from pathlib import Path

from ..files import TEMPLATES, digest, read, write_if_changed
from ..toolchain import Toolchain, common, with_includes
from .edits import edited
from .makefile import Makefile
from .mends import mended

_USE = re.compile(r"(?im)^ +use +(\w+)")
# The objects that define modules. `extra_weights` comes from `Source`.
_MODULES = {
    "fksparams": "FKSParams.o",
    "mint_module": "mint_module.o",
    "weight_lines": "weight_lines.o",
    "borns": "borns.f90",
    "waves": "waves.f90",
    "services": "services",
}
_OUR_FLAGS = ["-O2", "-w", "-fstack-arrays"]
# They run for a moment only, or not at all.
_UNOPTIMISED = (
    "test_soft_col_limits.o", "check_poles.o", "symmetry_fks_v3.o", "write_ajob.o", "dbook.o",
    "mint_module.o", "polfit.o", "madfks_plot.o", "sudakov.o", "recluster.o", "MC_integer.o",
)  # fmt: skip


@dataclass
class Objects:
    """Compiles objects in the background, and hands them out by name.

    A name is that of an object in MG5's makefile (`cuts.o`), of a file in `templates/amcatnlo`
    (`borns.f90`), or of one of the objects in `toolchain/common.py` (`nnpdf`).

    Attributes:
        diagrams: the most Born diagrams that a directory has.
        mends: the names of the mends that the objects started so far have got.
    """

    make: Makefile
    tools: Toolchain
    pool: Executor
    diagrams: int
    mends: set[str] = field(default_factory=set)
    _started: dict[str, Future[Path]] = field(default_factory=dict)

    def start(self, names: Iterable[str]) -> None:
        """Start compiling, from one thread. Modules go first, so none waits for a later one."""
        for name in names:
            if name not in self._started:
                source = self._source(name)
                text = "".join(map(read, with_includes(source, []))) if source else ""
                used = _MODULES.keys() & _USE.findall(text.lower())
                modules = sorted({_MODULES[module] for module in used} - {name})
                self.start(modules)
                self._started[name] = self.pool.submit(self._compile, name, source, modules)

    def of(self, names: Iterable[str]) -> list[Path]:
        """Wait for objects that were started."""
        return [self._started[name].result() for name in dict.fromkeys(names)]

    def _source(self, name: str) -> Path | None:
        """Return the file to compile, or None for an object of `common`.

        MG5's files are always copied, as gfortran would take stock's modules from beside them.
        """
        if "." not in name:
            return None
        if not name.endswith(".o"):
            return TEMPLATES / "amcatnlo" / name
        source = self.make.source_of(name)
        text = edited(source.name, mended(source, self.make.root, self.mends.add), self.diagrams)
        copy = self.make.directory / "madnis/sources" / source.name
        copy.parent.mkdir(parents=True, exist_ok=True)
        return write_if_changed(copy, text)

    def _compile(self, name: str, source: Path | None, modules: list[str]) -> Path:
        if not source:
            return common.fortran(self.tools, name)
        make = self.make
        folders = [path.parent for path in self.of(modules)]
        if source.suffix == ".cc":
            flags = make.cxx_flags
        elif name.endswith((".o", ".f")):
            flags = make.flags
        else:
            flags = _OUR_FLAGS if source.suffix == ".f90" else ["-O1"]
        if name in _UNOPTIMISED:
            flags = [*flags, "-O0"]
        after = digest(*(path.name for path in folders), read(make.root / "Source/extra_weights.f"))
        includes = [*folders, make.directory, make.root / "lib", make.root / "FixedOrderAnalysis"]
        return self.tools.compile(source, flags, includes, after)
