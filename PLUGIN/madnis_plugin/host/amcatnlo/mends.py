"""Which of the faults that we mend would touch a run of stock aMC@NLO with these cards.

`fortran_bridge/amcatnlo/mends.py` has the mends, and leaves the names of those that it has made.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ...standalone.steps.mend_record import name_of

_FXFX = (
    "FxFx: the real emission and its counterterms keep their Sudakov factors, and the cut counts "
    "QCD jets from ptj on. Before MG5 3.5.11 and 3.6.4, or with a cuts.f of that age, stock has "
    "too many hard jets and negative weights."
)
_UNEQUAL_BEAMS = (
    "Unequal beams at NLO: cuts and events are in the laboratory. Stock 3.5.7 has them in the "
    "frame in which the beams' energies are equal."
)
_UNEQUAL_LEPTON_BEAMS = (
    "Unequal lepton beams at NLO: every event is boosted to the laboratory. Stock leaves an event "
    "unboosted if a lepton's mass or a rounding error takes it above its beam's energy."
)


def that_apply(directories: list[Path], card: Any) -> list[str]:
    """Give a few sentences for each such mend, on what we do and what stock does."""
    files = (directory / "madnis/mends.txt" for directory in directories)
    made = {name for file in files for name in file.read_text().splitlines()}
    is_unequal = card["ebeam1"] != card["ebeam2"]
    touches = {
        _FXFX: card["ickkw"] == 3,
        _UNEQUAL_BEAMS: is_unequal,
        _UNEQUAL_LEPTON_BEAMS: is_unequal and card["lpp1"] == 0,
    }
    return [text for text, applies in touches.items() if applies and name_of(text) in made]
