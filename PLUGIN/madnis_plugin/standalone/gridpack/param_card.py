"""The param card of a job, against the one that the gridpack was made with.

An entry is of one of three kinds:

- An input of the model is compiled in, so a change to it is refused.
- MG5 derives others, such as the W mass, and overwrites them as it makes a gridpack. A job's card
  may have any value there. The events and their header keep the derived one.
- The rest, such as decay tables, is for later programs. It goes into the events' header.
"""

import re
from pathlib import Path
from typing import Any, Dict, List, NamedTuple, Set

from ..cards import Key, model_inputs, read
from ..errors import MadnisError
from .run_card import AGAIN, same

_STRONG_COUPLING = ("sminputs", "3")
# With these values of `pdlabel`, the strong coupling is that of the parton densities.
_WITH_COUPLING = re.compile(r"lhapdf|cteq|ct14|nn23")
_INTEGER = re.compile(r"[+-]?\d+")
# The first word of each kind of section, and which words of that line are its name.
_NAMES = {"block": slice(1, 2), "decay": slice(2), "xsection": slice(None)}
# MG5 converts a card of SLHA 1, which has these blocks and lacks some of the model's.
_OF_SLHA1 = {("alpha",), ("stopmix",)}


class _Entry(NamedTuple):
    key: Key
    value: str
    line: str


class _Section(NamedTuple):
    """A block, a particle's width with its decay table, or a table of cross sections.

    Attributes:
        name: such as ("mass",), ("qnumbers", "9000006") or ("decay", "6").
        head: its first line.
        body: its other lines.
    """

    name: Key
    head: str
    body: List[str]


def _words(line: str) -> List[str]:
    """Split a line without its comment, and give each integer one spelling."""
    words = line.partition("#")[0].lower().split()
    return [str(int(word)) if _INTEGER.fullmatch(word) else word for word in words]


def _sections(text: str) -> List[_Section]:
    """Split a card. The first section has no name, and holds what stands before any block."""
    sections = [_Section((), "", [])]
    for line in text.split("\n"):
        words = _words(line)
        if words[:2] == ["block", "qnumbers"]:
            sections.append(_Section(tuple(words[1:3]), line, []))
        elif words and words[0] in _NAMES:
            sections.append(_Section(tuple(words[_NAMES[words[0]]]), line, []))
        else:
            sections[-1].body.append(line)
    return sections


def _is_block(section: _Section) -> bool:
    return bool(section.name) and section.name[0] not in ("decay", "xsection")


def _entries(section: _Section) -> List[_Entry]:
    """List a section's width, or the values of its block. A block's scale has the index "q"."""
    head = " ".join(_words(section.head))
    if section.name[:1] == ("decay",):
        return [_Entry(section.name, " ".join(head.split()[2:]), section.head)]
    if not _is_block(section):
        return []
    scales = re.findall(r" q ?= ?(\S+)", head)
    found = [_Entry((*section.name, "q"), scale, section.head) for scale in scales]
    for line in section.body:
        words = _words(line)
        if words:
            count = next(
                k for k, word in enumerate([*words[:-1], ""]) if not _INTEGER.fullmatch(word)
            )
            found.append(_Entry((*section.name, *words[:count]), " ".join(words[count:]), line))
    return found


def _values(sections: List[_Section]) -> Dict[Key, str]:
    return {entry.key: entry.value for section in sections for entry in _entries(section)}


def _content(lines: List[str]) -> List[str]:
    return [line for line in lines if _words(line)]


def _inputs(code: Path, run: Dict[str, Any]) -> Set[Key]:
    """Find the entries that are compiled in."""
    keys = set(model_inputs(code / "ident_card.dat"))
    scaled = re.findall(r"mdl__(\w+)__scale", read(code / "param_card.inc").lower())
    scaled += [key[0] for key in keys if key[1:] == ("0",)]
    keys |= {(block, "q") for block in scaled}
    card = run["run_card"]
    label = card.get("pdlabel1" if card.get("pdlabel") == "'mixed'" else "pdlabel", "")
    has_partons = any(card.get(beam, "0") != "0" for beam in ("lpp1", "lpp2"))
    if has_partons and _WITH_COUPLING.search(label):
        keys.discard(_STRONG_COUPLING)
    return keys


class ParamCard:
    """A job's card. Its `notes` tell the user of values that it lacks, or that have no effect."""

    def __init__(self, home: Path, run: Dict[str, Any]) -> None:
        self._packed = _sections(read(home / "madnis/param_card.dat"))
        self._job = _sections(read(home / "Cards/param_card.dat"))
        self._used = _values(self._packed)
        self._inputs = _inputs(home / "madnis", run)
        self._defaults = _values(_sections(read(home / "madnis/param_card_default.dat")))
        self._changes: Dict[Key, _Entry] = {}
        self.notes: List[str] = []
        for section in self._job:
            for entry in _entries(section):
                self._judge(entry)
        self._check_omissions()

    def _judge(self, entry: _Entry) -> None:
        """Refuse an entry, pass over it, or keep it for the header."""
        key = entry.key
        found = f"param_card.dat has {' '.join(entry.key)} = {entry.value}"
        # MG5 takes the default for an input that its card leaves out.
        used = self._used.get(key, self._defaults.get(key) if key in self._inputs else None)
        if used is not None and (same(entry.value, used) or entry.value.startswith("auto")):
            return
        if used is not None and key in self._inputs:
            raise MadnisError(f"{found}, {AGAIN.format(used)}")
        # What is stable in the matrix element may get a lifetime for the shower.
        is_stable = key[0] == "decay" and same(used or "0", "0")
        if used is not None and key in self._defaults and not is_stable:
            self.notes.append(f"{found}, which MG5 derives itself: the events have {used}")
        elif not entry.value.startswith("auto"):
            self._changes[key] = entry

    def _check_omissions(self) -> None:
        if any(section.name in _OF_SLHA1 for section in self._job):
            return
        missing = sorted(self._inputs.intersection(self._used) - set(_values(self._job)))
        if missing:
            names = ", ".join(map(" ".join, missing))
            self.notes.append(f"param_card.dat has no {names}: the events have the defaults")
        for key in missing:
            default = self._defaults.get(key)
            used = self._used[key]
            if default is not None and not same(default, used):
                raise MadnisError(
                    f"param_card.dat has no {' '.join(key)}, which stands for the default "
                    f"{default}, {AGAIN.format(used)}"
                )

    def _merged(self, packed: _Section) -> List[str]:
        """Return the lines of a section of the gridpack's card, with what the job's card adds."""
        theirs = [section for section in self._job if section.name == packed.name]
        if _is_block(packed):
            changes = [
                e for key, e in self._changes.items() if key[: len(packed.name)] == packed.name
            ]
            lines = [e.line for e in changes if e.key[-1] != "q"]
            replaced = {e.line for e in _entries(packed) if e.key in self._changes}
            return [packed.head, *lines, *(line for line in packed.body if line not in replaced)]
        # For an `auto` width, the table is the one that MG5 computed.
        if not packed.name or not theirs or _words(theirs[-1].head)[-1].startswith("auto"):
            return [packed.head, *packed.body]
        head = self._changes[packed.name].line if packed.name in self._changes else packed.head
        tables = [_content(section.body) for section in theirs if _content(section.body)]
        table = tables[-1] if tables else []
        return [head, *(packed.body if table == _content(packed.body) else table)]

    def text(self) -> str:
        """Return the gridpack's card, with the job's decay tables and other additions."""
        lines = [line for section in self._packed for line in self._merged(section)]
        known = {section.name for section in self._packed}
        for section in self._job:
            if section.name not in known:
                lines += [section.head, *_content(section.body)]
        return "\n".join(lines).strip()

    def into(self, banner: str) -> str:
        """Put the card into the events' header."""
        text = self.text()
        if "]]>" in text:
            raise MadnisError("param_card.dat has ']]>', which cannot stand in an event file")
        body = f"\n<![CDATA[\n{text}\n]]>\n" if re.search("[<&@]", text) else f"\n{text}\n"
        return re.sub(r"(?s)<slha>.*</slha>", lambda _: f"<slha>{body}</slha>", banner, count=1)
