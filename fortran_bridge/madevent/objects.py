"""The objects of one subprocess directory's library, but for its matrix elements."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ..files import TEMPLATES, read, write_if_changed
from ..fortran_text import fixed_form
from ..toolchain import common
from . import copies, flux, rolling, sharing
from .directory import Subprocess
from .source_folder import called_in
from .workshop import UNOPTIMISED, Objects, Unit, Workshop

_PER_POINT = ("genps", "cluster", "reweight", "myamp")
_PER_EVENT_OR_RUN = ("unwgt", "addmothers", "setcuts", "idenparts", "initcluster")
# Users edit these and the cuts, so they are compiled apart.
_USERS = ("dummy_fct", "setscales")
_FOR_CHANNELS = ("symmetry", "idenparts")
# These and the layer are the same in every directory. They include from `_WITHOUT_COUPLINGS`.
_SHARED = ("cuts", *_PER_POINT, *_PER_EVENT_OR_RUN, *_USERS, *_FOR_CHANNELS)
_LAYER = TEMPLATES / "madevent/madevent.F"
_WITHOUT_COUPLINGS = "shared"
# With `ktdurham` and lepton beams, PASSCUTS divides by a pT that it has not set.
_CUTS_FLAGS = ("-finit-real=zero",)


def _offers() -> str:
    """Write the calls by which the layer offers each variable that the bridge asks for by name."""
    names = re.findall(r"\('(\w+)'", read(TEMPLATES / "madevent/state.f90"))
    return fixed_form(f"call mn_offer('{name}', {name}, sizeof({name}))" for name in names)


@dataclass
class DirectoryObjects:
    """Compiles in the background: each `start` method sets off some objects, and returns at once.

    Attributes:
        quick: whether the directory's own code goes without optimisation.
    """

    subprocess: Subprocess
    shop: Workshop
    quick: bool

    @property
    def level(self) -> Sequence[str]:
        """Give the flags for code that runs at every point."""
        return UNOPTIMISED if self.quick else ()

    @cached_property
    def flavours(self) -> list[str]:
        """Name the files with the parton luminosities."""
        return [file.stem for file in sorted(self.subprocess.path.glob("auto_dsig*.f"))]

    @cached_property
    def texts(self) -> dict[str, str]:
        """Make our copies of MadEvent's files, by their names."""
        names = *self.flavours, *_SHARED
        edited = {name: copies.edit_source(self.subprocess, name) for name in names}
        return {name: self.shop.cards.read_at_run_time(text) for name, text in edited.items()}

    @cached_property
    def sampler(self) -> Path:
        """Compile our stand-in for `DiscreteSampler`, or MG5's if its code asks for more."""
        sub = self.subprocess
        texts = self.texts["genps"], self.texts["auto_dsig"], read(sub.first_matrix)
        asked = {name for text in texts for name in called_in(text) if name.startswith("ds_")}
        if asked <= called_in(read(TEMPLATES / "madevent/discrete.f90")):
            return common.fortran(self.shop.tools, "discrete")
        stock = (read(sub.root / "Source" / name) for name in ("StringCast.f", "DiscreteSampler.f"))
        source = write_if_changed(sub.work / "sampler.f", "\n".join(stock))
        return self.shop.compile(source, UNOPTIMISED, self._includes())

    def _includes(self, is_shared: bool = False) -> list[Path]:
        sub = self.subprocess
        first = [sub.work / _WITHOUT_COUPLINGS] if is_shared else []
        return [*first, sub.work, sub.path, sub.root / "Source", sub.root / "Source/PDF/gammaUPC"]

    def write_includes(self) -> None:
        """Write into the work folder the include files that hide the directory's own."""
        sub = self.subprocess
        siblings = [other.sizes for other in self.shop.everyone if other.particles == sub.particles]
        sizes = sharing.common_sizes(sub.sizes, [sub.sizes, *siblings], sub.particles)
        if self.shop.rounds_sizes:
            sizes = sharing.with_least(sizes, sub.grouped)
        code = "\n".join(self.texts[name] for name in _SHARED) + read(_LAYER)
        (sub.work / _WITHOUT_COUPLINGS).mkdir(parents=True, exist_ok=True)
        files = sharing.size_files(sizes, self.shop.configs) | {
            f"{_WITHOUT_COUPLINGS}/coupl.inc": sharing.without_couplings(
                read(sub.path / "coupl.inc"), code
            ),
            "offers.inc": _offers(),
            "lists.inc": rolling.rolled_data(copies.lists(sub)),
            "masses.inc": rolling.rolled(read(sub.path / "props.inc")),
        }
        for name, text in files.items():
            write_if_changed(sub.work / name, text)

    def start(self, unit: Unit) -> Objects:
        is_shared = set(unit.texts) <= set(_SHARED)
        return self.shop.start(unit, self.subprocess.work, self._includes(is_shared))

    def start_for_channels(self) -> list[Objects]:
        """Start what MadEvent's `gensym` needs besides the objects of `start_shared`."""
        return [self._start_copies("symmetry", _FOR_CHANNELS, UNOPTIMISED)]

    def start_shared(self) -> list[Objects]:
        """Start the objects that both `gensym` and the library need."""
        sub = self.subprocess
        flags = [*UNOPTIMISED, f"-DSUBPROCESSES={len(sub.matrices)}", *sub.layout.macros]
        return [
            self._start_file(TEMPLATES / "madevent/lists.F", flags),
            self._start_common("cards", "unrolling", "nnpdf"),
            *self.shop.source_objects(self.quick),
        ]

    def start_for_library(self) -> list[Objects]:
        """Start the library's other objects, except for the amplitudes."""
        sub = self.subprocess
        level = self.level
        started = [
            self._start_common("bridge", "services"),
            self._start_copies("per_point", _PER_POINT, level),
            self._start_copies("per_event", _PER_EVENT_OR_RUN, UNOPTIMISED),
            self._start_copies("flavours", self.flavours, level),
            self._start_copies("cuts", ["cuts"], [*level, *_CUTS_FLAGS]),
            self._start_copies("dummy_fct", _USERS, level),
            self._start_file(_LAYER, [*sub.layout.macros, *level], is_shared=True),
        ]
        if flux.is_used(sub.root):
            ours = write_if_changed(sub.work / "photon_flux.f90", flux.source(sub.root))
            started += [self._start_file(file, ()) for file in (ours, flux.KEEPER)]
        return started

    def _start_file(self, source: Path, flags: Sequence[str], is_shared: bool = False) -> Objects:
        includes = self._includes(is_shared)
        return self.shop.pool.submit(lambda: [self.shop.compile(source, flags, includes)])

    def _start_common(self, *names: str) -> Objects:
        tools = self.shop.tools
        return self.shop.pool.submit(lambda: [common.fortran(tools, name) for name in names])

    def _start_copies(self, name: str, files: Iterable[str], flags: Sequence[str]) -> Objects:
        texts = {file: self.texts[file] for file in files}
        return self.start(Unit(name, texts, flags, [self.sampler.parent]))
