"""A gridpack's cards. Scripts may change how a job runs, but the physics is compiled in."""

import math
import re
from pathlib import Path
from typing import Any, Dict, Tuple

from encoding import decode

_ENTRY = re.compile(r"(?m)^[ \t]*([^#!\n]*\S)[ \t]*=[ \t]*(\w+)[ \t]*(?:[#!].*)?$")
# Besides the integrand's entries, these are compiled in.
_FORMAT = ("lhe_version", "clusinfo")
_TRUE = {"t": "true", ".true.": "true", "f": "false", ".false.": "false"}
_AGAIN = "but the gridpack was made with {}. Undo the change, or make the gridpack again"


class CardError(Exception):
    """A card asks for what this gridpack cannot do."""


def _read(path: Path) -> str:
    return "\n".join(decode(path.read_bytes()).splitlines())


def _entries(text: str) -> Dict[str, str]:
    return {name.lower(): value for value, name in _ENTRY.findall(text)}


def _words(value: str) -> Any:
    words = re.findall(r"[^\s,:'\"\[\]{}]+", value.lower())
    return [_TRUE.get(word, word) for word in words]


def _same_word(a: str, b: str) -> bool:
    try:
        return math.isclose(float(a.replace("d", "e")), float(b.replace("d", "e")), rel_tol=1e-6)
    except ValueError:
        return a == b


def _same(a: str, b: str) -> bool:
    return len(_words(a)) == len(_words(b)) and all(map(_same_word, _words(a), _words(b)))


def _parameters(text: str) -> Dict[Tuple[str, ...], str]:
    """The entries of the blocks, and the widths."""
    found, block = {}, ""
    for words in filter(
        None, (line.partition("#")[0].lower().split() for line in text.split("\n"))
    ):
        if words[0] == "block":
            block = "".join(words[1:2])
        elif words[0] == "decay":
            found[tuple(words[:2])], block = words[-1], ""
        elif block:
            found[(block, *words[:-1])] = words[-1]
    return found


def _check_parameters(home: Path) -> None:
    packed = _parameters(_read(home / "madnis/param_card.dat"))
    for key, value in _parameters(_read(home / "Cards/param_card.dat")).items():
        if key in packed and value != "auto" and not _same(value, packed[key]):
            again = _AGAIN.format(packed[key])
            raise CardError(f"param_card.dat has {' '.join(key)} = {value}, {again}")


class RunCard:
    """The run card of a job: the packed one, with the changes that do not touch the physics."""

    def __init__(self, home: Path, run: Dict[str, Any]) -> None:
        self._banner, self._run = _read(home / "madnis/banner.txt") + "\n", run
        packed = _entries(_read(home / "madnis/run_card.dat"))
        self.entries = {**packed, **_entries(_read(home / "Cards/run_card.dat"))}
        changed = {n: v for n, v in self.entries.items() if n not in packed or v != packed[n]}
        # MG5 has defaults for what a card leaves out, and adjusts some of what it has.
        used, self._changes = {**packed, **run["run_card"]}, {}
        for name, value in changed.items():
            needs_more = name == "use_syst" and _same(value, "true") and not run["use_syst"]
            if name not in run["run_card"] and name not in _FORMAT and not needs_more:
                self._changes[name] = value
            elif name in used and not any(_same(value, c.get(name, "")) for c in (packed, used)):
                raise CardError(f"run_card.dat has {name} = {value}, {_AGAIN.format(used[name])}")
        _check_parameters(home)

    def _word(self, name: str, otherwise: object) -> str:
        return "".join(_words(self._changes.get(name, str(otherwise))))

    @property
    def event_norm(self) -> str:
        norm = self._word("event_norm", self._run["event_norm"])
        if norm not in ("average", "sum", "unity"):
            raise CardError(f"run_card.dat has event_norm = {norm}: take average, sum or unity")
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

        head, tag, rest = self._banner.partition("<MGRunCard>")
        card, end, tail = re.split(r"((?:\]\]>\s*)?</MGRunCard>)", rest, maxsplit=1)
        card = _ENTRY.sub(update, card) + "".join(f" {v} = {n}\n" for n, v in changes.items())
        if "]]>" in card:
            raise CardError("run_card.dat has ']]>', which cannot stand in an event file")
        text = head + tag + card + end + tail
        return re.sub(r"(#  Number of Events *: *)\d+", rf"\g<1>{events}", text)
