"""The mend of MG5's Pythia 8 step, for the events that MadNIS has made."""

from __future__ import annotations

import contextlib
import re
from pathlib import Path
from typing import Any, Iterator

from .. import blocks
from ..dispatch import logger

_SCRIPT = "MCatNLO/Scripts/MCatNLO_MadFKS_PYTHIA8.Script"
# Only FxFx needs this setting, but the faulty script has it among those of every run.
_FAULT = re.compile(rb"(?m)(^Beams:LHEF *=.*\n)Beams:setProductionScalesFromLHEF *= *on\b.*\n")
_TEXT = (
    "Starting scale of Pythia 8: the shower starts at each event's SCALUP. Before MG5 3.6.0, stock "
    "has Pythia look for the scales of FxFx in every event file."
)


@contextlib.contextmanager
def mended_script(root: Path, card: Any) -> Iterator[None]:
    """Mend the script while a shower runs, so that other runs in this directory stay stock."""
    script = root / _SCRIPT
    stock = script.read_bytes()
    if card["parton_shower"].upper() == "PYTHIA8" and card["ickkw"] != 3 and _FAULT.search(stock):
        logger.info("MadNIS mends a fault of aMC@NLO. %s", _TEXT)
        blocks.write(script, _FAULT.sub(rb"\1", stock))
    try:
        yield
    finally:
        blocks.write(script, stock)
