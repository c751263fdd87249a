"""Compiles each subprocess directory once, for our library and for MG5's own programs.

MG5's launch has compiled `Source`, and has written the input of its tests. We run those and leave
their logs where MG5 looks for them.
"""

from __future__ import annotations

import subprocess
from collections.abc import Sequence
from pathlib import Path

from madnis_plugin.standalone.threads import Pool

from ..errors import BridgeError
from ..files import digest, read, write_if_changed
from ..fortran_text import find
from ..runtime.loading import last_words
from ..runtime.manifest import LIBRARY
from ..toolchain import compiling_pool
from .jets import with_our_jets
from .makefile import MADLOOP, Makefile
from .mends import APPLIED
from .objects import Objects

# In a library's folder: the digest of its own source, whatever the cards say.
CODE = "code.txt"
# It is there too if MadLoop is linked into the library. `make clean` removes the archive alone.
HAS_LOOP = "has_loop"
# What our copies of aMC@NLO's files call, and what makes any of its programs faster.
_IN_ALL = ("borns.f90", "waves.f90", "sudakovs.f90", "clusterings.f90", "timers.c", "nnpdf")
_IN_LIBRARY = ("services", "bridge.f90", "layer.f")
# What our copy of `genps_fks.f` calls.
_GIVEN = ("given.f", "shells.f90")
# It has the run card compiled in, for the banner.
_WITH_CARD = "handling_lhe_events.o"
_CAPABILITIES = ("MAPPINGS", "NOTES", "MATCHING")


def compile_and_test(directories: Sequence[Path], cores: int) -> None:
    makefiles = [with_our_jets(Makefile.of(directory)) for directory in directories]
    tools = makefiles[0].toolchain(cores)
    diagrams = max(map(_born_diagrams, directories))
    with compiling_pool(cores) as pool:
        builds = [_Build(Objects(make, tools, pool, diagrams)) for make in makefiles]
        with Pool(cores) as finishing:
            list(finishing.map(_Build.finish, builds))
    tools.forget_others()


def _born_diagrams(directory: Path) -> int:
    file = directory / "born_conf.inc"
    return int(find(r"mapconfig\( *0\)/ *(\d+)", read(file), file)[1])


class _Build:
    """The build of one directory. Making it starts the compiler."""

    def __init__(self, objects: Objects) -> None:
        self.objects = objects
        self.make = objects.make
        self.tools = objects.tools
        self.directory = self.make.directory
        self.folder = self.directory / "madnis"
        self.has_loops = MADLOOP in self.make.libraries
        self.integrand = [name for name in self.make.integrand if name != "MC_integer.o"]
        programs = [*self.make.limits, *self.make.symmetry, *self.make.weights]
        poles = self.make.poles if self.has_loops else []
        objects.start([*_IN_ALL, *self.integrand, *_IN_LIBRARY, *_GIVEN, *programs, *poles])

    def finish(self) -> None:
        make = self.make
        (self.folder / CODE).unlink(missing_ok=True)
        if self.has_loops:
            with self.tools.slots:
                make.compile_madloop()
        self._test(make.limits, "test_ME", "test_MC")
        if self.has_loops:
            self._test(make.poles, "check_poles")
        self._find_channels()
        self._link(self.directory / "reweight_xsec_events", make.weights)
        archives, flags = make.split_libraries()
        objects = self.objects.of([*_IN_ALL, *_IN_LIBRARY, *_GIVEN, *self.integrand])
        self.tools.link_library(self.folder / LIBRARY, [*objects, *archives], flags, _CAPABILITIES)
        (self.folder / HAS_LOOP).unlink(missing_ok=True)
        if self.has_loops:
            (self.folder / HAS_LOOP).touch()
        write_if_changed(self.folder / APPLIED, "\n".join(sorted(self.objects.mends)))
        code = self.objects.of(name for name in self.integrand if name != _WITH_CARD)
        write_if_changed(self.folder / CODE, digest(*(path.parent.name for path in code)))

    def _link(self, program: Path, names: Sequence[str]) -> Path:
        archives, flags = self.make.split_libraries()
        ours = [*_IN_ALL, *_GIVEN] if "genps_fks.o" in names else _IN_ALL
        self.tools.link(program, [*self.objects.of([*ours, *names]), *archives], flags)
        return program

    def _test(self, names: Sequence[str], *tests: str) -> None:
        """Run MG5's tests, and leave the logs by which it judges them."""
        program = self._link(self.folder / tests[0], names)
        for test in tests:
            (self.directory / f"{test}.log").unlink(missing_ok=True)
            given = self.make.root / f"{test}_input.txt"
            if given.exists():
                self._run([program], read(given), f"{test}.log")
        program.unlink()

    def _find_channels(self) -> None:
        channels = self.directory / "channels.txt"
        channels.unlink(missing_ok=True)
        program = self._link(self.folder / "gensym", self.make.symmetry)
        self._run([program, "noshower"], "", "gensym.log")
        program.unlink()
        if not channels.exists():
            raise BridgeError(f"MG5 found no channel. {last_words(self.directory / 'gensym.log')}")

    def _run(self, command: Sequence[str | Path], given: str, log: str) -> None:
        with self.tools.slots, (self.directory / log).open("w") as file:
            subprocess.run(
                command, cwd=self.directory, input=given, text=True, stdout=file, stderr=file,
                check=False,
            )  # fmt: skip
