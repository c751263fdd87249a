"""Refuses the NLO runs that a fault of the first releases of MG5 3.5 can touch."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from ...standalone.errors import MadnisError
from ...standalone.fortran import code


def check(directories: list[Path], release: str, card: Any, is_born: bool) -> None:
    """Raise an error that names the fault. Where its text is not known, the release decides."""
    for directory in directories:
        faults = {
            "3.5.4 has the loop right where it has several coupling orders": (
                not is_born and _adds_loop_orders_wrongly(directory)
            ),
            "3.5.5 calls the user_dynamical_scale of custom_fcts": _ignores_scale(directory, card),
            "3.5.2 is right for a Born with one outgoing particle": (
                release in ("3.5.0", "3.5.1") and "NEXTERNAL=4)" in code(directory, "nexternal.inc")
            ),
            "3.5.1 sets the loop's scale when it reweights at NLO": (
                release == "3.5.0"
                and card["store_rwgt_info"]
                and (directory.parents[1] / "Cards/reweight_card.dat").exists()
            ),
        }
        for cure, applies in faults.items():
            if applies:
                raise MadnisError(
                    f"MG5 {release} would get {directory.name} wrong, as no release before {cure}. "
                    "Write the process again with MG5 3.5.7 or later"
                )


def _adds_loop_orders_wrongly(directory: Path) -> bool:
    several = re.search(r"NSQUAREDSO=(?!1\))", code(directory, "V*/nsquaredSO.inc"))
    return bool(several) and _lacks(directory, "fks_singular.f", "F(5)=ABS(F(3))")


def _ignores_scale(directory: Path, card: Any) -> bool:
    wanted = card["custom_fcts"] and {0, 10} & set(card["dynamical_scale_choice"])
    texts = (Path(file).read_text("latin-1") for file in card["custom_fcts"])
    return (
        bool(wanted)
        and _lacks(directory, "setscales.f", "=USER_DYNAMICAL_SCALE(")
        and any("user_dynamical_scale" in text.lower() for text in texts)
    )


def _lacks(directory: Path, file: str, text: str) -> bool:
    """Tell whether a file lacks a text. A job's copy may have no sources, and then no fault."""
    return (directory / file).exists() and text not in code(directory, file)
