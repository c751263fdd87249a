"""Gives each stream of a compiled directory a folder, from which its library can be opened.

`P0_gg_ttx/madnis` has all but the loop, and `V0_gg_ttx/madnis` what the loop adds.
"""

from __future__ import annotations

import os
import re
import shutil
from dataclasses import replace
from pathlib import Path

from ..errors import BridgeError
from ..files import TEMPLATES, digest, read
from ..runtime.library import LOADING
from ..runtime.manifest import LIBRARY, MANIFEST, read_manifest, write_manifest
from . import calibration, work
from .build import CODE, HAS_LOOP
from .edits import INPUT
from .library import STREAM, UNFOLDED, Part, Stream, StreamLibrary
from .pairs import Pairs

HEADER = "header.lhe"
# What aMC@NLO's programs read from the folder in which they run.
_DATA = (
    "FKS_params.dat", "configs_and_props_info.dat", "leshouche_info.dat", "param_card.dat",
    "initial_states_map.dat", "symfact.dat",
)  # fmt: skip
_TITLES = {Part.VIRTUAL: "the loop", Part.BORN: "the Born"}
_NOT_IN_INTEGRAND = re.compile(r"(?im)^ *(nevents|iseed) *=.*$")


def virtual_folder(directory: Path) -> Path:
    return directory.with_name(f"V{directory.name[1:]}") / "madnis"


def prepare(directory: Path) -> list[Path]:
    """Returns the folders. The tables are made again only if the code or the cards have changed."""
    folder = directory / "madnis"
    if not (folder / CODE).exists():
        raise BridgeError(f"{directory.name} has not been compiled: launch with MadNIS, without -x")
    part, folds = _read_input(directory)
    folders = [folder]
    if part is not Part.BORN and (folder / HAS_LOOP).exists():
        folders.append(virtual_folder(directory))
    for own in folders:
        _furnish(own, directory)
    made_for = _state(directory)
    if not all((own / MANIFEST).exists() for own in folders) or any(
        read_manifest(own)["calibrated_for"] != made_for for own in folders
    ):
        _calibrate(directory, folders, part, folds, made_for)
    return folders


def _read_input(directory: Path) -> tuple[Part, tuple[int, ...]]:
    """From the last two lines of what MG5 gives its own program."""
    *_, folds, mode = (
        line.partition("!")[0].split()
        for line in read(directory.parent / INPUT).strip().split("\n")
    )
    # A process of `[LOonly=QCD]` has a made-up real emission.
    if mode == ["born"] or (directory / "parton_lum_0.f").exists():
        return Part.BORN, UNFOLDED
    return Part.SUBTRACTED, tuple(map(int, folds))


def _link(link: Path, target: Path) -> None:
    if link != target and not link.is_symlink():
        link.symlink_to(os.path.relpath(target, link.parent))


def _furnish(folder: Path, directory: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name in _DATA:
        _link(folder / name, directory / name)
    _link(folder / INPUT, directory.parent / INPUT)
    _link(folder / LIBRARY, directory / "madnis" / LIBRARY)
    _link(folder.parent / "MadLoop5_resources", directory / "MadLoop5_resources")


def _state(directory: Path) -> str:
    source = directory.parents[1] / "Source"
    cards = (
        _NOT_IN_INTEGRAND.sub("", read(source / "run_card.inc")),
        read(source / "param_card.inc"),
    )
    files = "madnis/" + CODE, "madnis/" + INPUT, "FKS_params.dat", "symfact.dat"
    # Another release may make the tables in another way.
    ours = TEMPLATES / "amcatnlo/streams.f90", Path(calibration.__file__), Path(__file__)
    return digest(*map(read, ours), *cards, *(read(directory / name) for name in files))


def _calibrate(
    directory: Path, folders: list[Path], part: Part, folds: tuple[int, ...], state: str
) -> None:
    rows = (line.split() for line in read(directory / "symfact.dat").splitlines())
    # A row with a negative count is the permutation of another.
    diagrams = {int(float(number)): int(copies) for number, copies in rows if int(copies) > 0}
    for folder in folders:
        (folder / MANIFEST).unlink(missing_ok=True)
        (folder / STREAM).unlink(missing_ok=True)
    with LOADING, StreamLibrary(folders[0]) as library:
        stream = calibration.plain_stream(library, part, diagrams)
        library.use_stream(stream.numbers())
        if len(folders) > 1:
            loop = replace(stream, part=Part.VIRTUAL)
            each = work.point_work(directory, loop, Pairs.of(directory))
            stream = calibration.with_loop_ratios(library, stream, each)
        streams = [stream, replace(stream, part=Part.VIRTUAL)]
        if folds != UNFOLDED:
            edges = calibration.fold_edges(library, stream)
            streams[0] = replace(stream, folds=folds, fold_edges=edges)
        calibration.find_weight(library, stream)
        library.write_header(folders[0] / HEADER)
    for folder, own in zip(folders, streams, strict=False):
        own.numbers().tofile(folder / STREAM)
        _describe(directory, folder, own, state)
    if len(folders) == 1:
        shutil.rmtree(virtual_folder(directory).parent, ignore_errors=True)


def _describe(directory: Path, folder: Path, stream: Stream, state: str) -> None:
    pairs = Pairs.of(directory)
    sectors = pairs.sector_titles if stream.part is Part.SUBTRACTED else [_TITLES[stream.part]]
    groups = {
        f"G{diagram}.{k}": {"diagrams": [diagram], "propagators": title}
        for diagram in stream.diagrams
        for k, title in enumerate(sectors, 1)
    }
    flavours = (read(directory / name) for name in ("born_leshouche.inc", "born_conf.inc"))
    write_manifest(
        folder,
        name=folder.parent.name,
        process=int(directory.name[1:].partition("_")[0]),
        groups=groups,
        structure=digest(*flavours, stream.part.name),
        code=digest(read(directory / "madnis" / CODE), read(directory / "FKS_params.dat")),
        amplitudes="loops" if stream.part is Part.VIRTUAL else "fortran",
        sectors=sectors,
        point_work=work.point_work(directory, stream, pairs),
        born_work=work.point_work(directory, replace(stream, part=Part.BORN), pairs),
        calibrated_for=state,
    )
