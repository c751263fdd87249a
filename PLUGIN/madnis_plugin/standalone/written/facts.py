"""What a process directory tells of its Fortran, and of the MG5 that wrote it."""

import re
from pathlib import Path
from typing import Iterator, List, Optional

from .. import cards
from ..fortran import code


def flavours(directory: Path) -> Iterator[List[int]]:
    """Yield the PDG codes of each subprocess, without their signs and with the beams first."""
    for codes in re.findall(r"DATA\(IDUP\(.*?/(.*?)/", code(directory, "leshouche.inc")):
        yield [abs(int(number)) for number in codes.split(",")]


def has_sextet(directory: Path) -> bool:
    """Tell whether some particle or propagator of a subprocess directory is a colour sextet."""
    return bool(re.search(r"GET_COLOR=-?6\n", code(directory, "get_color.f")))


def writer_version(root: Path) -> str:
    """Return the release of MG5 that wrote the directory, such as "3.5.7"."""
    return _release(root / "SubProcesses/MGVersion.txt")


def writer_file(root: Path, name: str) -> Optional[Path]:
    """Find a file of the MG5 that wrote the directory, unless that has moved or been updated."""
    for folder in cards.option(root / "Cards", "mg5_path"):
        home = Path(root, folder)
        if (home / name).is_file() and _release(home / "VERSION") == writer_version(root):
            return home / name
    return None


def _release(file: Path) -> str:
    text = file.read_text("latin-1") if file.is_file() else ""
    # An NLO directory calls 3.5.7 "5.3.5.7".
    found = re.search(r"(?:5\.)?(\d+\.\d+\.\d+)", text)
    return found[1] if found else ""
