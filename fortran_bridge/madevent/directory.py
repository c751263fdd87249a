"""What a MadEvent subprocess directory holds, and the Fortran that we derive from it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from statistics import fmean

from ..errors import BridgeError
from ..files import read
from . import clustering, loops, mends, sharing
from .layout import Layout
from .text import parameter, without

# Our routines take the place of these. Some have names of their own, as others need MadEvent's.
_REPLACED = r"(UNWGT|WRITE_NULL_RESULTS)\b"
_REDIRECTED = {"genps": "boostm", "unwgt": "write_event"}
_FLAGS = re.IGNORECASE | re.MULTILINE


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
    def vectorised(self) -> bool:
        return self.layout.vectorised

    @property
    def process_number(self) -> int:
        return int(self.path.name[1:].partition("_")[0])

    @cached_property
    def particles(self) -> int:
        return parameter(read(self.path / "nexternal.inc"), "NEXTERNAL")

    @cached_property
    def sizes(self) -> dict[str, int]:
        """Of its arrays."""
        texts = ((read(self.path / file), names) for file, names in sharing.SIZES.items())
        return {name: parameter(text, name) for text, names in texts for name in names}

    @cached_property
    def matrices(self) -> dict[str, Path]:
        """The matrix element of each subprocess, by the suffix of its routines."""
        if not self.grouped:
            return {"": self.path / "matrix.f"}
        count = self.sizes["MAXSPROC"]
        ending = "_orig.f" if (self.path / "matrix1_orig.f").exists() else ".f"
        return {str(n): self.path / f"matrix{n}{ending}" for n in range(1, count + 1)}

    @property
    def vertices(self) -> str:
        """The model's ALOHA routines."""
        folder = self.root / "Source/DHELAS"
        names = sorted(re.findall(r"(\w+)\.o", read(folder / "aloha_file.inc")))
        return "\n".join(read(folder / f"{name}.f") for name in names)

    @property
    def has_recycler(self) -> bool:
        """Whether MadEvent can recycle its helicities."""
        return (self.path / "template_matrix1.f").exists()

    @property
    def can_recycle(self) -> bool:
        return self.has_recycler and self.layout.allows_recycling

    @property
    def helicities(self) -> int:
        return parameter(read(next(iter(self.matrices.values()))), "NCOMB")

    @property
    def amplitudes(self) -> int:
        return max(parameter(read(path), "NGRAPHS") for path in self.matrices.values())

    def matrix_work(self, nhel: bool, recycled: dict[str, Path]) -> float:
        """Microseconds per call, as the mean over its matrix elements."""
        if self.loop_induced:
            works = (loops.helicity_work(self.root, read(path)) for path in self.matrices.values())
            return fmean(works) * (1 if nhel else self.helicities)
        summed = 1 if nhel else max(1, self.helicities // 3)
        return fmean(
            matrix_work(read(path), 1 if suffix in recycled else summed)
            for suffix, path in (self.matrices | recycled).items()
        )

    def edit_matrix(self, source: Path, more: Mapping[str, str] | None = None) -> str:
        """A matrix element that hands us its channel weights and helicity, under a new name.

        Args:
            more: further replacements, by regular expression.
        """
        diagrams = "NLOOPDIAGRAMS" if self.loop_induced else "NDIAGS"
        share = r"ANS\s*=\s*ANS\s*\*\s*AMP2\(.*\)/XTOT"
        edits = {
            r"SUBROUTINE SMATRIX(\d*)\(": r"SUBROUTINE MN_SMATRIX\1(",
            share: f"CALL MN_KEEP_SHARES(AMP2,JAMP2,XTOT,{diagrams})",
            **self.layout.matrix_edits(read(source)),
            **(loops.MATRIX_EDITS if self.loop_induced else {}),
            **(more or {}),
        }
        return without(self.layout.uncalled, self._without_lists(self._edited(source, edits)))

    def edit_source(self, name: str) -> str:
        """One of MadEvent's files, as we compile it."""
        edits = self.layout.source_edits(name)
        if name in _REDIRECTED:
            edits[rf"call +({_REDIRECTED[name]})\("] = r"call mn_\1("
        text = without(_REPLACED, self._edited(f"{name}.f", edits))
        if name == "cluster":
            text = clustering.with_transposed_maps(text)
        if name.startswith("auto_dsig"):
            text = without(self.layout.uncalled, text)
        # A user's functions may declare the lists in any way.
        return text if name == "dummy_fct" else self._without_lists(text)

    def _without_lists(self, text: str) -> str:
        return sharing.without_lists(text, kept=("config_subproc_map.inc",) * (not self.grouped))

    @property
    def colours(self) -> str:
        """The data of `coloramps.inc`, without its declaration."""
        return re.sub(r"^ +LOGICAL.*", "", read(self.path / "coloramps.inc"), flags=_FLAGS)

    def _edited(self, source: Path | str, edits: Mapping[str, str]) -> str:
        text = mends.mended(Path(source).stem, read(self.path / source))
        for anchor, replacement in edits.items():
            text, count = re.subn(anchor, replacement, text, flags=_FLAGS)
            if not count:
                raise BridgeError(
                    f"{self.path / source}, written by MG5 {self.version}, has an unknown layout: "
                    f"no line matches {anchor}"
                )
        return text

    def dispatch(self, tabled: bool = False) -> str:
        """Routes MadEvent's SMATRIX calls to the kept result, and ours to the real thing."""
        inputs, terms = (
            "".join(text.format(n=s or 1) for s in self.matrices if tabled)
            for text in _TABLE_DISPATCH
        )
        stubs, calls = (
            "".join(text.format(suffix=s, n=s or 1) for s in self.matrices)
            for text in self.layout.dispatch
        )
        logs = "".join(f"  call print_zero_amp_{s}()\n" for s in self.matrices if self.can_recycle)
        return _DISPATCH.format(stubs=stubs, calls=calls, logs=logs, inputs=inputs, terms=terms)


_DISPATCH = """{stubs}
subroutine mn_matrix(subprocess, p, value)
  use services, only: random
  use matrix, only: kept
  implicit none
  integer :: subprocess, colour
  double precision :: p(*), value
  select case (subprocess)
{calls}  end select
end subroutine

subroutine mn_log_amplitudes()
{logs}end subroutine

subroutine mn_inputs(subprocess, p, helicity, sampled, inputs)
  implicit none
  integer :: subprocess, helicity(*)
  logical :: sampled
  double precision :: p(*), inputs(*)
  select case (subprocess)
{inputs}  end select
end subroutine

subroutine mn_plain_term(subprocess, p, helicity, number, value)
  use madevent, only: nexternal
  implicit none
  integer :: subprocess, helicity(*), number, ones(nexternal) = 1
  double precision :: p(*), value
  select case (subprocess)
{terms}  end select
end subroutine
"""

_TABLE_DISPATCH = (
    "  case ({n})\n    call mn_inputs{n}(p, helicity, sampled, inputs)\n",
    "  case ({n})\n    call mn_plain_term{n}(p, helicity, ones, number, value)\n",
)
# With these edits, SMATRIX takes the square of each helicity from the amplitude table.
FROM_TABLE = {
    r"\bT=MATRIX\d*\(P ?,NHEL\(1,I\),JC\(1\)[^()]*\)": "T=MN_HELICITY_TERM(I)",
    r"REAL\*8 T, ?MATRIX\d*": "REAL*8 T,MN_HELICITY_TERM",
}


def matrix_work(text: str, helicities: int) -> float:
    """Microseconds per call on our reference core, counted from a matrix element's source.

    Args:
        helicities: how often its routine runs per point; 1 once helicities are recycled.
    """
    calls = len(re.findall(r"^\s+CALL \w+\((?:W|P)\(", text, _FLAGS))
    combined = sum(int(n) for n in re.findall(r"call CombineAmp\w*\((\d+)", text, _FLAGS))
    recycled = parameter(text, "NCOMB") if re.search(r"AMP\(NCOMB", text, _FLAGS) else 1
    colours, amplitudes = parameter(text, "NCOLOR"), parameter(text, "NGRAPHS")
    sums = recycled * (colours**2 + 4 * amplitudes)
    return helicities * (0.045 * calls + 0.008 * combined + 0.002 * sums)


def subprocess_directories(root: Path) -> list[Path]:
    listing = root / "SubProcesses/subproc.mg"
    if not listing.exists():
        raise BridgeError(f"{root} is not a MadEvent process directory: it has no {listing.name}")
    return [root / "SubProcesses" / name for name in read(listing).split()]
