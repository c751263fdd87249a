"""Les Houches files as text, which is far quicker than MG5's parser."""

import contextlib
import gzip
import io
import math
import re
import zlib
from pathlib import Path
from typing import IO, Any, Dict, Iterable, Iterator, List, NamedTuple, Tuple, cast

from .errors import MadnisError
from .files import replacing

END = b"</event>\n"
WEIGHTS_START = b"<rwgt>"
FOOTER = b"</LesHouchesEvents>\n"
# Level 1 takes a third of the time of gzip's default, for a tenth more bytes.
COMPRESSION = 1
# The columns of a particle's line. Its momentum is px, py, pz and E.
CODE, STATUS, MASS, HELICITY, COLUMNS = 0, 1, 10, 12, 13
COLOURS, MOMENTUM = slice(4, 6), slice(6, 10)
OUTGOING, RESONANCE = 1, 2
_START = re.compile(rb"<event[\s>]")
_END = re.compile(rb"</event\s*>")
_WEIGHT = re.compile(r"""<wgt\s+id=['"]([^'"]*)['"]\s*>\s*(\S+)\s*</wgt>""")
_LIBRARY_WEIGHT = re.compile(rb"'> (\S+) <")
# A file is read in pieces of this size, which no event reaches.
_PIECE_BYTES = 1 << 22


class Event(NamedTuple):
    """The numbers that head an event, the line of each particle, and the text after these."""

    process: int
    weight: float
    scale: float
    particles: List[bytes]
    tags: bytes


def parse(event: bytes) -> Event:
    head, _, rest = event.partition(b">")[2].lstrip().partition(b"\n")
    count, process, weight, scale, _ = head.split(None, 4)
    *particles, tags = rest.split(b"\n", int(count))
    return Event(int(process), float(weight), float(scale), particles, tags)


def weights_of(event: bytes) -> List[Tuple[str, float]]:
    """List the id and the value of each of an event's further weights."""
    return [(name, float(value)) for name, value in _WEIGHT.findall(event.decode())]


def without_weights(event: bytes) -> bytes:
    return re.sub(r"</?rwgt>", "", _WEIGHT.sub("", event.decode())).encode()


def split(text: bytes, earlier: int = 0) -> Tuple[List[bytes], bytes]:
    """Return the whole events of a text, without their end tags, and what follows the last.

    An error counts the events from `earlier` on.
    """
    *texts, rest = _END.split(text)
    events = []
    for number, event in enumerate(texts, earlier + 1):
        start = _START.search(event)
        if not start or _START.search(event, start.end()):
            raise EOFError(f"event {number} lacks its start tag or its end tag")
        events.append(event[start.start() :].rstrip() + b"\n")
    return events, rest


def open_file(path: str, mode: str) -> IO[bytes]:
    if path.endswith(".gz"):
        return cast(IO[bytes], gzip.GzipFile(path, mode, COMPRESSION, mtime=0))
    return open(path, mode)


@contextlib.contextmanager
def _reading(path: str) -> Iterator[Tuple[bytes, IO[str]]]:
    """Yield a file's header, and the rest with a character for each byte and plain line ends."""
    with io.TextIOWrapper(open_file(path, "rb"), "latin-1") as file:
        try:
            lines = []
            for line in file:
                lines.append(line)
                if "</init>" in line:
                    break
            yield "".join(lines).encode("latin-1"), file
        except (EOFError, OSError, zlib.error) as error:
            complaint = f"{path} is truncated or damaged, and was left as it is: {error}"
            raise MadnisError(complaint) from None


def header_of(path: str) -> bytes:
    """Read all that comes before the first event."""
    with _reading(path) as (header, _):
        return header


def events_of(path: str) -> Iterator[bytes]:
    """Yield each event without its end tag, and raise a `MadnisError` where some text is lost."""
    count = 0
    rest = b""
    with _reading(path) as (_, file):
        for piece in iter(lambda: file.read(_PIECE_BYTES), ""):
            events, rest = split(rest + piece.encode("latin-1"), count)
            yield from events
            count += len(events)
            if len(rest) > _PIECE_BYTES:
                break
        if _START.search(rest) or FOOTER.strip() not in rest:
            raise EOFError(f"it breaks off after {count} whole events")


def check_whole(path: str) -> None:
    """Read a file to its end, since MG5's parsers take a truncated one for complete."""
    for _ in events_of(path):
        pass


def is_from_madnis(header: bytes) -> bool:
    """Tell who made a file, by the run card's switch or by the line of `mend_record.stamp`."""
    return bool(re.search(rb"(?m)^\s*(True\s*=\s*madnis\b|#\s*Made by MadNIS )", header))


def packing(file: IO[bytes], name: str) -> IO[bytes]:
    """Start a member of a gzip file. `gunzip -N` gives its content this `name`, without `.gz`."""
    return cast(IO[bytes], gzip.GzipFile(name, "wb", COMPRESSION, file, mtime=0))


def write(path: str, header: bytes, events: Iterable[bytes]) -> None:
    """Write events that have their end tags. The file keeps its old content until it is whole."""
    with replacing(Path(path)) as file, contextlib.ExitStack() as stack:
        target = stack.enter_context(packing(file, path)) if path.endswith(".gz") else file
        target.write(header)
        target.writelines(events)
        target.write(FOOTER)


def event_weight(norm: str, absolute: float, events: int) -> float:
    """Return the size of an event's weight before any bias, for the run card's `event_norm`."""
    return {"average": absolute, "sum": absolute / max(events, 1), "unity": 1.0}[norm]


def with_weight(event: bytes, weight: float, field: slice) -> bytes:
    """Give its `weight` to an event that a library has written, and multiply its `<rwgt>` by it.

    Args:
        field: where the weight stands in an event whose start tag is a bare `<event>`.
    """
    shift = event.index(b">") - len(b"<event")
    before = event[: field.start + shift]
    after, tag, weights = event[field.stop + shift :].partition(WEIGHTS_START)
    if tag:
        parts = _LIBRARY_WEIGHT.split(weights)
        parts[1::2] = [b"'> %+.4e <" % (weight * float(text)) for text in parts[1::2]]
        weights = b"".join(parts)
    return b"%s%+13.7e%s%s%s" % (before, weight, after, tag, weights)


def init_block(run: Dict[str, Any], first_event: bytes, weight: float) -> str:
    """Write the `<init>` block of a file whose events have this `weight`.

    Args:
        run: `beams`, `decay`, `event_norm`, `generator_tag`, `biased`, and `processes`, whose
            rows are number, cross section and error.
        first_event: it names the particles that collide without a density, or that decay.
    """
    beams = dict(run["beams"])
    rows = [line.split() for line in first_event.decode().splitlines()[2:4]]
    if run["decay"]:
        beams.update(idbmup1=int(rows[0][CODE]), ebmup1=float(rows[0][MASS]), idbmup2=0, ebmup2=0)
    for k in () if run["decay"] else (1, 2):
        if beams[f"idbmup{k}"] in (0, 9):
            beams[f"idbmup{k}"] = int(rows[k - 1][CODE])
    totals: Dict[int, Tuple[float, float]] = {}
    for number, cross, error in run["processes"]:
        before = totals.get(number, (0.0, 0.0))
        totals[number] = before[0] + cross, math.hypot(before[1], error)
    strategy = -4 if run["event_norm"] == "average" or run["biased"] else -3
    first = (
        "{idbmup1:.0f} {idbmup2:.0f} {ebmup1:e} {ebmup2:e} {pdfgup1} {pdfgup2} {pdfsup1} {pdfsup2}"
    )
    lines = [f"{first.format(**beams)} {strategy} {len(totals)}"]
    lines += [f"{c:e} {e:e} {weight:e} {number}" for number, (c, e) in sorted(totals.items())]
    if run["generator_tag"]:
        lines.append(
            f"<generator name='MadGraph5_aMC@NLO' version='{run['generator_tag']}'>"
            "please cite 1405.0301 </generator>"
        )
    return "<init>\n" + "\n".join(lines) + "\n</init>\n"
