"""Build the process library of each subprocess directory from MadEvent's own Fortran."""

from __future__ import annotations

import json
import math
import os
import re
import shlex
import shutil
import sys
import threading
from collections.abc import Collection, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

from madnis_core.planning import tuning

from ..amplitudes import Tables, Translator, Untranslatable, engines
from ..backend import PRIORS, BuildOptions
from ..errors import BridgeError
from ..files import TEMPLATES, digest, read, write_if_changed
from ..runtime.library import ProcessLibrary
from ..runtime.manifest import LIBRARY, MANIFEST, TABLES, write_manifest
from ..toolchain.compiler import Toolchain, require, run
from . import flux, loops, sharing
from .channel_file import Group, channel_file, propagators, read_groups
from .directory import FROM_TABLE, Subprocess, subprocess_directories
from .layout import preprocessing
from .recycling import ALWAYS_REPORTING, recycle
from .text import parameter, without

# Of the archives in `lib`, we need no integrator, and compile the amplitudes with our own flags.
ARCHIVES = ("model", "generic", "pdf", "gammaUPC", "cernlib", "bias")
_PER_POINT = ("genps", "cluster", "reweight", "myamp", "setscales", "dummy_fct")
# With `ktdurham`, PASSCUTS counts b quarks as jets, and cuts on a pT that it never set for them.
_CUTS_FLAGS = ("-finit-real=zero",)
_PER_EVENT_OR_RUN = ("unwgt", "addmothers", "setcuts", "idenparts", "initcluster")
# Wavefunctions that few processes have, and that are most of their file.
_HIGH_SPINS = ("IRXXXX", "ORXXXX", "TXXXXX", "PXXXXX")
_OURS = (
    "phase_space/lorentz", "phase_space/peaks", "phase_space/poles", "phase_space/invariants",
    "madevent/channels", "madevent/windows", "madevent/probes", "madevent/inverse",
    "phase_space/layouts", "phase_space/walking", "phase_space/beams", "phase_space/composites",
    "phase_space/objects", "phase_space/collider", "phase_space/facts",
    "amplitudes/tables", "madevent/propagators", "madevent/matrix", "madevent/choices",
    "amplitudes/checks", "madevent/labels", "madevent/queues",
    "madevent/replay", "madevent/process", "madevent/replacements",
)  # fmt: skip
# Libraries must run on any x86-64 node and give the same events there, so no -march.
AMPLITUDE_FLAGS = ("-O2", "-fcx-limited-range", "-fno-signed-zeros", "-fno-trapping-math")
MATRIX_FLAGS = ("-O1", "-fcx-limited-range", "-fno-signed-zeros", "-fno-trapping-math")
# Fortran units and the working directory are shared by all libraries of this program.
_LOADING = threading.Lock()
# Threads for each core. Most wait for an object that several directories share.
_FILES_AT_ONCE = 24
_OBJECTS = ".objects"
# A table must be this close to the Fortran, on so many points.
_TOLERANCE, _PROBES = 1e-6, 8
# A source, its flags, and the folders of its modules.
_Unit = tuple[Path, Sequence[str], Sequence[Path]]


def compile_source(root: Path) -> None:
    """Let MadEvent's makefile build the archives that we link. `launch` does this for itself."""
    require("make", "compile the process")
    # It calls `bin/madevent`, which needs a Python with `six`. A launch would have set the flag.
    path = f"PATH={Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    flag = ["GLOBAL_FLAG=-O"] * ("GLOBAL_FLAG=" not in read(root / "Source/make_opts"))
    if loops.is_loop_induced(root):
        run(["make", path, *flag, "treatCards"], root / "Source")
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
    for sub in subprocesses:
        sub.layout.check(sub.version)
    require("make", "compile the process")
    asking = ["make", "-s", "-f", str(TEMPLATES / "madevent/settings.mk"), "settings"]
    printed = run(asking, subprocesses[0].path)
    make = {key: shlex.split(value) for key, value in re.findall(r"(?m)^(\w+)=(.*)$", printed)}
    root = subprocesses[0].root
    if loops.is_loop_induced(root):
        loops.compile_madloop(root, cores)
    tools = Toolchain(make["FC"], root / "lib/madnis", cores)
    _share_sizes(subprocesses)
    # A thread waits only for work that was submitted before its own, and for the engines.
    with (
        ThreadPoolExecutor(_FILES_AT_ONCE * cores) as files,
        ThreadPoolExecutor(cores) as starts,
        ThreadPoolExecutor(cores) as folders,
    ):
        builds = [
            _Build(subprocess, options, path in quick, tools, make, files)
            for path, subprocess in zip(directories, subprocesses, strict=True)
        ]
        groups = [starts.submit(one.start) for one in builds]
        tabled = options.amplitudes == "auto" and not loops.is_loop_induced(root)
        ready = zip(_translated(builds) if tabled else builds, groups, strict=True)
        runs = [folders.submit(one.run, own) for one, own in ready]
        built = [future.result() for future in runs]
    lists = root.glob(f"SubProcesses/*/madnis/*{_OBJECTS}")
    tools.forget_others(name for file in lists for name in read(file).split())
    return [sub.work for sub, has_channels in zip(subprocesses, built, strict=True) if has_channels]


def _share_sizes(subprocesses: Sequence[Subprocess]) -> None:
    """Files in a work folder take the place of those of the same name in its directory."""
    everyone = [Subprocess(path) for path in subprocess_directories(subprocesses[0].root)]
    for sub in subprocesses:
        siblings = [other.sizes for other in everyone if other.particles == sub.particles]
        sizes = sharing.common_sizes(sub.sizes, [sub.sizes, *siblings], sub.particles)
        sub.work.mkdir(exist_ok=True)
        configs = parameter(read(sub.path / "maxconfigs.inc"), "LMAXCONFIGS")
        for name, text in (
            sharing.size_files(sizes, configs) | {"colours.inc": sub.colours}
        ).items():
            write_if_changed(sub.work / name, text)


def _translated(builds: list[_Build]) -> Iterator[_Build]:
    """Each build as soon as it has its tables. The engines that all of them share come last."""
    first, shared = builds[0], Future[list[Future[Path]]]()
    translator = Translator(first.subprocess.vertices, first.subprocess.layout.coupling_files)
    try:
        for one in builds:
            texts = {suffix: read(path) for suffix, path in one.subprocess.matrices.items()}
            try:
                one.tables, one.engines = translator.tables(texts), shared
            except Untranslatable as error:
                one.without_tables = f"the tables do not know {error}"
            yield one
        if any(one.tables for one in builds):
            shared.set_result(_start_engines(first, translator.kernels))
    finally:
        shared.cancel()


def _start_engines(first: _Build, kernels: str) -> list[Future[Path]]:
    folder, source = (
        first.tools.cache.with_name("madnis_kernels"),
        TEMPLATES / "amplitudes/engine.c",
    )
    folder.mkdir(exist_ok=True)
    write_if_changed(folder / "kernels.h", kernels)
    variants = engines.engine_flags(engines.instruction_sets(first.options.any_cpu))
    return [first.pool.submit(first.tools.compile, source, flags, [folder]) for flags in variants]


def _in_files(texts: list[str]) -> list[list[str]]:
    files = min(len(texts), 1 + sum(map(len, texts)) // tuning.FILE_BYTES)
    return [texts[k::files] for k in range(files)]


@dataclass
class _Build:
    subprocess: Subprocess
    options: BuildOptions
    quick: bool
    tools: Toolchain
    make: dict[str, list[str]]
    pool: ThreadPoolExecutor
    used: set[Path] = field(default_factory=set)
    tables: Tables | None = None
    engines: Future[list[Future[Path]]] = field(default_factory=Future)
    started: list[Future[Path]] = field(default_factory=list)
    without_tables: str = ""

    def start(self) -> list[Group]:
        """Sets off all that the amplitudes do not decide, and returns the channels."""
        tools, submit = self.tools, self.pool.submit
        self._bridge = submit(self._compile_bridge)
        self._lists = submit(self._compile_lists)
        self.started = [
            self._lists,
            submit(tools.compile, TEMPLATES / "madevent/nnpdf.f90", ["-O2"]),
            submit(tools.compile, TEMPLATES / "amplitudes/table.c", ["-O1"]),
        ]
        self._sampler = self._compile_sampler()
        self.started += [submit(self._compile, *unit) for unit in self._madevent_sources()]
        return self._groups()

    def run(self, groups: Future[list[Group]]) -> bool:
        """Each kind of build lists its objects, so that the other leaves them in the cache."""
        has_channels = self._make_library(groups.result())
        listing = self.subprocess.work / f"{'quick' if self.quick else 'optimised'}{_OBJECTS}"
        listing.write_text("\n".join(sorted(path.parent.name for path in self.used)))
        return has_channels

    def _make_library(self, groups: list[Group]) -> bool:
        sub = self.subprocess
        (sub.work / MANIFEST).unlink(missing_ok=True)
        if not groups:
            return False
        facts = self.tables and self._with_tables(groups, self.tables)
        self._write_manifest(groups, facts or self._with_fortran(groups))
        return True

    def _with_tables(self, groups: list[Group], tables: Tables) -> dict[str, object] | None:
        """None if they turn out to differ from the Fortran."""
        sub = self.subprocess
        (sub.work / TABLES).write_bytes(tables.data)
        self._describe(groups, filtering=not self.options.nhel, tabled=True)
        try:
            texts = [
                sub.edit_matrix(path, FROM_TABLE | self._plain_edits(suffix))
                for suffix, path in sub.matrices.items()
            ]
        except BridgeError:
            self.without_tables = "the tables do not know this form of SMATRIX"
            return None
        self._link(LIBRARY, [*texts, tables.inputs], ["-O0"], tabled=True)
        try:
            with _LOADING, ProcessLibrary(sub.work, sub.work / "probe.log") as probe:
                deviation = probe.tables(_PROBES).deviation
        except BridgeError as error:
            if "amplitude tables" not in str(error):
                raise
            deviation = math.inf
        if deviation > _TOLERANCE:
            self.without_tables = "the tables differ from them on the probe points"
            return None
        return {"amplitudes": "tables", "deviation": deviation}

    def _with_fortran(self, groups: list[Group]) -> dict[str, object]:
        sub, options = self.subprocess, self.options
        (sub.work / TABLES).unlink(missing_ok=True)
        recycled: dict[str, Path] = {}
        possible = sub.can_recycle and sub.helicities * sub.amplitudes < tuning.MOST_RECYCLED
        if recycling := self._recycles and possible and not self.quick:
            self._describe(groups, filtering=False)
            texts = [sub.edit_matrix(path, ALWAYS_REPORTING) for path in sub.matrices.values()]
            self._link("probe.so", texts, ["-O0"])
            with _LOADING, ProcessLibrary(sub.work, sub.work / "probe.log", "probe.so") as probe:
                log = probe.log_helicities()
            with self.tools.slots:
                switches = options.hel_filtering, options.hel_splitamp, options.hel_zeroamp
                recycled = recycle(sub, log, switches)
        self._describe(groups, filtering=not options.nhel and len(recycled) < len(sub.matrices))
        texts = [
            sub.edit_matrix(path, None if recycling else self._plain_edits(suffix))
            for suffix, path in (sub.matrices | recycled).items()
        ]
        self._link(LIBRARY, texts, [*MATRIX_FLAGS, *self.make["MATRIX_FLAG"], *self._level])
        work = sub.matrix_work(options.nhel, recycled)
        kind = "loops" if sub.loop_induced else "fortran"
        return {"amplitudes": kind, "reason": self.without_tables, "matrix_work": work}

    @property
    def _recycles(self) -> bool:
        """Whether MadEvent would."""
        return self.subprocess.has_recycler and self.options.hel_recycling and not self.options.nhel

    def _plain_edits(self, suffix: str) -> dict[str, str]:
        layout, filtering = self.subprocess.layout, self.options.hel_filtering
        return layout.helicity_edits(suffix, filtering) if self._recycles else {}

    def _describe(self, groups: list[Group], filtering: bool, tabled: bool = False) -> None:
        sub, options = self.subprocess, self.options
        sampled, prior = sub.helicities if options.nhel else 0, PRIORS.index(options.prior)
        text = channel_file(
            groups, sub.process_number, sampled, filtering, prior, tabled, options.hel_zeroamp
        )
        write_if_changed(sub.work / "channels.dat", text)

    def _link(self, name: str, matrices: list[str], flags: list[str], tabled: bool = False) -> None:
        units = [self.pool.submit(self._compile, *unit) for unit in self._amplitude_sources(tabled)]
        units.append(self.pool.submit(self._compile_dispatch, tabled))
        for number, texts in enumerate(_in_files(matrices)):
            source = self._joined(f"{name}.matrices{number or ''}", texts)
            units.append(self.pool.submit(self._compile, source, flags, [self._sampler.parent]))
        units += self.engines.result() if tabled else []
        objects = [*self._bridge.result(), *(unit.result() for unit in self.started + units)]
        objects += [self._sampler, *self._lhapdf_glue(), *self._flux_objects()]
        self.used.update(objects)
        target = self.subprocess.work / name
        self.tools.link_library(target, objects + self._archives(), self.make["LIBS"])
        if flux.is_used(self.subprocess.root):
            with _LOADING:
                flux.provide(self.subprocess.root, target)

    @property
    def _level(self) -> list[str]:
        """Flags for this directory's own code. What directories share is always optimised."""
        return ["-O0"] * self.quick

    def _compile(self, source: Path, flags: Sequence[str], modules: Sequence[Path] = ()) -> Path:
        sub, shared = self.subprocess, self.subprocess.root / "Source"
        folders = [*modules, sub.work, sub.path, shared, shared / "PDF/gammaUPC"]
        after = " ".join(folder.name for folder in modules)
        flags = ["-O", *self.make["FFLAGS"], "-std=legacy", *flags, *preprocessing(read(source))]
        return self.tools.compile(source, flags, folders, after)

    def _joined(self, name: str, texts: Iterable[str]) -> Path:
        """One file for many small ones, as the compiler takes longer to start than to read them."""
        return write_if_changed(self.subprocess.work / f"{name}.f", "\n".join(texts))

    def _copy(self, name: str) -> Path:
        return self._joined(name, [self.subprocess.edit_source(name)])

    def _compile_lists(self) -> Path:
        count = f"-DSUBPROCESSES={len(self.subprocess.matrices)}"
        flags = ["-O0", count, *self.subprocess.layout.macros]
        return self._compile(TEMPLATES / "madevent/lists.F", flags)

    def _compile_sampler(self) -> Path:
        """MadEvent's `DiscreteSampler`, which its matrix elements refer to."""
        names = ("StringCast.f", "DiscreteSampler.f")
        texts = (read(self.subprocess.root / "Source" / name) for name in names)
        return self._compile(self._joined("sampler", texts), ["-O0"])

    def _archives(self) -> list[Path]:
        names = *ARCHIVES, "running", *loops.ARCHIVES * self.subprocess.loop_induced
        paths = (self.subprocess.root / f"lib/lib{name}.a" for name in names)
        return [path for path in paths if path.exists()]

    def _madevent_sources(self) -> list[_Unit]:
        parts = (file.stem for file in sorted(self.subprocess.path.glob("auto_dsig*.f")))
        flavours = self._joined("flavours", map(self.subprocess.edit_source, parts))
        modules = [self._sampler.parent]
        return [
            (flavours, self._level, modules),
            (self._copy("cuts"), [*self._level, *_CUTS_FLAGS], modules),
            *((self._copy(name), self._level, modules) for name in _PER_POINT),
            *((self._copy(name), ["-O0"], modules) for name in _PER_EVENT_OR_RUN),
        ]

    def _amplitude_sources(self, tabled: bool) -> list[_Unit]:
        if self.subprocess.loop_induced:
            return []
        aloha = self.subprocess.root / "Source/DHELAS"
        # Only helicity recycling calls the routines with an open leg.
        unused = r"\w*P1N_|CombineAmp" if tabled else "$"
        vertices = self._joined("vertices", [without(unused, self.subprocess.vertices)])
        called = "".join(map(read, self.subprocess.matrices.values())).upper()
        unused = "|".join([unused, *(name for name in _HIGH_SPINS if name not in called)])
        functions = without(unused, read(aloha / "aloha_functions.f"))
        flags = [*AMPLITUDE_FLAGS, *self.make["ALOHA_FLAG"]]
        return [
            (self._joined("functions", [functions]), [*flags, *["-O1"] * tabled], [aloha]),
            # Beside tables, the Fortran is only what they are checked against.
            (vertices, [*flags, *["-O0"] * tabled], [aloha]),
        ]

    def _compile_bridge(self) -> list[Path]:
        sub = self.subprocess
        services = self.tools.compile(TEMPLATES / "library/services.f90", ["-O1"])
        layer = self._compile(TEMPLATES / "madevent/madevent.F", [*sub.layout.macros, *self._level])
        text = "".join(read(TEMPLATES / f"{name}.f90") for name in _OURS)
        source = write_if_changed(sub.work / "bridge.f90", text)
        modules = [services.parent, layer.parent]
        flags = ["-O1", "-w", "-fstack-arrays", *self._level]
        ours = self.tools.compile(source, flags, modules, " ".join(path.name for path in modules))
        return [ours, layer, services]

    def _compile_dispatch(self, tabled: bool) -> Path:
        sub, modules = self.subprocess, [path.parent for path in self._bridge.result()]
        source = write_if_changed(sub.work / "dispatch.f90", sub.dispatch(tabled))
        return self.tools.compile(source, ["-O0", "-w"], modules, modules[0].name)

    def _lhapdf_glue(self) -> list[Path]:
        """MadEvent's own object of this C++ file cannot go into a shared library."""
        if not self.make["LHAPDF"]:
            return []
        name, *flags = self.make["LHAPDF"]
        return [self.tools.compile(self.subprocess.root / "Source/PDF" / name, flags)]

    def _flux_objects(self) -> list[Path]:
        sub = self.subprocess
        if not flux.is_used(sub.root):
            return []
        ours = write_if_changed(sub.work / "photon_flux.f90", flux.source(sub.root))
        return [self._compile(ours, []), self._compile(TEMPLATES / "madevent/flux.f90", [])]

    def _groups(self) -> list[Group]:
        """Ask MadEvent's `gensym` for the channels that these cards allow."""
        sub = self.subprocess
        units = self._copy("symmetry"), self._copy("idenparts")
        modules = [self._sampler.parent]
        objects = [self._compile(source, ["-O0"], modules) for source in units]
        objects.append(self._lists.result())
        self.used.update(objects)
        self.tools.link(sub.work / "gensym", [*objects, *self._archives()], self.make["LIBS"])
        # Without phase space it writes `../../../error`, which must not reach MG5.
        scratch = sub.work / "gensym.run/in/three"
        scratch.mkdir(parents=True, exist_ok=True)
        shutil.copy(sub.path / "symfact_orig.dat", scratch)
        run([sub.work / "gensym"], scratch)
        return read_groups(read(scratch / "symfact.dat"), sub.grouped)

    def _write_manifest(self, groups: list[Group], facts: dict[str, object]) -> None:
        sub = self.subprocess
        structure = [read(sub.path / name) for name in ("configs.inc", "leshouche.inc")]
        names = propagators(structure[0])
        folders = (sub.root / "Source" / name for name in ("BIAS", "DHELAS", "MODEL"))
        model = [path for folder in folders for path in folder.rglob("*.f")]
        code = [*sub.path.glob("*.f"), *model]
        write_manifest(
            sub.work,
            code=digest(*(path.read_bytes() for path in sorted(code) if "_optim" not in path.name)),
            name=sub.path.name,
            process=sub.process_number,
            subprocesses=len(sub.matrices),
            quick=self.quick,
            groups={
                group.name: {"diagrams": group.diagrams, "propagators": names[group.diagrams[0]]}
                for group in groups
            },
            structure=digest(*structure, json.dumps(sub.grouped)),
            **facts,
        )
