"""Holds a library against aMC@NLO's own program, for a release of MG5 that we have not run.

The *witness* is `madevent_mintMC` from MG5's makefile and files. It has our mends of physics, and
`witness.f` in place of MINT, but none of our faster code.
"""

from __future__ import annotations

import shutil
import subprocess
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .. import fortran_text
from ..errors import BridgeError
from ..files import TEMPLATES, digest, read, write_if_changed
from ..runtime.library import LOADING
from ..toolchain import run
from . import calibration, streams
from .build import CODE, HAS_LOOP
from .edits import INPUT
from .library import Doubles, StreamLibrary, Terms
from .mends import is_fxfx, mended
from .pairs import Pairs
from .program_input import ProgramInput

# In a library's folder: the digest of the code that the witness has agreed with.
_AGREED = "agrees_with_mg5.txt"
_Numbers = NDArray[np.intp]
_DRIVER = "driver_mintMC.f"
_IN_PLACE_OF_MINT = {
    r"^ +if \(imode\.eq\.-1\.or": r"      call mn_witness(sigintF)\n\g<0>",
    r"call get_MC_integer\(": "call mn_sector_of_point(",
    r"call fill_MC_integer\(.*": "continue",
}
_MODES = {Terms.SUBTRACTED: "novi", Terms.VIRTUAL: "virt", Terms.BORN: "born"}
_MOST_DIAGRAMS = 4
# For each diagram: so many points with a weight, of at most so many that are tried.
_POINTS = {Terms.SUBTRACTED: 200, Terms.VIRTUAL: 5, Terms.BORN: 50}
_MOST_TRIES = 50_000
# The clustering of FxFx may choose among equally good diagrams. Each seed makes its own choice.
_SEEDS = 8
# A weight may differ by this share of itself, or of the median if that is larger. FxFx's Sudakov
# exponents are integrated numerically, and the counterterms cancel much of a weight.
_TOLERANCE = {Terms.SUBTRACTED: 1e-5, Terms.VIRTUAL: 1e-4, Terms.BORN: 1e-5}
# So many of the points may differ all the same, as a choice of the witness was none of our seeds'.
_MOST_DIFFERING = 0.01


def compare(directories: Sequence[Path]) -> None:
    """Raise an error unless the library of the richest directory has the witness's weights."""
    directory = max(directories, key=_richness)
    folder = directory / "madnis"
    first_terms, _ = streams.terms_and_folds(directory)
    state = digest(read(folder / CODE), first_terms.name, str(is_fxfx(directory.parents[1])))
    if (folder / _AGREED).exists() and read(folder / _AGREED) == state:
        return
    print(f"MadNIS: compiling MG5's own program for {directory.name}, to compare weights with it")
    has_loop = first_terms is Terms.SUBTRACTED and (folder / HAS_LOOP).exists()
    copy = directory.with_name("madnis_witness")
    try:
        witness = _Witness.built(directory, copy)
        with LOADING, StreamLibrary(copy / "madnis") as library:
            for terms in [first_terms, Terms.VIRTUAL] if has_loop else [first_terms]:
                gaps = witness.gaps(library, terms, streams.diagrams_of(directory))
                _judge(np.concatenate([np.zeros(0), *gaps]), terms, directory)
    finally:
        shutil.rmtree(copy, ignore_errors=True)
    write_if_changed(folder / _AGREED, state)


def with_finer_sudakovs(cluster: str) -> str:
    """Edit the text of `cluster.f`, so that FxFx's Sudakov exponents are as exact as our tables.

    MG5 asks its integrator for 1e-7. An interpolated αs has kinks, at which that stops too early.
    """
    return cluster.replace("eps=1d-7", "eps=1d-13")


def _richness(directory: Path) -> tuple[bool, int]:
    particles = fortran_text.parameter(read(directory / "nexternal.inc"), "NEXTERNAL")
    return (directory / "madnis" / HAS_LOOP).exists(), particles


def _judge(gaps: Doubles, terms: Terms, directory: Path) -> None:
    name = "loops" if terms is Terms.VIRTUAL else "weights"
    differing = np.count_nonzero(~(gaps < _TOLERANCE[terms]))
    if not len(gaps):
        raise BridgeError(
            f"no random point of {directory.name} passes the cuts, so its {name} cannot be "
            "compared with this MG5's own. Launch once with looser cuts, and then with yours"
        )
    if differing > _MOST_DIFFERING * len(gaps):
        raise BridgeError(
            f"in {directory.name}, {differing} of {len(gaps)} {name} differ from those of this "
            f"MG5's own program, by up to {np.nanmax(gaps):.2g}. So MadNIS does not follow this "
            "release at NLO: take MG5 3.5.7 or 3.7.0, or launch without MadNIS"
        )
    print(f"MadNIS: {len(gaps) - differing} of {len(gaps)} {name} are those of MG5's own program")


@dataclass(frozen=True)
class _Witness:
    """The program in `folder`, from whose `madnis` our library opens with the same `answers`.

    These ask for the sum over the loop's helicities, as the two sides would draw different ones.
    """

    folder: Path
    answers: ProgramInput

    @classmethod
    def built(cls, directory: Path, folder: Path) -> _Witness:
        """Compile it in `folder`, which is to lie beside `directory`."""
        root = directory.parents[1]
        shutil.rmtree(folder, ignore_errors=True)
        stale = shutil.ignore_patterns("madnis", "MadLoop5_*", "*.o", "*.a", "G[FB]*", "madevent_*")
        shutil.copytree(directory, folder, symlinks=True, ignore=stale)
        for source in list(folder.glob("*.f")):
            text = mended(source, root, lambda name: None)
            if source.name == _DRIVER:
                text = fortran_text.edited(text, _IN_PLACE_OF_MINT, f"aMC@NLO's {_DRIVER}", count=1)
                text += read(TEMPLATES / "amcatnlo/witness.f")
            if source.name == "cluster.f":
                text = with_finer_sudakovs(text)
            # Most are links to files that all directories share.
            source.unlink()
            write_if_changed(source, text)
        (folder / "randinit").unlink(missing_ok=True)
        (folder / "randinit").write_text("r=1\n")
        run(["make"], root / "Source")
        run(["make", "madevent_mintMC"], folder)
        answers = ProgramInput.of(directory).changed(helicities="0", folds="1 1 1")
        streams.furnish(folder / "madnis", directory)
        (folder / "madnis" / INPUT).unlink()
        (folder / "madnis" / INPUT).write_text(answers.text)
        return cls(folder, answers)

    def gaps(
        self, library: StreamLibrary, terms: Terms, diagrams: dict[int, int]
    ) -> Iterator[Doubles]:
        """Yield for some diagrams how far the two sides are apart, where either has a weight."""
        integrand = calibration.plain_integrand(library, terms, diagrams)
        library.use_integrand(replace(integrand, turns_azimuth=False).numbers())
        sectors = len(Pairs.of(self.folder).sector_titles)
        rng = np.random.default_rng(1)
        for place, diagram in list(enumerate(diagrams))[:_MOST_DIAGRAMS]:
            if terms is Terms.SUBTRACTED:
                unit, channel = _points(library, place * sectors + np.arange(sectors), terms, rng)
                ours = [_weights(library, unit, channel, seed) for seed in range(_SEEDS)]
                theirs = [self._weights(diagram, terms, channel % sectors, 1.0, unit)]
            else:
                # Here each of our points draws its sector.
                unit, channel = _points(library, np.array([place]), terms, rng)
                ours = [_weights(library, unit, channel, 0)]
                choices = (np.full(len(unit), sector) for sector in range(sectors))
                theirs = [self._weights(diagram, terms, k, 1 / sectors, unit) for k in choices]
            gap = np.abs(np.array(ours) - np.array(theirs)).max(axis=2).min(axis=0)
            size = np.maximum(ours[0][:, 0], theirs[0][:, 0])
            if size.any():
                yield (gap / np.maximum(size, np.median(size[size != 0])))[size != 0]

    def _weights(
        self, diagram: int, terms: Terms, sectors: _Numbers, chance: float, unit: Doubles
    ) -> Doubles:
        """Give the absolute and the signed integrand, shape (n, 2). Sectors count from 0."""
        rows = np.column_stack([sectors + 1, np.full(len(unit), chance), unit])
        np.savetxt(self.folder / "points", rows, "%.17g")
        (self.folder / "weights").write_text("")
        answers = self.answers.changed(diagram=str(diagram), terms=_MODES[terms])
        done = subprocess.run(
            ["./madevent_mintMC"], cwd=self.folder, input=answers.text, text=True,
            stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False,
        )  # fmt: skip
        weights = np.array(read(self.folder / "weights").split(), float).reshape(-1, 2)
        if len(weights) != len(unit):
            last = "\n".join(done.stdout.splitlines()[-6:])
            raise BridgeError(f"MG5's own program stopped at one of our points, and said:\n{last}")
        return weights


def _points(
    library: StreamLibrary, channels: _Numbers, terms: Terms, rng: np.random.Generator
) -> tuple[Doubles, _Numbers]:
    """Draw points and their channels. After the first batch, only those with a weight are kept."""
    wanted = _POINTS[terms]
    units = []
    drawn = []
    found = 0
    for batch in range(_MOST_TRIES // wanted):
        unit = rng.uniform(0.01, 0.99, (wanted, library.dims))
        channel = rng.choice(channels, wanted)
        has_weight = library(unit, channel, 0).value != 0
        units.append(unit[has_weight] if batch else unit)
        drawn.append(channel[has_weight] if batch else channel)
        found += int(has_weight.sum())
        if found >= wanted:
            break
    return np.concatenate(units), np.concatenate(drawn)


def _weights(library: StreamLibrary, unit: Doubles, channel: _Numbers, seed: int) -> Doubles:
    points = library(unit, channel, seed)
    return np.column_stack([np.abs(points.value), points.value * library.net(points)])
