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
from ..files import TEMPLATES, digest, read, write_if_changed
from ..runtime.library import LOADING
from ..runtime.manifest import LIBRARY, MANIFEST, read_manifest, write_manifest
from . import calibration, work
from .build import CODE, HAS_LOOP
from .edits import INPUT
from .header import HEADER
from .library import STREAM, UNFOLDED, Integrand, StreamLibrary, Terms
from .pairs import Pairs
from .program_input import ProgramInput

# What `events.f90` reads: the process number, and the coupling orders that get weights.
EVENT_NUMBERS = "event_numbers.dat"
# What aMC@NLO's programs read from the folder in which they run.
_DATA = (
    "FKS_params.dat", "configs_and_props_info.dat", "leshouche_info.dat", "param_card.dat",
    "initial_states_map.dat", "symfact.dat",
)  # fmt: skip
_TITLES = {Terms.VIRTUAL: "the loop", Terms.BORN: "the Born"}
_NOT_IN_INTEGRAND = re.compile(r"(?im)^ *(nevents|iseed) *=.*$")


def virtual_folder(directory: Path) -> Path:
    return directory.with_name(f"V{directory.name[1:]}") / "madnis"


def prepare(directory: Path) -> list[Path]:
    """Return the streams' folders. Calibrate them if the code or the cards have changed."""
    first = directory / "madnis"
    if not (first / CODE).exists():
        raise BridgeError(f"{directory.name} has not been compiled: launch with MadNIS, without -x")
    terms, folds = terms_and_folds(directory)
    folders = [first]
    if terms is not Terms.BORN and (first / HAS_LOOP).exists():
        folders.append(virtual_folder(directory))
    for folder in folders:
        furnish(folder, directory)
    made_for = _state(directory)
    if not all(_is_calibrated(folder, made_for) for folder in folders):
        _calibrate(directory, folders, terms, folds, made_for)
    return folders


def files_to_run(folder: Path) -> list[Path]:
    """List a stream's library, and all that it reads."""
    paths = [LIBRARY, INPUT, *_DATA, "../MadLoop5_resources"]
    found = {*map(folder.joinpath, paths), *folder.glob("*.bin"), *folder.glob("*.dat")}
    return sorted(path for path in found if path.exists())


def _is_calibrated(folder: Path, state: str) -> bool:
    return (folder / MANIFEST).exists() and read_manifest(folder)["calibrated_for"] == state


def terms_and_folds(directory: Path) -> tuple[Terms, tuple[int, ...]]:
    """Read them from MG5's input for its program."""
    answers = ProgramInput.of(directory)
    # A process of `[LOonly=QCD]` has a made-up real emission.
    if answers.words("terms") == ["born"] or (directory / "parton_lum_0.f").exists():
        return Terms.BORN, UNFOLDED
    return Terms.SUBTRACTED, tuple(map(int, answers.words("folds")))


def diagrams_of(directory: Path) -> dict[int, int]:
    """Tell for how many Born diagrams each one that MG5 integrates stands, by its number."""
    rows = (line.split() for line in read(directory / "symfact.dat").splitlines())
    # A row with a negative count is the permutation of another.
    return {int(float(number)): int(copies) for number, copies in rows if int(copies) > 0}


def _link(link: Path, target: Path) -> None:
    if link != target and not link.is_symlink():
        link.symlink_to(os.path.relpath(target, link.parent))


def furnish(folder: Path, directory: Path) -> None:
    """Give a folder all that the library of `directory` reads."""
    folder.mkdir(parents=True, exist_ok=True)
    for name in _DATA:
        _link(folder / name, directory / name)
    _link(folder / INPUT, directory.parent / INPUT)
    _link(folder / LIBRARY, directory / "madnis" / LIBRARY)
    _link(folder.parent / "MadLoop5_resources", directory / "MadLoop5_resources")
    orders = read(directory / "orderstags_glob.dat")
    write_if_changed(folder / EVENT_NUMBERS, f"{_process_number(directory)}\n{orders}")


def _process_number(directory: Path) -> int:
    return int(directory.name[1:].partition("_")[0])


def _state(directory: Path) -> str:
    """Digest all that the calibration depends on."""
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
    directory: Path, folders: list[Path], terms: Terms, folds: tuple[int, ...], state: str
) -> None:
    diagrams = diagrams_of(directory)
    for folder in folders:
        (folder / MANIFEST).unlink(missing_ok=True)
        (folder / STREAM).unlink(missing_ok=True)
    with LOADING, StreamLibrary(folders[0]) as library:
        integrand = calibration.plain_integrand(library, terms, diagrams)
        library.use_integrand(integrand.numbers())
        if len(folders) > 1:
            each = work.point_work(directory, replace(integrand, terms=Terms.VIRTUAL))
            integrand = calibration.with_loop_ratios(library, integrand, each)
        integrands = [integrand, replace(integrand, terms=Terms.VIRTUAL)]
        if folds != UNFOLDED:
            edges = calibration.fold_edges(library, integrand)
            integrands[0] = replace(integrand, folds=folds, fold_edges=edges)
        calibration.find_weight(library, integrand)
        for folder in folders:
            library.write_header(folder / HEADER)
    for folder, integrand in zip(folders, integrands, strict=False):
        integrand.numbers().tofile(folder / STREAM)
        _describe(directory, folder, integrand, state)
    if len(folders) == 1:
        shutil.rmtree(virtual_folder(directory).parent, ignore_errors=True)


def _describe(directory: Path, folder: Path, integrand: Integrand, state: str) -> None:
    title = _TITLES.get(integrand.terms)
    sectors = [title] if title else Pairs.of(directory).sector_titles
    groups = {
        f"G{diagram}.{k}": {"diagrams": [diagram], "propagators": sector}
        for diagram in integrand.diagrams
        for k, sector in enumerate(sectors, 1)
    }
    flavours = (read(directory / name) for name in ("born_leshouche.inc", "born_conf.inc"))
    write_manifest(
        folder,
        name=folder.parent.name,
        process=_process_number(directory),
        groups=groups,
        structure=digest(*flavours, integrand.terms.name),
        code=digest(read(directory / "madnis" / CODE), read(directory / "FKS_params.dat")),
        amplitudes="loops" if integrand.terms is Terms.VIRTUAL else "fortran",
        sectors=sectors,
        point_work=work.point_work(directory, integrand),
        born_work=work.point_work(directory, replace(integrand, terms=Terms.BORN)),
        calibrated_for=state,
    )
