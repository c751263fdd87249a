"""The mend of MG5's Pythia 8 step, for the events that MadNIS has made."""

from __future__ import annotations

import contextlib
import re
from pathlib import Path
from typing import Any, Iterator

from ...standalone import files
from ...standalone.steps import mend_record

_SCRIPT = "MCatNLO/Scripts/MCatNLO_MadFKS_PYTHIA8.Script"
# Only FxFx needs this setting, but the faulty script has it among those of every run.
_FAULT = re.compile(rb"(?m)(^Beams:LHEF *=.*\n)Beams:setProductionScalesFromLHEF *= *on\b.*\n")
_TEXT = (
    "Starting scale of Pythia 8: the shower starts at each event's SCALUP. Before MG5 3.6.0, stock "
    "has Pythia look for the scales of FxFx in every event file."
)


@contextlib.contextmanager
def mended_script(command: Any) -> Iterator[None]:
    """Mend the script while a shower runs, so that other runs in this directory stay stock."""
    card = command.run_card
    script = Path(command.me_dir, _SCRIPT)
    stock = script.read_bytes()
    if card["parton_shower"].upper() == "PYTHIA8" and card["ickkw"] != 3 and _FAULT.search(stock):
        mend_record.announce(command, "aMC@NLO", [_TEXT])
        files.update(script, _FAULT.sub(rb"\1", stock))
    try:
        yield
    finally:
        files.update(script, stock)
