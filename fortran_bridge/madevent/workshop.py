"""What the builds of all subprocess directories share: the compiler, the cards and `Source`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from ..amplitudes import library
from ..backend import BuildOptions
from ..errors import BridgeError, NoRoomError
from ..files import TEMPLATES, read, write_if_changed
from ..fortran_text import parameter
from ..toolchain import Toolchain
from . import sharing, source_folder
from .cards import Cards
from .directory import Subprocess
from .layout import preprocessing
from .makefiles import MakeSettings

# Libraries must run on any x86-64 node and give the same events there, so no -march.
AMPLITUDE_FLAGS = ("-O2", "-fcx-limited-range", "-fno-signed-zeros", "-fno-trapping-math")
MATRIX_FLAGS = ("-O1", "-fcx-limited-range", "-fno-signed-zeros", "-fno-trapping-math")
UNOPTIMISED = ("-O0",)

# Objects that are on their way.
Objects = Future[list[Path]]


@dataclass(frozen=True)
class Unit:
    """Fixed-form files that are compiled as one, since the compiler is slow to start.

    Attributes:
        name: of the joined file, without its suffix.
        texts: of each file, by its name.
        flags: besides MadEvent's.
        modules: the folders of the modules that it uses.
    """

    name: str
    texts: Mapping[str, str]
    flags: Sequence[str] = ()
    modules: Sequence[Path] = ()


@dataclass
class Workshop:
    """The compiler, the cards and the objects of `Source` for one build of a process.

    Attributes:
        everyone: all subprocess directories of the process, also those that are not being built.
        archives: those that MadEvent's makefiles have built.
        pool: its work never waits for other work of the pool, but only for the compiler.
    """

    everyone: list[Subprocess]
    options: BuildOptions
    make: MakeSettings
    tools: Toolchain
    archives: list[Path]
    pool: Executor
    _source_files: list[source_folder.SourceFile] = field(default_factory=list)
    _source_objects: dict[bool, list[Objects]] = field(default_factory=dict)

    @property
    def root(self) -> Path:
        return self.everyone[0].root

    @cached_property
    def folder(self) -> Path:
        """Make the folder of the sources that we write and that no directory owns."""
        folder = self.root / "lib/madnis_sources"
        folder.mkdir(exist_ok=True)
        return folder

    @cached_property
    def cards(self) -> Cards:
        return Cards(self.root)

    @property
    def rounds_sizes(self) -> bool:
        """Tell whether arrays may grow to common sizes, which MadEvent's archives forbid."""
        return not self.archives

    @cached_property
    def configs(self) -> int:
        """Return the room for diagrams, which must be the same in all code."""
        needed = parameter(read(self.root / "Source/maxconfigs.inc"), "LMAXCONFIGS")
        return max(needed, sharing.LEAST_SIZES["LMAXCONFIGS"]) if self.rounds_sizes else needed

    def compile(
        self,
        source: Path,
        flags: Sequence[str],
        includes: Sequence[Path],
        modules: Sequence[Path] = (),
    ) -> Path:
        """Compile a Fortran file, with MadEvent's flags and then these."""
        flags = ["-O", *self.make.flags, "-std=legacy", *flags, *preprocessing(read(source))]
        after = " ".join(folder.name for folder in modules)
        return self.tools.compile(source, flags, [*modules, *includes], after)

    def start(self, unit: Unit, folder: Path, includes: Sequence[Path]) -> Objects:
        """Write the unit into `folder`, and set off its compilation."""
        return self.pool.submit(self._compile_unit, unit, folder, includes)

    def _compile_unit(self, unit: Unit, folder: Path, includes: Sequence[Path]) -> list[Path]:
        def compiled(name: str, texts: Iterable[str]) -> Path:
            source = write_if_changed(folder / f"{name}.f", "\n".join(texts))
            return self.compile(source, unit.flags, includes, unit.modules)

        # The preprocessor could take a comment of another file for one of its own.
        apart = {name: text for name, text in unit.texts.items() if preprocessing(text)}
        joined = {name: text for name, text in unit.texts.items() if name not in apart}
        try:
            objects = [compiled(unit.name, joined.values())] if joined else []
        except BridgeError as error:
            if len(joined) == 1 or isinstance(error, NoRoomError):
                raise
            # Two files may clash. And if one is at fault, the error should name it.
            objects = []
            apart = dict(unit.texts)
        return objects + [compiled(f"{unit.name}.{name}", [text]) for name, text in apart.items()]

    def choose_source_files(self, names: Iterable[str]) -> None:
        """Find the files of `Source` for these routines, and for the bridge and the archives."""
        ours = (read(path) for path in (TEMPLATES / "madevent").glob("*.[fF]*"))
        called = set(names).union(
            *map(source_folder.called_in, ours),
            *map(source_folder.called_in_archive, self.archives),
        )
        room = sharing.size_files(self.everyone[0].sizes, self.configs)["maxconfigs.inc"]
        write_if_changed(self.folder / "maxconfigs.inc", room)
        self._source_files = source_folder.needed_files(self.cards, called)

    def source_objects(self, quick: bool) -> list[Objects]:
        """Set off the compilation of `Source` and LHAPDF's glue. Only one thread may call this."""
        if quick not in self._source_objects:
            includes = source_folder.include_folders(self.root)
            name = "quick" if quick else "fast"
            started = [self.pool.submit(self._compile_other_languages)]
            for kind, is_common in (("common", True), ("model", False)):
                files = (file for file in self._source_files if file.is_common == is_common)
                texts = {file.path.stem: file.text for file in files if file.path.suffix == ".f"}
                unit = Unit(f"{kind}_{name}", texts, UNOPTIMISED if quick else ())
                started.append(self.start(unit, self.folder, includes))
            self._source_objects[quick] = started
        return self._source_objects[quick]

    def _compile_other_languages(self) -> list[Path]:
        paths = (file.path for file in self._source_files if file.path.suffix != ".f")
        objects = [self.compile(path, (), [self.folder]) for path in paths]
        if self.make.lhapdf:
            name, *flags = self.make.lhapdf
            objects.append(self.tools.compile(self.root / "Source/PDF" / name, flags))
        return objects

    def start_engines(self, kernels: str) -> list[Objects]:
        """Set off the compilation of the amplitude library, with the text of `kernels.h`."""
        steps = library.compilations(self.tools, self.folder, kernels, self.options.any_cpu)
        return [self.pool.submit(step) for step in steps]
