"""What a MadEvent subprocess directory holds."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from statistics import fmean

from madnis_plugin.standalone import directories

from ..errors import BridgeError
from ..files import read
from ..fortran_text import FLAGS, parameter
from ..runtime.work import HELAS_CALL
from . import loops, sharing
from .layout import Layout


@dataclass(frozen=True)
class Subprocess:
    """A `SubProcesses/P*` directory. We write only into its `madnis` folder."""

    path: Path

    def __post_init__(self) -> None:
        if not (self.path / "auto_dsig.f").is_file():
            raise BridgeError(f"{self.path} is not a leading-order MadEvent subprocess directory")
        if not (self.root / "Source/DHELAS/aloha_file.inc").exists():
            raise BridgeError(
                f"{self.root} has no ALOHA routines: models from `import model_v4` are not "
                "supported. Write it again with a UFO model, through `import model`."
            )

    @property
    def root(self) -> Path:
        return self.path.parents[1]

    @property
    def work(self) -> Path:
        return self.path / "madnis"

    @cached_property
    def version(self) -> str:
        file = self.root / "MGMEVersion.txt"
        return read(file).strip() if file.exists() else "of an unknown version"

    @property
    def loop_induced(self) -> bool:
        return loops.is_loop_induced(self.root)

    @property
    def layout(self) -> Layout:
        return Layout(self.path)

    @property
    def grouped(self) -> bool:
        return self.layout.grouped

    @property
    def process_number(self) -> int:
        return int(self.path.name[1:].partition("_")[0])

    @cached_property
    def particles(self) -> int:
        return parameter(read(self.path / "nexternal.inc"), "NEXTERNAL")

    @cached_property
    def sizes(self) -> dict[str, int]:
        """Read the sizes of its Fortran arrays."""
        texts = ((read(self.path / file), names) for file, names in sharing.SIZES.items())
        return {name: parameter(text, name) for text, names in texts for name in names}

    @cached_property
    def matrices(self) -> dict[str, Path]:
        """List the file of each subprocess's matrix element, by the suffix of its routines."""
        if not self.grouped:
            return {"": self.path / "matrix.f"}
        count = self.sizes["MAXSPROC"]
        ending = "_orig.f" if (self.path / "matrix1_orig.f").exists() else ".f"
        return {str(n): self.path / f"matrix{n}{ending}" for n in range(1, count + 1)}

    @property
    def first_matrix(self) -> Path:
        return next(iter(self.matrices.values()))

    @cached_property
    def vertices(self) -> str:
        """Join the model's ALOHA routines."""
        folder = self.root / "Source/DHELAS"
        names = sorted(re.findall(r"(\w+)\.o", read(folder / "aloha_file.inc")))
        return "\n".join(read(folder / f"{name}.f") for name in names)

    @property
    def has_recycler(self) -> bool:
        """Tell whether MadEvent would recycle its helicities."""
        return (self.path / "template_matrix1.f").exists()

    @property
    def can_recycle(self) -> bool:
        return self.has_recycler and self.layout.allows_recycling

    @property
    def helicities(self) -> int:
        return parameter(read(self.first_matrix), "NCOMB")

    @property
    def amplitudes(self) -> int:
        return max(parameter(read(path), "NGRAPHS") for path in self.matrices.values())

    def matrix_work(self, nhel: bool, recycled: dict[str, Path]) -> float:
        """Count the microseconds of one call, as the mean over its matrix elements."""
        if self.loop_induced:
            works = (loops.helicity_work(self.root, read(path)) for path in self.matrices.values())
            return fmean(works) * (1 if nhel else self.helicities)
        summed = 1 if nhel else max(1, self.helicities // 3)
        return fmean(
            matrix_work(read(path), 1 if suffix in recycled else summed)
            for suffix, path in (self.matrices | recycled).items()
        )


def matrix_work(text: str, helicities: int) -> float:
    """Count the microseconds of one call of a matrix element, from its source.

    Args:
        helicities: how often its routine runs per point; 1 once helicities are recycled.
    """
    calls = len(re.findall(r"^\s+CALL \w+\((?:W|P)\(", text, FLAGS))
    combined = sum(int(n) for n in re.findall(r"call CombineAmp\w*\((\d+)", text, FLAGS))
    recycled = parameter(text, "NCOMB") if re.search(r"AMP\(NCOMB", text, FLAGS) else 1
    sums = recycled * (parameter(text, "NCOLOR") ** 2 + 4 * parameter(text, "NGRAPHS"))
    return helicities * (HELAS_CALL * calls + 0.008 * combined + 0.002 * sums)


def subprocess_directories(root: Path) -> list[Path]:
    """List the subprocess directories in MG5's order."""
    if not (root / directories.LISTING).exists():
        raise BridgeError(f"{root} is not a MadEvent process directory: it has no subproc.mg")
    return directories.listed(root)
