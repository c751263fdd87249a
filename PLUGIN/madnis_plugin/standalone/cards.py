"""Reads MG5's cards without MG5, however they were saved."""

import codecs
import re
from pathlib import Path
from typing import Dict, List, Tuple

from . import files

# A line of a run card: its value, its name, and perhaps a comment.
ENTRY = re.compile(r"(?m)^[ \t]*([^#!\n]*\S)[ \t]*=[ \t]*(\w+)[ \t]*(?:[#!].*)?$")
# A block of a param card and its indices, such as ("mass", "6"). A width is ("decay", "6").
Key = Tuple[str, ...]
# MG5 takes no larger seed.
LARGEST_SEED = 30081**2


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def read(card: Path) -> str:
    """Return a card's text, whatever its encoding and its line ends."""
    return "\n".join(_decode(card.read_bytes()).splitlines())


def recode(card: Path) -> None:
    """Convert a card to plain UTF-8, which is all that MG5 reads, and keep the original."""
    raw = card.read_bytes()
    plain = _decode(raw).encode("utf-8")
    if plain != raw:
        files.update(card.with_suffix(".original"), raw)
        card.write_bytes(plain)


def entries(run_card: str) -> Dict[str, str]:
    """Return the values in the text of a run card, by their names in lower case."""
    return {name.lower(): value for value, name in ENTRY.findall(run_card)}


def is_true(value: str) -> bool:
    """Read a switch of the run card as MG5 does."""
    return value.lower().strip(".") in ("true", "t", "1", "on")


def commands(proc_card: str, names: str) -> List[Tuple[str, str]]:
    """List the commands of a proc card that match the pattern `names`, each with its arguments."""
    return re.findall(rf"(?m)^ *({names})\b *([^#\n]*)", proc_card.replace("\\\n", ""))


def option(folder: Path, name: str) -> List[str]:
    """List each value that the configuration files in a folder give MG5's option `name`."""
    text = "\n".join(map(read, sorted(folder.glob("[!.]*_configuration.txt"))))
    return re.findall(rf"(?m)^[ \t]*{name}[ \t]*=[ \t]*([^#\n]*[^#\s])", text)


def model_inputs(ident_card: Path) -> Dict[Key, str]:
    """Return the Fortran's name for each entry of the param card that the model takes as input."""
    rows = re.findall(r"(?m)^[ \t]*(\S+(?: +-?\d+)+) +(\S+)[ \t]*$", read(ident_card))
    return {tuple(key.lower().split()): name.upper() for key, name in rows}
