"""What a MadEvent subprocess directory holds, and the Fortran that we derive from it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from statistics import fmean

from . import clustering, loops, mends, sharing
from .errors import BridgeError
from .layout import Layout

_BY_PDG_CODE = "d u s c b t . . . . e ve mu vm ta vt . . . . g a z w h"
_NAMES = _BY_PDG_CODE.split()
_PARTICLES = {code: name for code, name in enumerate(_NAMES, 1) if name != "."}
# Our routines take the place of these. Some have names of their own, as others need MadEvent's.
_REPLACED = r"(UNWGT|WRITE_NULL_RESULTS)\b"
_REDIRECTED = {"genps": "boostm", "unwgt": "write_event"}
_FLAGS = re.IGNORECASE | re.MULTILINE


def particle_name(code: int) -> str:
    return _PARTICLES.get(abs(code), str(abs(code)))


def read(path: Path) -> str:
    return path.read_text(encoding="latin-1")


def write_if_changed(path: Path, text: str) -> Path:
    if not path.exists() or read(path) != text:
        path.write_text(text, encoding="latin-1")
    return path


@lru_cache(maxsize=64)  # most files are the same in every directory
def without(names: str, text: str) -> str:
    """Fortran without the routines whose names start with a match of `names`."""
    head = re.compile(rf"^ +(\w+ +)*(SUBROUTINE|FUNCTION) +({names})", _FLAGS)
    return sharing.by_routine(text, lambda routine: "" if head.search(routine) else routine)


def parameter(text: str, name: str) -> int:
    """The value in `PARAMETER (name=...)`."""
    found = re.search(rf"[(,]\s*{name}\s*=\s*(\d+)\s*[),]", text, _FLAGS)
    if not found:
        raise BridgeError(f"MadEvent's Fortran does not define {name}")
    return int(found[1])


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


@dataclass(frozen=True)
class Group:
    """One of MadEvent's G directories: a mapping, and the diagrams that share it."""

    name: str
    diagrams: tuple[int, ...]
    resonance_code: int
    factor: int


def read_groups(symfact: str, grouped: bool) -> list[Group]:
    """The groups in the text of a `symfact.dat`.

    A row is `diagram[.code] n`: a group if n > 0, else a permutation of diagram -n. Without
    grouped subprocesses, MadEvent multiplies by n and permutes the events as it writes them.
    """
    rows = [(name, int(n)) for name, n in map(str.split, symfact.strip().splitlines())]
    groups = []
    for name, n in rows:
        if n > 0:
            diagram, _, code = name.partition(".")
            twins = [int(other) for other, m in rows if grouped and m == -int(diagram)]
            groups.append(
                Group(f"G{name}", (int(diagram), *twins), int(code or 0), 1 if grouped else n)
            )
    return groups


def channel_file(
    groups: list[Group],
    process: int,
    helicities: int,
    filtering: bool,
    prior: int,
    tabled: bool = False,
    prune: bool = False,
) -> str:
    """The `channels.dat` that a library reads when it is opened.

    Args:
        helicities: how many to sample from, or 0 to sum.
        filtering: whether a matrix element still has to learn which helicities vanish.
        tabled, prune: whether there are amplitude tables, and they may skip what is always zero.
    """
    channels = [(k, diagram) for k, group in enumerate(groups, 1) for diagram in group.diagrams]
    rows: list[tuple[int, ...]] = [
        (process, helicities, filtering, prior, tabled, prune),
        (len(groups), len(channels)),
    ]
    rows += [(group.diagrams[0], group.resonance_code, group.factor) for group in groups]
    return "".join(" ".join(str(int(n)) for n in row) + "\n" for row in rows + channels)


def propagators(configs: str) -> dict[int, str]:
    """Each diagram in the text of a `configs.inc`, named by its propagators.

    >>> propagators("DATA MAPCONFIG(1)/3/\\n DATA (SPROP(I,-1,1),I=1,2)/0,-24/ DATA TPRID(-2,1)/6/")
    {3: 's: w; t: t'}
    """
    names, parts = {}, re.split(r"MAPCONFIG\([1-9]\d*\)/(\d+)/", configs)
    for number, text in zip(parts[1::2], parts[2::2], strict=True):
        lines = []
        for kind, pattern in (
            ("s", r"SPROP\(.*?\),I=1,\d+\)/[0,]*-?([1-9]\d*)"),
            ("t", r"TPRID\(.*?\)/-?([1-9]\d*)"),
        ):
            found = [particle_name(int(code)) for code in re.findall(pattern, text)]
            lines += [f"{kind}: {' '.join(found)}"] * bool(found)
        names[int(number)] = "; ".join(lines) or "no propagator"
    return names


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
