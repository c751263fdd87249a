"""Les Houches files as text, which is far quicker than MG5's parser."""

import gzip
import re
from typing import IO, Any, Iterator, List, Tuple, cast

END = b"</event>\n"
FOOTER = b"</LesHouchesEvents>\n"
_WEIGHT = re.compile(r"<wgt id='([^']*)'>\s*(\S+)\s*</wgt>")


class UnsuitedError(Exception):
    """MG5's own code must do the work. The message ends a sentence that says so."""


def open_file(path: str, mode: str, packed: bool = False) -> IO[bytes]:
    if packed or path.endswith(".gz"):
        return cast(IO[bytes], gzip.GzipFile(path, mode, compresslevel=1, mtime=0))
    return open(path, mode)


def _read_header(file: IO[bytes]) -> bytes:
    lines = []
    for line in file:
        lines.append(line)
        if b"</init>" in line:
            break
    return b"".join(lines)


def header_of(path: str) -> bytes:
    """All before the first event."""
    with open_file(path, "rb") as file:
        return _read_header(file)


def events_of(path: str) -> Iterator[bytes]:
    """Each without its end tag."""
    with open_file(path, "rb") as file:
        _read_header(file)
        rest = b""
        for chunk in iter(lambda: file.read(1 << 20), b""):
            *events, rest = (rest + chunk).split(END)
            yield from events


def is_from_madnis(banner: str) -> bool:
    return bool(re.search(r"(?m)^ *True = madnis\b", banner))


def weights_of(event: bytes) -> List[Tuple[str, float]]:
    """The id and the value of each of its further weights."""
    return [(name, float(value)) for name, value in _WEIGHT.findall(event.decode())]


def all_but_weights(event: bytes, parser: Any) -> List[str]:
    """The words of an event as MG5's module `lhe_parser` would format it."""
    bare = re.sub(r"</?rwgt>", "", _WEIGHT.sub("", (event + END).decode()))
    return str(parser.Event(bare)).split()
