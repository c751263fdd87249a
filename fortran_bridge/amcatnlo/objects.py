"""The objects of one subprocess directory. What directories have in common is compiled once."""

from __future__ import annotations

import re
from collections.abc import Iterable
from concurrent.futures import Executor, Future
from pathlib import Path

from ..files import TEMPLATES, digest, read, write_if_changed
from ..toolchain import Toolchain, common
from ..toolchain.compiler import with_includes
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


class Objects:
    """An object is named as the makefile names it, by its file in `templates/amcatnlo`, or as
    `toolchain.common` does.

    Attributes:
        mends: the names of those that the objects started so far have got.
    """

    def __init__(self, make: Makefile, tools: Toolchain, pool: Executor, diagrams: int) -> None:
        """
        Args:
            diagrams: the most Born diagrams that a directory has.
        """
        self.make, self.tools, self.pool, self.diagrams = make, tools, pool, diagrams
        self.copies = make.directory / "madnis/sources"
        self.copies.mkdir(parents=True, exist_ok=True)
        self.mends: set[str] = set()
        self._started: dict[str, Future[Path]] = {}

    def start(self, names: Iterable[str]) -> None:
        """Call from one thread only. Modules go first, so no thread waits for a later one."""
        for name in names:
            if name not in self._started:
                source = self._source(name)
                text = "".join(map(read, with_includes(source, []))) if source else ""
                used = {own.lower() for own in _USE.findall(text)}
                modules = sorted(_MODULES[own] for own in used & _MODULES.keys())
                modules = [module for module in modules if module != name]
                self.start(modules)
                self._started[name] = self.pool.submit(self._compile, name, source, modules)

    def of(self, names: Iterable[str]) -> list[Path]:
        """Waits for objects that were started."""
        return [self._started[name].result() for name in dict.fromkeys(names)]

    def _source(self, name: str) -> Path | None:
        """MG5's files are copied, as gfortran would take a stock build's modules beside them."""
        if "." not in name:
            return None
        if not name.endswith(".o"):
            return TEMPLATES / "amcatnlo" / name
        source = self.make.source_of(name)
        text = edited(source.name, mended(source, self.make.root, self.mends.add), self.diagrams)
        return write_if_changed(self.copies / source.name, text)

    def _compile(self, name: str, source: Path | None, modules: list[str]) -> Path:
        if not source:
            return common.fortran(self.tools, name)
        make, folders = self.make, [path.parent for path in self.of(modules)]
        if source.suffix == ".cc":
            flags = make.cxx_flags
        elif name.endswith((".o", ".f")):
            flags = make.flags
        else:
            flags = _OUR_FLAGS if source.suffix == ".f90" else ["-O1"]
        if name in _UNOPTIMISED:
            flags = [*flags, "-O0"]
        after = digest(*(own.name for own in folders), read(make.root / "Source/extra_weights.f"))
        includes = [*folders, make.directory, make.root / "lib", make.root / "FixedOrderAnalysis"]
        return self.tools.compile(source, flags, includes, after)
