"""Builds the library of each subprocess directory from MadEvent's own Fortran.

No card is compiled in, so a second build with other cards only reads them, finds the channels that
they allow, and checks the amplitude tables with them.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from functools import partial
from itertools import compress
from pathlib import Path

from madnis_plugin.standalone.cores import in_background
from madnis_plugin.standalone.threads import Pool

from ..backend import BuildOptions
from ..files import read
from ..toolchain import compiling_pool
from .assembly import LISTING, Assembly
from .directory import Subprocess, subprocess_directories
from .makefiles import MakeSettings, own_archives
from .objects import DirectoryObjects
from .source_folder import called_in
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
    """Edit the Fortran, start to compile, translate the tables meanwhile, and link each directory.

    Python's threads take turns, so with several cores the work on text goes to other processes.
    """
    objects = {
        sub.path: DirectoryObjects(sub, shop, is_quick.get(sub.path, False))
        for sub in shop.everyone
    }
    assemblies = [Assembly(objects[path]) for path in is_quick]
    wants_tables = shop.options.amplitudes == "auto" and not shop.everyone[0].loop_induced
    translate = partial(translation, shop.everyone, shop.folder) if wants_tables else Translation
    edits = [assembly.beside_tables if wants_tables else dict for assembly in assemblies]
    with in_background([translate], cores) as translated, in_background(edits, cores) as edited:
        _copy_sources(shop, objects, is_quick, cores)
        for assembly in assemblies:
            assembly.start()
        tables = next(translated)
        engines = shop.start_engines(tables.kernels if tables.inputs else "")

        def finish(assembly: Assembly, texts: dict[str, str]) -> bool:
            name = assembly.subprocess.path.name
            refusal = tables.refusals.get(name, "")
            return assembly.finish(tables.inputs.get(name), texts, refusal, engines)

        with Pool(cores) as finishing:
            has_library = list(finishing.map(finish, assemblies, edited))
    return [assembly.work for assembly in compress(assemblies, has_library)]


def _copy_sources(
    shop: Workshop, objects: dict[Path, DirectoryObjects], built: Collection[Path], cores: int
) -> None:
    """Make our copies of MadEvent's files, and find the files of `Source` that they call.

    That goes by all directories, not only those to be `built`, so that all builds share `Source`.
    """

    def copy(path: Path) -> tuple[dict[str, str], set[str]]:
        directory = objects[path]
        if path in built:
            directory.write_includes()
        matrices = map(read, directory.subprocess.matrices.values())
        return directory.texts, _called_in([*directory.texts.values(), *matrices])

    with in_background([partial(copy, path) for path in objects], cores) as copied:
        functions = read(shop.root / "Source/DHELAS/aloha_functions.f")
        called = _called_in([shop.everyone[0].vertices, functions])
        for directory, (texts, names) in zip(objects.values(), copied, strict=True):
            directory.texts = texts
            called |= names
    shop.choose_source_files(called)


def _called_in(texts: Iterable[str]) -> set[str]:
    return set[str]().union(*map(called_in, texts))
