"""A stored folder of decays: a library, its tables and plan, and the facts in `decays.json`.

The facts are
- `card`: the commands of the MadSpin card that decide the folder's content.
- `tables`: for each parent's PDG code, the rows of its decay table in the events' param card.
- `sections`: the `DECAY` sections that take the place of that card's, with the computed widths.
- `checksums`: the CRC-32 of each other file.
- `productions`: how many the plan has.
- `checks`: points, with the square that MG5's Fortran gives.
"""

import contextlib
import json
import re
import zlib
from pathlib import Path
from typing import Any, Dict, Iterable, Iterator, List, Match, Optional

from ...errors import MadnisError, UnsuitedError
from .library import Library

FACTS = "decays.json"
FORMAT_VERSION = 1
# Where a gridpack has it, and where it waits until a gridpack is packed.
IN_GRIDPACK = "madnis/decays"
PREPARED = "lib/madnis_decays/for_gridpack"
# A table must be this close to the Fortran.
TOLERANCE = 1e-6
# These options steer how MadSpin finds its largest weight, or where it works.
_IDLE = re.compile(
    r"(?i)set +(seed|ms_dir|curr_dir|use_old_dir|max_weight\w*|nevents_for_max_weig\w+|nb_sigma"
    r"|max_running_process)\b|import +(?!model\b)|launch\b"
)
_SECTION = re.compile(
    r"(?ims)^[ \t]*decay[ \t]+(\d+)\b[^\n]*\n(.*?)(?=^[ \t]*(?:decay|block|xsection)\b|^\]\]>|\Z)"
)
_SLHA = re.compile(r"(?is)(?<=<slha>).*?(?=</slha>)")


def commands_of(card: str) -> List[str]:
    """List the commands of a MadSpin card, without comments and with single blanks."""
    lines = (line.partition("#")[0] for line in card.splitlines())
    return list(filter(None, (" ".join(c.split()) for line in lines for c in line.split(";"))))


def deciding(card: str) -> List[str]:
    """List the commands of a MadSpin card on which a folder depends."""
    return [command for command in commands_of(card) if not _IDLE.match(command)]


def seed_of(card: str) -> Optional[int]:
    seeds = re.findall(r"(?im)^set seed[ =]+(\d+)$", "\n".join(commands_of(card)))
    return int(seeds[-1]) or None if seeds else None


def sections_of(param_card: str) -> Dict[str, str]:
    """Return each particle's width and decay table as text, by its PDG code."""
    return {found.group(1): found.group() for found in _SECTION.finditer(f"{param_card}\n")}


def tables_of(param_card: str, codes: Iterable[str]) -> Dict[str, List[List[str]]]:
    """List the words in each row of these particles' decay tables."""
    sections = sections_of(param_card)
    lines = {code: sections.get(code, "").lower().splitlines()[1:] for code in codes}
    rows = {code: (line.partition("#")[0].split() for line in lines[code]) for code in lines}
    return {code: list(filter(None, rows[code])) for code in rows}


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self.facts: Dict[str, Any] = json.loads((path / FACTS).read_text("utf-8"))
        except ValueError:
            raise MadnisError(f"{path / FACTS} is damaged") from None
        if self.facts["format_version"] != FORMAT_VERSION:
            raise MadnisError(f"{path} was written by a later release of MadNIS")

    def require_for(self, card: str, header: str) -> None:
        """Raise `UnsuitedError` unless it was made for this MadSpin card and these decay tables."""
        if deciding(card) != self.facts["card"]:
            raise UnsuitedError("as the stored decays are those of another madspin_card.dat")
        tables = self.facts["tables"]
        if tables_of("".join(_SLHA.findall(header)), tables) != tables:
            raise UnsuitedError("as the stored decays are those of other decay tables")

    def with_widths(self, header: str) -> str:
        """Put the computed widths and decay tables into the param card of a header."""

        def section(old: Match[str]) -> str:
            return str(self.facts["sections"].get(old.group(1), old.group()))

        return _SLHA.sub(lambda card: _SECTION.sub(section, card.group()), header, count=1)

    @contextlib.contextmanager
    def opened(self) -> Iterator[Library]:
        """Load the library, and compare it on this CPU with the points of MG5's Fortran."""
        for name, checksum in self.facts["checksums"].items():
            if zlib.crc32((self.path / name).read_bytes()) != checksum:
                raise MadnisError(f"{self.path / name} is damaged")
        with contextlib.closing(Library(self.path)) as library:
            for check in self.facts["checks"]:
                ours, _ = library.square(check["production"], check["chains"], check["momenta"])
                if not abs(ours - check["square"]) <= TOLERANCE * check["square"]:
                    raise UnsuitedError(
                        f"as our tables give {ours} for {check['name']} at a test point, and "
                        f"MG5's Fortran {check['square']}"
                    )
            yield library
