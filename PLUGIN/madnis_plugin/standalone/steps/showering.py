"""The mend of MG5's Pythia 8 step, for the events that MadNIS has made."""

import contextlib
import functools
import re
from pathlib import Path
from typing import Any, Iterator

from .. import files, lhe
from . import mend_record

_SCRIPT = "MCatNLO/Scripts/MCatNLO_MadFKS_PYTHIA8.Script"
# Only FxFx needs this setting, but the faulty script has it among those of every run.
_FAULT = re.compile(rb"(?m)(^Beams:LHEF *=.*\n)Beams:setProductionScalesFromLHEF *= *on\b.*\n")
_TEXT = (
    "Starting scale of Pythia 8: the shower starts at each event's SCALUP. Before MG5 3.6.0, stock "
    "has Pythia look for the scales of FxFx in every event file."
)


def attach(module: Any) -> None:
    """Join a copy of `amcatnlo_run_interface`, unless another copy of this file has."""
    original = module.aMCatNLOCmd.run_mcatnlo

    @functools.wraps(original)
    def shower(command: Any, events: str, *args: Any, **options: Any) -> Any:
        # MG5 names the file without its `.gz`.
        header = lhe.header_of(events if Path(events).exists() else f"{events}.gz")
        is_ours = b"\n#  Made by MadNIS" in header
        with _mended_script(command) if is_ours else contextlib.ExitStack():
            return original(command, events, *args, **options)

    if not getattr(original, "madnis_wrapper", False):
        vars(shower)["madnis_wrapper"] = True
        module.aMCatNLOCmd.run_mcatnlo = shower


@contextlib.contextmanager
def _mended_script(command: Any) -> Iterator[None]:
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
