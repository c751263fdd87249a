"""The amplitude tables of a whole process directory, translated once and then remembered.

No card changes them. All subprocess directories share one list of kernels, so all are translated
together, even where only some are built.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

from .. import amplitudes, fortran_text
from ..amplitudes import Translator, Untranslatable, checksum
from ..files import digest, read
from ..runtime.manifest import TABLES
from . import sextets, spacelike
from .directory import Subprocess

MEMORY = "tables.json"


@dataclass(frozen=True)
class Translation:
    """What is remembered, by the directories' names. The tables lie in their work folders.

    Attributes:
        source: a digest of the matrix elements, the vertices and the translator.
        kernels: the text of `kernels.h`.
        inputs: the Fortran that feeds each directory's tables.
        checksums: of each directory's tables.
        refusals: why a directory has none.
    """

    source: str = ""
    kernels: str = ""
    inputs: dict[str, str] = field(default_factory=dict)
    checksums: dict[str, int] = field(default_factory=dict)
    refusals: dict[str, str] = field(default_factory=dict)


def translation(subprocesses: Sequence[Subprocess], folder: Path) -> Translation:
    """Translate all subprocess directories, unless `folder` remembers them as they are now."""
    first = subprocesses[0]
    matrices = (path for sub in subprocesses for path in sub.matrices.values())
    translator = sorted(Path(amplitudes.__file__).parent.glob("*.py"))
    translator += [Path(str(module.__file__)) for module in (fortran_text, sextets, spacelike)]
    source = digest(first.vertices, *(path.read_bytes() for path in (*matrices, *translator)))
    found = _remembered(subprocesses, folder / MEMORY, source)
    if not found:
        found = _translated(subprocesses, source)
        (folder / MEMORY).write_text(json.dumps(asdict(found)))
    return found


def _remembered(subprocesses: Sequence[Subprocess], file: Path, source: str) -> Translation | None:
    try:
        known = Translation(**json.loads(file.read_text()))
        tabled = (sub for sub in subprocesses if sub.path.name not in known.refusals)
        checksums = {sub.path.name: checksum((sub.work / TABLES).read_bytes()) for sub in tabled}
    except (OSError, TypeError, ValueError):
        return None
    return known if (known.source, known.checksums) == (source, checksums) else None


def mended_matrices(sub: Subprocess) -> dict[str, str]:
    """Read the text that each table is made from, by the suffix of its routines."""
    return {
        suffix: spacelike.with_spacelike_widths(sextets.with_right_colours(read(path)))
        for suffix, path in sub.matrices.items()
    }


def _translated(subprocesses: Sequence[Subprocess], source: str) -> Translation:
    translator = Translator(subprocesses[0].vertices, subprocesses[0].layout.coupling_files)
    inputs, checksums, refusals = {}, {}, {}
    for sub in subprocesses:
        try:
            tables = translator.tables(mended_matrices(sub))
        except Untranslatable as error:
            refusals[sub.path.name] = f"the tables do not know {error}"
            continue
        sub.work.mkdir(exist_ok=True)
        (sub.work / TABLES).write_bytes(tables.data)
        inputs[sub.path.name] = tables.fortran
    for sub in (sub for sub in subprocesses if sub.path.name in inputs):
        checksums[sub.path.name] = checksum(translator.seal(sub.work / TABLES))
    return Translation(source, translator.kernels, inputs, checksums, refusals)
