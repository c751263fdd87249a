"""A gridpack's run card. Scripts may change how a job runs, but it was trained for one physics."""

import math
import re
from pathlib import Path
from typing import Any, Dict

from ..cards import ENTRY, entries, read
from ..errors import MadnisError

# Besides the integrand's entries, these are fixed when the gridpack is made.
_FORMAT = ("lhe_version", "clusinfo")
_TRUE = {"t": "true", ".true.": "true", "f": "false", ".false.": "false"}
AGAIN = "but the gridpack was made with {}. Undo the change, or make the gridpack again"


def _words(value: str) -> Any:
    words = re.findall(r"[^\s,:'\"\[\]{}]+", value.lower())
    return [_TRUE.get(word, word) for word in words]


def _same_word(a: str, b: str) -> bool:
    try:
        return math.isclose(float(a.replace("d", "e")), float(b.replace("d", "e")), rel_tol=1e-6)
    except ValueError:
        return a == b


def same(a: str, b: str) -> bool:
    """Tell whether two values differ only in their spelling, or beyond MG5's seven digits."""
    return len(_words(a)) == len(_words(b)) and all(map(_same_word, _words(a), _words(b)))


class RunCard:
    """The run card of a job: the packed one, with the changes that do not touch the physics."""

    def __init__(self, home: Path, run: Dict[str, Any]) -> None:
        self._banner = read(home / "madnis/banner.txt") + "\n"
        self._run = run
        packed = entries(read(home / "madnis/run_card.dat"))
        asked = entries(read(home / "Cards/run_card.dat"))
        changed = {name: value for name, value in asked.items() if value != packed.get(name)}
        # MG5 has defaults for what a card leaves out, and adjusts some of what it has.
        used = {**packed, **run["run_card"]}
        self._changes = {}
        for name, value in changed.items():
            needs_more = name == "use_syst" and same(value, "true") and not run["use_syst"]
            if name not in run["run_card"] and name not in _FORMAT and not needs_more:
                self._changes[name] = value
            elif name in used and not any(same(value, c.get(name, "")) for c in (packed, used)):
                raise MadnisError(f"run_card.dat has {name} = {value}, {AGAIN.format(used[name])}")

    def _word(self, name: str, otherwise: object) -> str:
        return "".join(_words(self._changes.get(name, str(otherwise))))

    @property
    def event_norm(self) -> str:
        norm = self._word("event_norm", self._run["event_norm"])
        if norm not in ("average", "sum", "unity"):
            raise MadnisError(f"run_card.dat has event_norm = {norm}: take average, sum or unity")
        return norm

    @property
    def wants_weights(self) -> bool:
        program = self._word("systematics_program", self._run["systematics_program"])
        on = self._word("use_syst", self._run["use_syst"]) == "true"
        return on and program == "systematics" and not self._run["decay"]

    def banner(self, events: int, seed: int) -> str:
        changes = {name: v for name, v in self._changes.items() if not name.startswith("madnis")}
        changes.update(nevents=str(events), iseed=str(seed))

        def update(entry: Any) -> str:
            name = entry.group(2).lower()
            if name not in changes:
                return str(entry.group())
            return f" {changes.pop(name)} = {entry.string[entry.start(2) : entry.end()]}"

        text = re.sub(r"(#  Number of Events *: *)\d+", rf"\g<1>{events}", self._banner)
        head, tag, rest = text.partition("<MGRunCard>")
        if not tag:  # the built-in process has no cards
            return text
        card, end, tail = re.split(r"((?:\]\]>\s*)?</MGRunCard>)", rest, maxsplit=1)
        card = ENTRY.sub(update, card) + "".join(f" {v} = {n}\n" for n, v in changes.items())
        if "]]>" in card:
            raise MadnisError("run_card.dat has ']]>', which cannot stand in an event file")
        return head + tag + card + end + tail
