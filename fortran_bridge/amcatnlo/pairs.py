"""The FKS pairs of a directory, as its `fks_info.inc` lists them."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from ..files import read
from ..fortran_text import find, statements


@dataclass(frozen=True)
class Pairs:
    """Each list has one entry for each pair.

    Attributes:
        emitters: the particle of each pair that is also in the Born, counted from 1.
        codes: the PDG code of that particle.
        is_soft: whether the other is a gluon. Each such pair leads a sector.
    """

    emitters: list[int]
    codes: list[int]
    is_soft: list[bool]

    @classmethod
    def of(cls, directory: Path) -> Pairs:
        file = directory / "fks_info.inc"
        text = "\n".join(statements(read(file)))

        def values(name: str) -> list[str]:
            return find(rf"^DATA{re.escape(name)}[^/]*/([^/]*)/", text, file)[1].split(",")

        emitters = list(map(int, values("FKS_J_D")))
        codes = [int(values(f"(PDG_TYPE_D({k},")[j - 1]) for k, j in enumerate(emitters, 1)]
        return cls(emitters, codes, [flag == ".TRUE." for flag in values("NEED_COLOR_LINKS_D")])

    @property
    def sector_emitters(self) -> list[int]:
        return [j for j, soft in zip(self.emitters, self.is_soft, strict=True) if soft]

    @property
    def sector_titles(self) -> list[str]:
        """Name each sector, with PDG codes for `particles.Names.put_in`."""
        beams = {1: "the first beam", 2: "the second beam"}
        rows = zip(self.emitters, self.codes, self.is_soft, strict=True)
        return [f"emission from {beams.get(j, f'{code:+}')}" for j, code, soft in rows if soft]
