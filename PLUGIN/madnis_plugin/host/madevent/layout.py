"""All that the host knows of MG5's versions. It goes by what an installation holds."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from ...standalone.errors import MadnisError
from ..process_dir import is_cudacpp
from .mends import mirrors_unequal_beams

TESTED = ("2.9.18", "3.4.2", "3.5.7", "3.6.6", "3.7.0")
INTERFACE = "madgraph/interface/madevent_interface.py"
# The methods of `MadEventCmd` that we wrap or call.
_METHODS = (
    "do_generate_events", "do_multi_run", "do_calculate_decay_widths", "do_survey", "do_refine",
    "do_combine_events", "do_create_gridpack", "get_Gdir", "check_survey", "configure_directory",
    "update_random", "save_random", "monitor", "check_available_module",
)  # fmt: skip
_BUILD_OPTIONS = {
    "nhel": False,
    "hel_recycling": False,
    "hel_filtering": True,
    "hel_splitamp": True,
    "hel_zeroamp": True,
}


def unknown(interface: Path) -> str | None:
    """Return a complaint if this `madevent_interface.py` is not one that we can join."""
    defined = re.findall(r"def (\w+)\(", interface.read_text("utf-8", "replace"))
    missing = [name for name in _METHODS if name not in defined]
    if not missing:
        return None
    return f"this MG5 has an unknown layout: {interface} lacks {', '.join(missing)}"


def untested(version: str) -> str | None:
    if version in TESTED:
        return None
    return f"MadNIS is untested on MG5 {version}: check your process with `mg5-madnis validate`"


def check_directory(root: Path, card: Any) -> None:
    if is_cudacpp(root):
        raise MadnisError(
            "directories from cudacpp (`output madevent_simd` or `madevent_gpu`) are not "
            "supported. MadNIS has its own vector code: write the process with `output NAME`"
        )
    if any(root.glob("SubProcesses/P*/onia.inc")):
        raise MadnisError("bound states (onia) are not supported; launch without MadNIS")
    cuts = (root / "SubProcesses/cuts.f").read_text("utf-8", "replace")
    # Such an MG5 cuts both mirrors in one call, and keeps the outcomes in a way unknown to us.
    if "CUTS_ORIENT" in cuts.upper() and any(
        mirrors_unequal_beams(directory, card) for directory in root.glob("SubProcesses/P*")
    ):
        raise MadnisError(
            "in this MG5, unequal beam energies are not supported with grouped subprocesses: "
            "write the process again after `set group_subprocesses False`"
        )


def build_options(card: Any) -> dict[str, bool]:
    return {
        name: bool(card[name]) if name in card else otherwise
        for name, otherwise in _BUILD_OPTIONS.items()
    }


def pdf_labels(card: Any) -> list[str]:
    """List the card's labels of parton densities. MG5 2.9 has one for both beams."""
    return [card[name] for name in ("pdlabel", "pdlabel1", "pdlabel2") if name in card]
