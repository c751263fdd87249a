"""Compiles each subprocess directory once, for our library and for MG5's own programs.

MG5's launch has written the cards as Fortran, and the input of its tests. We run those and leave
their logs where MG5 looks for them.
"""

from __future__ import annotations

import subprocess
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path

from madnis_plugin.standalone.threads import Pool

from ..errors import BridgeError
from ..files import digest, read, write_if_changed
from ..fortran_text import find
from ..runtime.loading import last_words
from ..runtime.manifest import LIBRARY
from ..toolchain import Toolchain, compiling_pool
from . import sources
from .jets import with_our_jets
from .makefile import MADLOOP, Makefile
from .mends import APPLIED
from .objects import Objects
from .pieces import pieces_of

# In a library's folder: the digest of its own source, whatever the cards say.
CODE = "code.txt"
# It is there too if MadLoop is linked into the library. `make clean` removes the archive alone.
HAS_LOOP = "has_loop"
# What our copies of aMC@NLO's files call, and what makes any of its programs faster.
_IN_ALL = ("borns.f90", "waves.f90", "sudakovs.f90", "clusterings.f90", "timers.c", "nnpdf")
_IN_LIBRARY = ("services", "channels", "bridge.f90", "layer.f")
# What our copy of `genps_fks.f` calls.
_GIVEN = ("given.f", "shells.f90")
# It has the run card compiled in, for the banner.
_WITH_CARD = "handling_lhe_events.o"
# The one program of MG5's tests. It is there only while they run.
_TESTER = "tester"
_CAPABILITIES = ("MAPPINGS", "NOTES", "MATCHING")


def compile_and_test(directories: Sequence[Path], cores: int) -> None:
    makefiles = [with_our_jets(Makefile.of(directory)) for directory in directories]
    tools = makefiles[0].toolchain(cores)
    diagrams = max(map(_born_diagrams, directories))
    with compiling_pool(cores) as pool:
        common = _SourceFolder(makefiles[0], tools, pool)
        builds = [_Build(make, tools, common, diagrams) for make in makefiles]
        for build, pieces in zip(builds, pieces_of([b.sources for b in builds]), strict=True):
            folder = build.folder / "sources"
            build.objects = Objects(tools, pool, folder, pieces, build.ours, common.objects)
        with Pool(cores) as finishing:
            list(finishing.map(_Build.finish, builds))
    tools.forget_others()


def _born_diagrams(directory: Path) -> int:
    file = directory / "born_conf.inc"
    return int(find(r"mapconfig\( *0\)/ *(\d+)", read(file), file)[1])


class _SourceFolder:
    """The build of `Source`, which takes the place of the archives named in `replaced`.

    We leave MG5's folders without objects, so a later stock launch compiles its own.
    """

    def __init__(self, make: Makefile, tools: Toolchain, pool: Executor) -> None:
        self.tools = tools
        compilations, self.replaced = make.source_folder()
        self.sources = sources.of_source_folder(compilations)
        [pieces] = pieces_of([self.sources])
        self.objects = Objects(tools, pool, make.root / "Source/madnis/sources", pieces)

    def archive(self) -> Path:
        """Wait for all of it. As an archive it gives only what a directory does not define."""
        return self.tools.archive("source", self.objects.of(file.name for file in self.sources))


class _Build:
    """The build of one directory.

    Attributes:
        library, tester: the names of what goes into these two.
        ours: those of the names that `toolchain/common.py` knows.
        objects: of `sources`. They are started once those of all directories are known.
    """

    objects: Objects

    def __init__(
        self, make: Makefile, tools: Toolchain, common: _SourceFolder, diagrams: int
    ) -> None:
        self.make = make
        self.tools = tools
        self.common = common
        self.directory = make.directory
        self.folder = self.directory / "madnis"
        self.has_loops = MADLOOP in make.libraries
        self.mends: set[str] = set()
        self.integrand = [name for name in make.integrand if name != "MC_integer.o"]
        tests = [*make.limits, *make.symmetry]
        if self.has_loops:
            tests = [name for name in (*tests, *make.poles) if name != "BinothLHADummy.o"]
        self.library = [*_IN_ALL, *_IN_LIBRARY, *_GIVEN, *self.integrand]
        self.tester = [*_IN_ALL, *_GIVEN, *tests]
        names = dict.fromkeys([*self.library, *self.tester])
        self.ours = [name for name in names if "." not in name]
        files = (name for name in names if name not in self.ours)
        loop = sources.of_madloop(make) if self.has_loops else []
        main = sources.tester(make, (name for name in sources.TESTS if name in tests))
        self.sources = [*sources.of_directory(make, files, diagrams, self.mends.add), *loop, main]
        self.library += (file.name for file in loop)
        self.tester += (file.name for file in (*loop, main))

    def finish(self) -> None:
        (self.folder / CODE).unlink(missing_ok=True)
        self.tools.link(self.folder / _TESTER, *self._linked(self.tester))
        self._test("test_soft_col_limits.o", "test_ME", "test_MC")
        if self.has_loops:
            self._test("check_poles.o", "check_poles")
        self._find_channels()
        (self.folder / _TESTER).unlink()
        self.tools.link_library(self.folder / LIBRARY, *self._linked(self.library), _CAPABILITIES)
        (self.folder / HAS_LOOP).unlink(missing_ok=True)
        if self.has_loops:
            (self.folder / HAS_LOOP).touch()
        write_if_changed(self.folder / APPLIED, "\n".join(sorted(self.mends)))
        code = self.objects.of(name for name in self.integrand if name != _WITH_CARD)
        write_if_changed(self.folder / CODE, digest(*(path.parent.name for path in code)))

    def _linked(self, names: Sequence[str]) -> tuple[list[Path], list[str]]:
        """Return the inputs and flags of a link. It drops the loop libraries' debugging data."""
        archives, flags = self.make.split_libraries(self.common.replaced)
        return [*self.objects.of(names), self.common.archive(), *archives], [*flags, "-Wl,-S"]

    def _test(self, program: str, *tests: str) -> None:
        """Run MG5's tests, and leave the logs by which it judges them."""
        for test in tests:
            (self.directory / f"{test}.log").unlink(missing_ok=True)
            given = self.make.root / f"{test}_input.txt"
            if given.exists():
                self._run(program, read(given), f"{test}.log")

    def _find_channels(self) -> None:
        channels = self.directory / "channels.txt"
        channels.unlink(missing_ok=True)
        self._run("symmetry_fks_v3.o", "", "gensym.log", "noshower")
        if not channels.exists():
            raise BridgeError(f"MG5 found no channel. {last_words(self.directory / 'gensym.log')}")

    def _run(self, program: str, given: str, log: str, *arguments: str) -> None:
        """Run one of `sources.TESTS` with the input `given`."""
        with self.tools.slots, (self.directory / log).open("w") as file:
            subprocess.run(
                [self.folder / _TESTER, *arguments], cwd=self.directory,
                input=f"{program}\n{given}", text=True, stdout=file, stderr=file, check=False,
            )  # fmt: skip
