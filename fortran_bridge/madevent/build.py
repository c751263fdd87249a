"""Builds the library of each subprocess directory from MadEvent's own Fortran.

No card is compiled in, so a second build with other cards only reads them, finds the channels that
they allow, and checks the amplitude tables with them.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from itertools import compress
from pathlib import Path

from madnis_plugin.standalone.threads import Pool

from ..backend import BuildOptions
from ..files import read
from ..toolchain import compiling_pool
from .assembly import LISTING, Assembly
from .directory import Subprocess, subprocess_directories
from .makefiles import MakeSettings, own_archives
from .objects import DirectoryObjects
from .translation import Translation, translation
from .workshop import Workshop


def build(
    directories: Sequence[Path],
    options: BuildOptions = BuildOptions(),
    cores: int = 1,
    quick: Collection[Path] = (),
) -> list[Path]:
    """Bring the libraries up to date, and return the folders of those that have phase space.

    The cards are those that a launch, or `makefiles.treat_cards`, has last treated.

    Args:
        directories: some `SubProcesses/P*` of one process directory.
        quick: those to build without optimisation and helicity recycling.
    """
    chosen = {path.resolve(): path in quick for path in directories}
    first = Subprocess(next(iter(chosen)))
    paths = dict.fromkeys([*subprocess_directories(first.root), *chosen])
    everyone = [Subprocess(path) for path in paths]
    for sub in (sub for sub in everyone if sub.path in chosen):
        sub.layout.check(sub.version)
    make, archives = MakeSettings.of(first.path), own_archives(first.root, cores)
    tools = make.toolchain(cores)
    with compiling_pool(cores) as pool:
        shop = Workshop(everyone, options, make, tools, archives, pool)
        built = _build(shop, chosen, cores)
    listings = first.root.glob(f"SubProcesses/*/madnis/*{LISTING}")
    tools.forget_others(name for file in listings for name in read(file).split())
    return built


def _build(shop: Workshop, is_quick: dict[Path, bool], cores: int) -> list[Path]:
    """Start to compile, translate the tables meanwhile, and then link each directory."""
    objects = {
        sub.path: DirectoryObjects(sub, shop, is_quick.get(sub.path, False))
        for sub in shop.everyone
    }
    shop.choose_source_files(_all_fortran(list(objects.values())))
    assemblies = [Assembly(objects[path]) for path in is_quick]
    tables = Translation(source="", kernels="", inputs={}, checksums={}, refusals={})
    if shop.options.amplitudes == "auto" and not shop.everyone[0].loop_induced:
        tables = translation(shop.everyone, shop.folder)
    engines = shop.start_engines(tables.kernels if tables.inputs else "")

    def finish(assembly: Assembly) -> bool:
        name = assembly.subprocess.path.name
        return assembly.finish(tables.inputs.get(name), tables.refusals.get(name, ""), engines)

    with Pool(cores) as finishing:
        has_library = list(finishing.map(finish, assemblies))
    return [assembly.work for assembly in compress(assemblies, has_library)]


def _all_fortran(directories: list[DirectoryObjects]) -> Iterator[str]:
    """Yield the Fortran of every directory, so that all builds share their `Source` objects."""
    first = directories[0].subprocess
    yield from (first.vertices, read(first.root / "Source/DHELAS/aloha_functions.f"))
    for objects in directories:
        yield from objects.texts.values()
        yield from map(read, objects.subprocess.matrices.values())
