"""What a library knows of the header of its events, and the sums of their further weights."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..files import read

# In a stream's folder. The experiments' scripts delete all that ends in `.lhe`.
HEADER = "header.txt"
# The first line of `<init>`, by the names of the Les Houches accord.
_BEAMS = ("idbmup1", "idbmup2", "ebmup1", "ebmup2", "pdfgup1", "pdfgup2", "pdfsup1", "pdfsup2")
_GROUP = re.compile(r"(?s)<weightgroup name='(\w+) *(\S*)(.*?)</weightgroup>")
_ALL_ORDERS = "0"


@dataclass(frozen=True)
class Header:
    """The part of the header that comes from the Fortran. All streams of a process have the same.

    Attributes:
        tags: the form of the scales, the shower's masses, and `<initrwgt>`.
        event_norm: as in the run card that is compiled in.
    """

    tags: str
    event_norm: str
    beams: dict[str, float]

    @classmethod
    def of(cls, folder: Path) -> Header:
        *tags, last = read(folder / HEADER).splitlines(keepends=True)
        event_norm, *numbers = last.split()
        beams = zip(_BEAMS, numbers, strict=True)
        return cls(
            "".join(tags),
            event_norm,
            {name: float(text) if name.startswith("ebmup") else int(text) for name, text in beams},
        )

    @property
    def weight_count(self) -> int:
        return self.tags.count("<weight id=")

    @property
    def varies_densities(self) -> bool:
        return "name='PDF_variation" in self.tags

    def dependence(self, cross_sections: NDArray[np.float64]) -> str:
        """Write aMC@NLO's `scale_pdf_dependence.dat`, given the cross section with each weight."""
        scales = ["scale variations:"]
        densities = ["pdf variations:"]
        rest = cross_sections.tolist()
        for kind, order, names in _GROUP.findall(self.tags):
            count = names.count("<weight id=")
            values = " ".join(map(repr, rest[:count]))
            rest = rest[count:]
            if kind == "PDF_variation":
                (name,) = _distinct(r"PDF= *\d+ (\S+)", names)
                densities += [f"{name} {count}", values]
            elif order == _ALL_ORDERS:
                (choice,) = _distinct(r"dyn= *(\S+)", names)
                factors = (len(_distinct(rf"{name}=(\S+)", names)) for name in ("muR", "muF"))
                scales += [" ".join(map(str, [choice, *factors])), values]
        return "".join(f" {line}\n" for part in (scales, densities) if part[1:] for line in part)


def _distinct(pattern: str, text: str) -> Sequence[str]:
    return list(dict.fromkeys(re.findall(pattern, text)))
