"""What MadNIS does at NLO. All else is refused by name, before anything is compiled."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

from ...standalone.errors import MadnisError

# The releases whose aMC@NLO we have run. Any other must first agree with its own program.
TESTED = ("3.5.7", "3.7.0")
# Earlier series have another integrator.
_FIRST_SERIES = 3, 5
MODES = ("aMC@NLO", "noshower", "aMC@LO", "noshowerLO")
SHOWERS = ("PYTHIA8", "PYTHIA6Q", "PYTHIA6PT", "HERWIG6", "HERWIGPP")
_INSTEAD = "launch without MadNIS"


def release(version: str) -> str:
    """Return MG5's version as its releases are named, and refuse a series before the first."""
    # An NLO directory calls 3.5.7 "5.3.5.7".
    version = re.sub(r"^5\.(?=\d+\.\d+\.\d)", "", version)
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < _FIRST_SERIES:
        raise MadnisError(f"NLO needs MG5 3.5 or later, but this is {version}; {_INSTEAD}")
    return version


def check(command: Any, mode: str) -> None:
    """Refuse the run of an `aMCatNLOCmd`, whose cards are final, if we do not support it."""
    card = command.run_card
    process = command.proc_characteristics
    reasons = {
        "electroweak corrections are": set(process["splitting_types"]) - {"QCD"}
        or dict(process).get("ew_sudakov"),
        "fixed-order runs are": mode not in MODES,
        "decays at NLO are": process["ninitial"] == 1,
        "loops from another program than MadLoop are": (
            Path(command.me_dir, "OLP_virtuals").exists()
        ),
        "UNLOPS (ickkw = 4) is": card["ickkw"] not in (0, 3),
        "mcatnlo_delta is": card["mcatnlo_delta"],
        # With others, MadFKS takes a mapping that is meant for radiating leptons.
        "at NLO, beams other than two with lpp = 1 or two with lpp = 0 are": (
            {card["lpp1"], card["lpp2"]} not in ({1}, {0})
        ),
        "at NLO, `make dynamic=1` is": os.environ.get("dynamic"),  # noqa: SIM112
    }
    for reason, applies in reasons.items():
        if applies:
            raise MadnisError(f"{reason} not supported; {_INSTEAD}")
