"""A leading-order process directory of MG5, as the jobs see it."""

from __future__ import annotations

import shutil
from collections.abc import Callable, Collection, Sequence
from pathlib import Path

from ..backend import AS_MADE, Backend, BuildOptions, Size
from ..runtime.manifest import LIBRARY, MANIFEST, TABLES
from ..runtime.stream import Stream
from . import cards, channel_file, flux, loops
from .build import build
from .directory import Subprocess, subprocess_directories

# What `bin/madevent` reads of a process directory, besides `bin` and `Cards`.
_FOR_MG5 = (
    "*Version.txt", "README", "index.html", "Source/make_opts", "Source/*.inc",
    "SubProcesses/subproc.mg", "SubProcesses/proc*", "SubProcesses/MGVersion.txt",
    "SubProcesses/P*/*.inc", "Source/banner_header.txt", "Source/PDF/lep_densities/*/info",
)  # fmt: skip


class MadEvent(Backend):
    @property
    def has_loops(self) -> bool:
        return loops.is_loop_induced(self.root)

    def directories(self) -> list[Path]:
        return subprocess_directories(self.root)

    def size(self, directory: Path, options: BuildOptions) -> Size:
        sub = Subprocess(directory)
        is_compiled = options.amplitudes == "fortran" and not self.has_loops
        matrix = sub.matrix_work(options.nhel, {}) if is_compiled else 0.0
        return Size(sub.particles, sub.sizes["N_MAX_CG"], matrix, len(sub.matrices))

    def prepare(
        self,
        directories: Sequence[Path],
        options: BuildOptions,
        cores: int = 1,
        quick: Collection[Path] = (),
        log: Callable[[str], None] = lambda message: None,
    ) -> list[Stream]:
        plain = f", {len(quick)} without optimisation" if quick else ""
        log(f"compiling {len(directories)} subprocess directories{plain}")
        streams = list(map(self.stream_in, build(directories, options, cores, quick)))
        for stream in streams:
            if reason := stream.manifest.get("reason"):
                log(f"{stream.name}: keeping MadEvent's Fortran amplitudes, as {reason}")
        return streams

    def library_files(self, stream: Stream) -> list[Path]:
        names = [LIBRARY, MANIFEST, flux.NODES, cards.FILE, channel_file.FILE]
        if stream.manifest["amplitudes"] == "tables":
            names.append(TABLES)
        paths = [*(stream.folder / name for name in names), stream.directory / loops.RESOURCES]
        return [path for path in paths if path.exists()]

    def furnish_gridpack(self, home: Path, lhapdf: str) -> None:
        """Add MG5's own programs too, as scripts use them on the events."""
        root = self.root
        left_out = shutil.ignore_patterns("__pycache__", "Gridpack", "gen_ximprove", "*.pkl")
        for name in ("bin", "Cards"):
            shutil.copytree(
                root / name, home / name, ignore=left_out, ignore_dangling_symlinks=True
            )
        densities = (path.relative_to(root) for path in root.glob("Source/PDF/lep_densities/*/"))
        for empty in ("Events", "HTML", "lib/PDFsets", *map(str, densities)):
            (home / empty).mkdir(parents=True)
        for file in (file for pattern in _FOR_MG5 for file in root.glob(pattern) if file.is_file()):
            (home / file.relative_to(root)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(file, home / file.relative_to(root))
        for card in AS_MADE:
            shutil.copy(root / card, home / "madnis")
        if lhapdf:
            with (home / "Cards/me5_configuration.txt").open("a", encoding="utf-8") as options:
                print(f"\nlhapdf = {lhapdf}", file=options)
