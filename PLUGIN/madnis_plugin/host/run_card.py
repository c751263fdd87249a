"""The `madnis` and `madnis_*` parameters of MG5's run card."""

from __future__ import annotations

import contextlib
import difflib
import re
import subprocess
from typing import Any

from ..exchange.limits import MOST_EVENTS
from ..standalone.errors import MadnisError
from ..standalone.steps.commands import logger
from .installation import installation

UNSET = "auto"
_TRUTH_VALUES = ("true", "t", "1", "on", "false", "f", "0", "off")
# Parameters that leave the integrand as it is.
_NO_PHYSICS = re.compile(
    r"madnis.*|nevents|iseed|python_seed|run_tag|gridpack|event_norm|lhe_version|keep_log"
    r"|time_of_flight|boost_event|use_syst|clusinfo|sys_.*|systematics_.*|gridrun|.*_flag"
)


def add_parameters(card: Any) -> None:
    """Declare our switches. They are text, so that MG5 cannot drop a wrong value with a warning."""
    card.add_param(
        "madnis", False, include=False, hidden=True, comment="Generate events with MadNIS"
    )
    for name, text in installation()["switches"].items():
        card.add_param(name, UNSET, include=False, hidden=True, comment=text)


def misspelling(name: str) -> str | None:
    """Return a complaint if `name` looks like one of our switches but is none."""
    known = ["madnis", *installation()["switches"]]
    name = name.lower()
    # Most names are nothing like ours, and the comparison with each switch is slow.
    if len(set("madnis") - set(name[:8])) > 2:
        return None
    close = difflib.get_close_matches(name, known, n=1, cutoff=0.6 if "madnis" in name else 0.85)
    if name in known or not (close or name.startswith("madnis")):
        return None
    return f"{name} is not a MadNIS switch" + "".join(f". Did you mean {c}?" for c in close)


def wrong_value(words: list[str]) -> str | None:
    """Return a complaint if the words after `set` give one of our switches an impossible value."""
    name = words[0].lower()
    value = " ".join(words[1:]).partition("#")[0].strip()
    if value.lower() == "default":
        return None
    if name == "madnis" and value.lower().strip(".") not in _TRUTH_VALUES:
        return f"madnis is '{value}', but must be True or False"
    if name not in installation()["switches"] or value.lower() == UNSET:
        return None
    # The jobs' Python has the rules. If it cannot be asked, the launch will say why.
    command = [installation()["python"], "-E", "-m", "madnis_plugin.jobs.switches", name, value]
    with contextlib.suppress(OSError):
        return subprocess.run(command, capture_output=True, text=True, check=False).stdout.strip()
    return None


def on_disk(module: Any, command: Any) -> Any:
    """Read the run card of one of MG5's interfaces anew."""
    return module.banner_mod.RunCard(f"{command.me_dir}/Cards/run_card.dat")


def is_wanted(command: Any, card: Any) -> bool:
    return bool(getattr(command, "madnis_flag", False) or (card.get("madnis")))


def settle(command: Any) -> bool:
    """Refuse what was mistyped in the final cards, and tell whether MadNIS makes this run."""
    typos = vars(command).pop("madnis_typos", None)
    if typos:
        raise MadnisError(typos[0])
    for complaint in filter(None, map(misspelling, command.run_card)):
        raise MadnisError(f"run_card.dat: {complaint}")
    wanted = is_wanted(command, command.run_card)
    if switches(command.run_card) and not wanted:
        logger.warning("MadNIS is off, so the run card's madnis_* switches do nothing")
    return wanted


def switches(card: Any) -> dict[str, str]:
    """Return the switches that the user set, without their prefix."""
    values = {name: str(card[name]).strip() for name in installation()["switches"] if name in card}
    return {name[len("madnis_") :]: text for name, text in values.items() if text.lower() != UNSET}


def physics(card: Any) -> dict[str, str]:
    return {name: repr(card[name]) for name in sorted(card) if not _NO_PHYSICS.fullmatch(name)}


def for_banner(text: str, card: Any) -> str:
    """Write MadNIS and all its switches into the text of a run card, so that it repeats the run."""
    ours = re.compile(r"[^#!]*=\s*madnis(_\w+)?\s*([#!].*)?", re.IGNORECASE)
    lines = [line for line in text.splitlines() if not ours.fullmatch(line)]
    lines.append("  True = madnis ! these events were generated with MadNIS")
    chosen = switches(card)
    for name in installation()["switches"]:
        value = chosen.get(name[len("madnis_") :])
        # Unset ones are comments, which an MG5 without the plugin reads in silence.
        lines.append(f"# {UNSET} = {name}" if value is None else f"  {value} = {name}")
    return "\n".join(lines) + "\n"


def check_supported(card: Any) -> None:
    """Refuse by name what would not come out right."""
    if card["nevents"] < 0:
        raise MadnisError(f"run_card.dat: nevents is {card['nevents']}, but must not be negative")
    if card["nevents"] > MOST_EVENTS:
        raise MadnisError(
            f"run_card.dat: nevents is {card['nevents']:,}, and one run makes at most "
            f"{MOST_EVENTS:,}. For more, use multi_run or a gridpack"
        )
    if card["ickkw"] == 2:
        raise MadnisError("MadNIS does not support ickkw = 2; for CKKW-L, set ktdurham")
