"""Tells whether a run has cuts or a bias of the user's own, which the audit must search harder."""

from __future__ import annotations

import filecmp
from pathlib import Path
from typing import Any

# MG5 writes the functions of `custom_fcts` into the second.
_FILES = ("cuts.f", "dummy_fct.f")


def has_own_cuts(command: Any, template: str) -> bool:
    """Compare a directory's cuts with MG5's. Without those at hand, they count as the user's.

    Args:
        template: `LO` or `NLO`.
    """
    card = command.run_card
    if "bias_module" in card and card["bias_module"].lower() != "none":
        return True
    stock = Path(command.options.get("mg5_path") or "", "Template", template, "SubProcesses")
    subprocesses = Path(command.me_dir, "SubProcesses")
    files = {
        (name, file.resolve())
        for name in _FILES
        for pattern in (name, f"P*/{name}")
        for file in subprocesses.glob(pattern)
    }
    return not all(
        (stock / name).exists() and filecmp.cmp(file, stock / name, shallow=False)
        for name, file in files
    )
