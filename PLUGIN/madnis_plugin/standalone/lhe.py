"""Les Houches files as text, which is far quicker than MG5's parser."""

import contextlib
import gzip
import io
import os
import re
import zlib
from typing import IO, Any, Iterable, Iterator, List, Tuple, cast

END = b"</event>\n"
FOOTER = b"</LesHouchesEvents>\n"
_START = re.compile(rb"<event[\s>]")
_END = re.compile(rb"</event\s*>")
_WEIGHT = re.compile(r"""<wgt\s+id=['"]([^'"]*)['"]\s*>\s*(\S+)\s*</wgt>""")
# No event is as long as one such piece of a file.
_PIECE_BYTES = 1 << 22


class UnsuitedError(Exception):
    """MG5's own code must do the work. The message ends a sentence that says so."""


class StepError(Exception):
    """A step on finished events cannot go on. The message is all that the user sees."""


def open_file(path: str, mode: str, packed: bool = False) -> IO[bytes]:
    if packed or path.endswith(".gz"):
        return cast(IO[bytes], gzip.GzipFile(path, mode, compresslevel=1, mtime=0))
    return open(path, mode)


def _damaged(path: str, cause: object) -> StepError:
    return StepError(f"{path} is truncated or damaged, and was left as it is: {cause}")


@contextlib.contextmanager
def _reading(path: str) -> Iterator[IO[str]]:
    """Open a file so that each byte is one character, and each line ends in a line feed."""
    with io.TextIOWrapper(open_file(path, "rb"), "latin-1") as file:
        try:
            yield file
        except (EOFError, OSError, zlib.error) as error:
            raise _damaged(path, error) from None


def _read_header(file: IO[str]) -> bytes:
    lines = []
    for line in file:
        lines.append(line)
        if "</init>" in line:
            break
    return "".join(lines).encode("latin-1")


def header_of(path: str) -> bytes:
    """Read all that comes before the first event."""
    with _reading(path) as file:
        return _read_header(file)


def events_of(path: str) -> Iterator[bytes]:
    """Yield each event, from its start tag to the line feed before its end tag.

    Raises:
        StepError: once it reaches a place where a part of the file is missing.
    """
    count = 0
    rest = b""
    with _reading(path) as file:
        _read_header(file)
        for piece in iter(lambda: file.read(_PIECE_BYTES), ""):
            *texts, rest = _END.split(rest + piece.encode("latin-1"))
            for text in texts:
                count += 1
                start = _START.search(text)
                if not start or _START.search(text, start.end()):
                    raise _damaged(path, f"event {count} lacks its start tag or its end tag")
                yield text[start.start() :].rstrip() + b"\n"
            if len(rest) > _PIECE_BYTES:
                break
    if _START.search(rest) or FOOTER.strip() not in rest:
        raise _damaged(path, f"it breaks off after {count} whole events")


def check_whole(path: str) -> None:
    """Read a file to its end, since MG5's parsers take a part of one for the whole."""
    for _ in events_of(path):
        pass


def write(path: str, header: bytes, events: Iterable[bytes]) -> None:
    """Write events that have their end tags. The file keeps its old content until it is whole."""
    folder, name = os.path.split(path)
    draft = os.path.join(folder, f".{name}.{os.getpid()}.part")
    try:
        with open_file(draft, "wb", packed=path.endswith(".gz")) as file:
            file.write(header)
            file.writelines(events)
            file.write(FOOTER)
        os.replace(draft, path)
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.remove(draft)


def is_from_madnis(banner: str) -> bool:
    """Tell by the run card's switch, or by the line of `mend_record.stamp`."""
    return bool(re.search(r"(?m)^\s*(True\s*=\s*madnis\b|#\s*Made by MadNIS )", banner))


def weights_of(event: bytes) -> List[Tuple[str, float]]:
    """List the id and the value of each of an event's further weights."""
    return [(name, float(value)) for name, value in _WEIGHT.findall(event.decode())]


def all_but_weights(event: bytes, parser: Any) -> List[str]:
    """List the words of an event as MG5's module `lhe_parser` would format it."""
    bare = re.sub(r"</?rwgt>", "", _WEIGHT.sub("", (event + END).decode()))
    return str(parser.Event(bare)).split()
