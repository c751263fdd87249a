"""Checks our files of a gridpack. A job runs this file first, before it imports any other.

A short or missing table would otherwise give a crash, or events of the wrong physics. MG5's
cards and programs are not listed, as scripts edit and remove them.
"""

import json
import re
import zlib
from pathlib import Path
from typing import Dict, Iterable, List, Tuple

HOME = Path(__file__).resolve().parents[4]
LIST = HOME / "madnis/checksums.json"
# The members of a PDF set beyond the central one. They are large, and only the weights read them.
BEYOND_CENTRAL = r"_(?!0000)\d{4}\.dat$"
_VARIATION = re.compile(f"madnis/lib/Pdfdata/.*{BEYOND_CENTRAL}")


def _failure(path: Path, fault: str) -> SystemExit:
    return SystemExit(f"error: {path} {fault}. Unpack the gridpack again, into an empty folder")


def _listed() -> Dict[str, Tuple[int, int]]:
    """Read the size and the CRC-32 of each file, by its path from `HOME`."""
    try:
        rows = json.loads(LIST.read_text(encoding="utf-8"))
        return {name: (int(size), int(crc)) for name, (size, crc) in rows.items()}
    except OSError as error:
        raise _failure(LIST, f"cannot be read: {error.strerror}") from None
    except (ValueError, TypeError, AttributeError):
        raise _failure(LIST, "is damaged") from None


def crc_of(path: Path) -> int:
    crc = 0
    with path.open("rb") as file:
        for chunk in iter(lambda: file.read(1 << 20), b""):
            crc = zlib.crc32(chunk, crc)
    return crc


def _check(name: str, size: int, crc: int, read: bool) -> None:
    path = HOME / name
    try:
        found = path.stat().st_size
        if found != size:
            raise _failure(path, f"is damaged: it has {found} bytes instead of {size}")
        if read and crc_of(path) != crc:
            raise _failure(path, f"is damaged: its checksum is not the one in {LIST.name}")
    except FileNotFoundError:
        raise _failure(path, "is missing") from None
    except OSError as error:
        raise _failure(path, f"cannot be read: {error.strerror}") from None


def _strangers(listed: Iterable[str]) -> List[Path]:
    """List the arrays that another gridpack has left here, which the sampler would load."""
    ours = {HOME / name for name in listed}
    folders = {path.parent for path in ours if path.suffix == ".bin"}
    return sorted({path for folder in folders for path in folder.glob("[!.]*.bin")} - ours)


def verify() -> None:
    """End the program unless each file has its size, and all that sampling reads its checksum."""
    listed = _listed()
    for name, (size, crc) in listed.items():
        _check(name, size, crc, read=not _VARIATION.fullmatch(name))
    for path in _strangers(listed):
        raise _failure(path, "is not of this gridpack")


def verify_pdf_variations() -> None:
    """Verify the checksums that `verify` leaves out."""
    for name, (size, crc) in _listed().items():
        if _VARIATION.fullmatch(name):
            _check(name, size, crc, read=True)


if __name__ == "__main__":
    verify()
