"""Build the process library of each subprocess directory from MadEvent's own Fortran."""

from __future__ import annotations

import json
import os
import re
import shlex
import shutil
import sys
import threading
from collections.abc import Collection, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from . import sources
from .errors import BridgeError
from .library import LIBRARY, MANIFEST, ProcessLibrary, write_manifest
from .recycling import ALWAYS_REPORTING, recycle, same_helicities
from .sources import Subprocess, read, write_if_changed
from .toolchain import TEMPLATES, Toolchain, digest, require, run

# Of the archives in `lib`, we need no integrator, and compile the amplitudes with our own flags.
ARCHIVES = ("model", "generic", "pdf", "gammaUPC", "cernlib", "bias")
# "best" is MadEvent's weights with sde_strategy = 1, and propagators with 2.
PRIORS = ("madevent", "propagators", "best")
_PER_POINT = ("genps", "cluster", "reweight", "myamp", "setscales", "dummy_fct")
_PER_EVENT_OR_RUN = ("unwgt", "addmothers", "setcuts", "get_color", "initcluster")
_OURS = (
    "phase_space/invariants", "madevent/channels", "phase_space/collider", "phase_space/facts",
    "madevent/matrix", "madevent/propagators", "madevent/choices", "madevent/labels",
    "madevent/replay", "madevent/process", "madevent/replacements",
)  # fmt: skip
# Libraries must run on any x86-64 node and give the same events there, so no -march.
AMPLITUDE_FLAGS = ("-O2", "-fcx-limited-range", "-fno-signed-zeros", "-fno-trapping-math")
MATRIX_FLAGS = ("-O1", "-fcx-limited-range", "-fno-signed-zeros", "-fno-trapping-math")
# Recycling unrolls helicities times amplitudes. Past this, compiling it takes longer than it saves.
_MOST_RECYCLED = 150_000
# Fortran units and the working directory are shared by all libraries of this program.
_LOADING = threading.Lock()
_OBJECTS = ".objects"


@dataclass(frozen=True)
class BuildOptions:
    """The run card's `nhel` and `hel_*`, and which of `PRIORS` the library returns."""

    prior: str = "madevent"
    nhel: bool = False
    hel_recycling: bool = True
    hel_filtering: bool = True
    hel_splitamp: bool = True
    hel_zeroamp: bool = True


def subprocess_directories(root: Path) -> list[Path]:
    listing = root / "SubProcesses/subproc.mg"
    if not listing.exists():
        raise BridgeError(f"{root} is not a MadEvent process directory: it has no {listing.name}")
    return [root / "SubProcesses" / name for name in read(listing).split()]


def compile_source(root: Path) -> None:
    """Let MadEvent's makefile build the archives that we link. `launch` does this for itself."""
    require("make", "compile the process")
    # It calls `bin/madevent`, which needs a Python with `six`. A launch would have set the flag.
    path = f"PATH={Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    flag = ["GLOBAL_FLAG=-O"] * ("GLOBAL_FLAG=" not in read(root / "Source/make_opts"))
    run(["make", path, *flag, "../lib/libmodel.a", "run_card.inc"], root / "Source")
    known = [name for name in ARCHIVES if f"lib{name}." in read(root / "Source/makefile")]
    run(["make", path, *flag, *(f"../lib/lib{name}.a" for name in known)], root / "Source")


def build(
    directories: Sequence[Path],
    options: BuildOptions = BuildOptions(),
    cores: int = 1,
    quick: Collection[Path] = (),
) -> list[Path]:
    """Bring the libraries up to date, and return the folders of those that have phase space.

    MadEvent's libraries in `lib` must be built already.

    Args:
        quick: the directories to build without optimisation and helicity recycling.
    """
    subprocesses = [Subprocess(path.resolve()) for path in directories]
    require("make", "compile the process")
    printed = run(["make", "-s", "-f", TEMPLATES / "madevent/settings.mk"], subprocesses[0].path)
    make = {key: shlex.split(value) for key, value in re.findall(r"(?m)^(\w+)=(.*)$", printed)}
    root = subprocesses[0].root
    tools = Toolchain(make["FC"], root / "lib/madnis", cores)
    with ThreadPoolExecutor(2 * cores) as files, ThreadPoolExecutor(cores) as folders:
        builds = [
            _Build(subprocess, options, path in quick, tools, make, files)
            for path, subprocess in zip(directories, subprocesses, strict=True)
        ]
        built = list(folders.map(_Build.run, builds))
    lists = root.glob(f"SubProcesses/*/madnis/*{_OBJECTS}")
    tools.forget_others(name for file in lists for name in read(file).split())
    return [sub.work for sub, has_channels in zip(subprocesses, built, strict=True) if has_channels]


@dataclass
class _Build:
    subprocess: Subprocess
    options: BuildOptions
    quick: bool
    tools: Toolchain
    make: dict[str, list[str]]
    pool: ThreadPoolExecutor
    used: set[Path] = field(default_factory=set)

    def run(self) -> bool:
        """Each kind of build lists its objects, so that the other leaves them in the cache."""
        has_channels = self._make_library()
        listing = self.subprocess.work / f"{'quick' if self.quick else 'optimised'}{_OBJECTS}"
        listing.write_text("\n".join(sorted(path.parent.name for path in self.used)))
        return has_channels

    def _make_library(self) -> bool:
        sub, options = self.subprocess, self.options
        sub.work.mkdir(exist_ok=True)
        (sub.work / MANIFEST).unlink(missing_ok=True)
        groups = self._groups()
        if not groups:
            return False
        wanted = sub.can_recycle and options.hel_recycling and not options.nhel
        recycling = wanted and not self.quick and sub.helicities * sub.amplitudes < _MOST_RECYCLED
        bridge = self.pool.submit(self._bridge)
        fixed = [self.pool.submit(self._compile, *unit) for unit in self._madevent_sources()]
        matrices, recycled = dict(sub.matrices), dict[str, Path]()

        def link(name: str, flags: Sequence[str], edits: dict[str, dict[str, str]]) -> None:
            texts = [sub.edit_matrix(path, edits.get(suffix)) for suffix, path in matrices.items()]
            own = self._compile(
                self._joined(f"{name}.matrices", texts), flags, [self._sampler.parent]
            )
            objects = [*bridge.result(), *(unit.result() for unit in fixed), own, self._sampler]
            self.used.update(objects)
            self.tools.link_library(sub.work / name, objects + self._archives(), self.make["LIBS"])

        def describe(filtering: bool) -> None:
            sampled = sub.helicities if options.nhel else 0
            text = sources.channel_file(
                groups, sub.process_number, sampled, filtering, PRIORS.index(options.prior)
            )
            write_if_changed(sub.work / "channels.dat", text)

        if recycling:
            describe(filtering=False)
            link("probe.so", ["-O0"], dict.fromkeys(matrices, ALWAYS_REPORTING))
            with _LOADING, ProcessLibrary(sub.work, sub.work / "probe.log", "probe.so") as probe:
                log = probe.log_helicities()
            with self.tools.slots:
                switches = options.hel_filtering, options.hel_splitamp, options.hel_zeroamp
                recycled = recycle(sub, log, switches)
            matrices |= recycled
        describe(filtering=not options.nhel and len(recycled) < len(matrices))
        plain = matrices if wanted and not recycling else {}
        edits = {suffix: same_helicities(suffix, options.hel_filtering) for suffix in plain}
        link(LIBRARY, [*MATRIX_FLAGS, *self.make["MATRIX_FLAG"], *self._level], edits)
        self._write_manifest(groups, recycled)
        return True

    @property
    def _level(self) -> list[str]:
        """Flags for this directory's own code. What directories share is always optimised."""
        return ["-O0"] * self.quick

    def _compile(self, source: Path, flags: Sequence[str], modules: Sequence[Path] = ()) -> Path:
        shared = self.subprocess.root / "Source"
        folders = [*modules, self.subprocess.path, shared, shared / "PDF/gammaUPC"]
        after = " ".join(folder.name for folder in modules)
        return self.tools.compile(
            source, ["-O", *self.make["FFLAGS"], "-std=legacy", *flags], folders, after
        )

    def _joined(self, name: str, texts: Iterable[str]) -> Path:
        """One file for many small ones, as the compiler takes longer to start than to read them."""
        return write_if_changed(self.subprocess.work / f"{name}.f", "\n".join(texts))

    @cached_property
    def _sampler(self) -> Path:
        """MadEvent's `DiscreteSampler`, which its matrix elements refer to."""
        names = ("StringCast.f", "DiscreteSampler.f")
        texts = (read(self.subprocess.root / "Source" / name) for name in names)
        return self._compile(self._joined("sampler", texts), ["-O0"])

    def _archives(self) -> list[Path]:
        paths = (self.subprocess.root / f"lib/lib{name}.a" for name in (*ARCHIVES, "running"))
        return [path for path in paths if path.exists()]

    def _madevent_sources(self) -> list[tuple[Path, Sequence[str], Sequence[Path]]]:
        path, aloha = self.subprocess.path, self.subprocess.root / "Source/DHELAS"
        names = sorted(re.findall(r"(\w+)\.o", read(aloha / "aloha_file.inc")))
        vertices = self._joined("vertices", (read(aloha / f"{name}.f") for name in names))
        flavours = sorted(path.glob("auto_dsig*.f"))
        # From 3.6 on, one file CALLs what another defines as a function.
        if not self.subprocess.vectorised:
            flavours = [self._joined("flavours", map(read, flavours))]
        cuts = self._joined("cuts", [self.subprocess.edit_cuts()])
        amplitude_flags = [*AMPLITUDE_FLAGS, *self.make["ALOHA_FLAG"]]
        modules = [self._sampler.parent]
        return [
            *((source, self._level, modules) for source in (*flavours, cuts)),
            *((path / f"{name}.f", self._level, modules) for name in _PER_POINT),
            *((path / f"{name}.f", ["-O0"], modules) for name in _PER_EVENT_OR_RUN),
            (path / "idenparts.f", ["-O0"], []),  # as `gensym` has it
            *(
                (source, amplitude_flags, [aloha])
                for source in (aloha / "aloha_functions.f", vertices)
            ),
        ]

    def _bridge(self) -> list[Path]:
        sub = self.subprocess
        layout = ["-DGROUPED"] * sub.grouped + ["-DVECTOR"] * sub.vectorised
        services = self.tools.compile(TEMPLATES / "services.f90", ["-O1"])
        layer = self._compile(TEMPLATES / "madevent/madevent.F", [*layout, *self._level])
        text = "".join(read(TEMPLATES / f"{name}.f90") for name in _OURS) + sub.dispatch()
        source = write_if_changed(sub.work / "bridge.f90", text)
        modules = [services.parent, layer.parent]
        flags = ["-O1", "-w", "-fstack-arrays", *self._level]
        ours = self.tools.compile(source, flags, modules, " ".join(path.name for path in modules))
        densities = self.tools.compile(TEMPLATES / "madevent/nnpdf.f90", ["-O2"])
        return [ours, layer, services, densities, *self._lhapdf_glue()]

    def _lhapdf_glue(self) -> list[Path]:
        """MadEvent's own object of this C++ file cannot go into a shared library."""
        if not self.make["LHAPDF"]:
            return []
        name, *flags = self.make["LHAPDF"]
        return [self.tools.compile(self.subprocess.root / "Source/PDF" / name, flags)]

    def _groups(self) -> list[sources.Group]:
        """Ask MadEvent's `gensym` for the channels that these cards allow."""
        sub = self.subprocess
        names = ("symmetry.f", "idenparts.f")
        objects = [*self.pool.map(lambda name: self._compile(sub.path / name, ["-O0"]), names)]
        self.used.update(objects)
        self.tools.link(sub.work / "gensym", [*objects, *self._archives()], self.make["LIBS"])
        # Without phase space it writes `../../../error`, which must not reach MG5.
        scratch = sub.work / "gensym.run/in/three"
        scratch.mkdir(parents=True, exist_ok=True)
        shutil.copy(sub.path / "symfact_orig.dat", scratch)
        run([sub.work / "gensym"], scratch)
        return sources.read_groups(read(scratch / "symfact.dat"), sub.grouped)

    def _write_manifest(self, groups: list[sources.Group], recycled: dict[str, Path]) -> None:
        sub = self.subprocess
        structure = [read(sub.path / name) for name in ("configs.inc", "leshouche.inc")]
        names = sources.propagators(structure[0])
        folders = (sub.root / "Source" / name for name in ("BIAS", "DHELAS", "MODEL"))
        model = [path for folder in folders for path in folder.rglob("*.f")]
        code = [*sub.path.glob("*.f"), *model]
        write_manifest(
            sub.work,
            code=digest(*(path.read_bytes() for path in sorted(code) if "_optim" not in path.name)),
            name=sub.path.name,
            process=sub.process_number,
            groups={
                group.name: {"diagrams": group.diagrams, "propagators": names[group.diagrams[0]]}
                for group in groups
            },
            matrix_work=sub.matrix_work(self.options.nhel, recycled),
            structure=digest(*structure, json.dumps(sub.grouped)),
        )
