"""A compiled event loop for MG5's systematics step, on the events of MadNIS.

Experiments patch MG5's loop, so we assume nothing about it. It first runs on a few events. That
rehearsal gives us the header and the weights' ids, and our loop must reproduce its values.
"""

import copy
import ctypes
import io
import itertools
import math
import os
import sys
import tempfile
from ctypes import c_char_p, c_double, c_int32, c_int64, c_void_p
from pathlib import Path
from typing import IO, Any, Callable, Dict, Iterator, List, NamedTuple, Sequence, Tuple, cast

from .. import declarations
from ..errors import MadnisError, UnsuitedError
from ..lhe import END, FOOTER, check_whole, events_of, is_from_madnis, open_file, parse, weights_of
from . import comparing, members

LIBRARY = Path(__file__).with_name("_weights.abi3.so")
# The events of one call of our loop, and how many of the first the rehearsal always has.
_BLOCK, _CHECKED = 2000, 10
# A weight is printed with eight digits, and the last may be rounded the other way.
_LAST_DIGIT = 1.01e-7
_COUPLING, _DENSITIES, _EMISSIONS, _CONTRIBUTIONS, _STORED = range(5)
_FAULTS = {
    -1: "out of memory",
    -2: "an event has no readable <mgrwt> or <mgrwgt> block",
    -3: "a weight is not finite: a parton density or a scale may be zero",
}


class _Rehearsal(NamedTuple):
    """What MG5's own loop makes of a few events.

    Attributes:
        header: all that it writes before the first event.
        given, written: the events before and after, without their end tags.
        sums: of the events' weights, for each row of the step's `args`.
    """

    header: bytes
    given: List[bytes]
    written: List[bytes]
    sums: List[float]


class _Loop:
    """`add_weights` of systematics.c, for the variations in a `Systematics`' `args`.

    The first row of `args` is the central one. `names` are the ids of the last rows: of all but
    the central one in stock MG5, and of all in CMS's.
    """

    def __init__(self, step: Any, names: Sequence[str]) -> None:
        # The C code divides by its first row, and writes the others.
        rows = [step.args[0], *step.args[len(step.args) - len(names) :]]
        self.lhapdf: members.Lhapdf = step.madnis_lhapdf
        self.function = ctypes.CDLL(str(LIBRARY)).add_weights
        self.function.restype = c_int64
        self.step = step
        self.sums = (c_double * len(rows))()
        factors: Dict[Tuple[Any, ...], int] = {}
        product = [factors.setdefault(f, len(factors)) for row in rows for f in self._factors(*row)]
        tags = [b"", *(f"<wgt id='{name}'> ".encode() for name in names)]
        self.added_bytes = sum(len(tag) + 32 for tag in tags)
        ordered = [declarations.factor(*f) for f in sorted(factors, key=factors.__getitem__)]
        self.arrays: Tuple[Any, ...] = (
            (declarations.factor * len(factors))(*ordered),
            (c_int32 * len(product))(*product),
            (c_char_p * len(tags))(*tags),
        )
        power = "" if step.is_lo else "2"
        functions = (self.lhapdf.functions[f"lhapdf_{n}{power}_"] for n in ("xfxq", "alphasq"))
        self.plan = declarations.plan(
            *(ctypes.cast(function, c_void_p) for function in functions),
            *((step.b1, step.b2), len(factors), len(rows), len(product) // len(rows)),
            *(ctypes.addressof(array) for array in self.arrays),
        )

    def _factors(self, mur: float, muf: float, alps: float, dyn: int, pdf: Any) -> List[Any]:
        member = (self.lhapdf.slot(pdf.set().name), pdf.memberID)
        choice = max(dyn, 0)
        if not self.step.is_lo:
            # Under `python -O`, MG5 does not compute the central weight again.
            is_central = (mur, muf, dyn) == (1, 1, -1) and pdf is self.step.orig_pdf
            kind = _STORED if is_central and not __debug__ else _CONTRIBUTIONS
            return [(kind, *member, choice, mur, muf)]
        return [
            (_COUPLING, *member, choice, mur, 0),
            (_DENSITIES, *member, choice, muf, alps),
            (_EMISSIONS, *member, 0, alps, 0),
        ]

    def __call__(self, events: Sequence[bytes]) -> bytes:
        n = len(events)
        out = ctypes.create_string_buffer(sum(map(len, events)) + n * self.added_bytes)
        texts = (c_char_p * n)(*events)
        size = self.function(ctypes.byref(self.plan), c_int64(n), texts, out, self.sums)
        if size < 0:
            raise ArithmeticError(f"systematics: {_FAULTS[size]}")
        return ctypes.string_at(out, size)

    def take_sums(self, rows: int) -> List[float]:
        """Return and reset the sums of the weights, for the last `rows` of `args`."""
        sums = list(self.sums)[-rows:]
        ctypes.memset(self.sums, 0, ctypes.sizeof(self.sums))
        return sums


def _blocks(events: Iterator[bytes], step: Any) -> Iterator[List[bytes]]:
    """Cut the events into blocks. A cluster job takes those from `start_event` to `stop_event`."""
    taken = itertools.islice(events, step.start_event, step.stop_event)
    return iter(lambda: list(itertools.islice(taken, _BLOCK)), [])


def _check_options(step: Any) -> None:
    beams = {abs(step.b1), abs(step.b2)}
    if not (beams == {1} or (beams == {0, 1} and step.is_lo)) or step.orig_ion_pdf:
        raise UnsuitedError("for these beams")
    is_partial = any(getattr(step, name, False) for name in ("no_banner", "no_closing_tag"))
    if is_partial or step.only_beam or step.remove_wgts or not set(step.dyn) <= {-1, 1, 2, 3, 4}:
        raise UnsuitedError("for these options")
    if not isinstance(step.output_path, str) or not step.output.name.endswith(
        step.output_path[-3:]
    ):
        raise UnsuitedError("for this output")


def _examples(block: List[bytes]) -> List[bytes]:
    """Choose the first events, and one more for each other process and count of particles."""
    kinds = set()
    chosen = []
    for number, text in enumerate(block):
        kind = tuple(text.partition(b">")[2].split()[:2])
        if number < _CHECKED or kind not in kinds:
            kinds.add(kind)
            chosen.append(text)
    return chosen


def _rehearse(
    step: Any, original: Callable[..., Any], parser: Any, given: List[bytes]
) -> _Rehearsal:
    """Run MG5's `original` loop on the `given` events, with a copy of the step."""
    twin = copy.copy(step)
    sums = cast(List[float], [])
    twin.banner = copy.copy(step.banner)
    twin.log = lambda _: None
    twin.print_cross_sections = lambda found, *_: sums.extend(found)
    # A later job of a cluster writes no header, so its twin must skip an event too.
    twin.start_event = min(step.start_event, 1)
    twin.stop_event = sys.maxsize
    with tempfile.TemporaryDirectory(prefix="madnis") as folder:
        source, twin.output_path = (os.path.join(folder, f"{n}.lhe.gz") for n in ("in", "out"))
        with open_file(source, "wb") as file:
            file.write(step.input.banner.encode())
            file.write(END.join([*given[: twin.start_event], *given, FOOTER]))
        twin.input = parser.EventFile(source)
        twin.output = parser.EventFile(twin.output_path, "w")
        try:
            original(twin, io.StringIO())
        finally:
            twin.input.close()
            twin.output.close()
        with open_file(twin.output_path, "rb") as file:
            header, tag, rest = file.read().partition(b"</init>\n")
    if not tag:
        header, rest = b"", header
    *written, footer = rest.split(END)
    if len(written) != len(given) or footer != FOOTER or not written[0].startswith(b"<event"):
        raise UnsuitedError("as this MG5 writes another file than we know")
    return _Rehearsal(header + tag, given, written, sums)


def _new_names(rehearsal: _Rehearsal, rows: int) -> List[str]:
    """List the ids of the weights that MG5 adds to an event, for so many `rows` of `args`."""
    before, after = ([n for n, _ in weights_of(e[0])] for e in (rehearsal.given, rehearsal.written))
    if len(set(after)) < len(after) or (before and len(after) < len(before) + rows - 1):
        raise UnsuitedError("to replace weights")
    names = after[len(before) :]
    if len(names) not in (rows - 1, rows):
        raise UnsuitedError(f"as this MG5 writes {len(names)} weights instead of {rows - 1}")
    return names


def _compare(loop: _Loop, rehearsal: _Rehearsal, parser: Any, rows: int) -> None:
    """Require that our loop gives the ids, values, events and sums of the rehearsal."""
    comparing.compare(loop(rehearsal.given), rehearsal.written, parser, _LAST_DIGIT)
    # Weights of both signs may cancel in a sum.
    slack = _LAST_DIGIT * sum(abs(parse(event).weight) for event in rehearsal.given)
    if len(rehearsal.sums) != rows or not all(
        math.isclose(ours, theirs, rel_tol=_LAST_DIGIT, abs_tol=slack)
        for ours, theirs in zip(loop.take_sums(rows), rehearsal.sums)
    ):
        raise UnsuitedError("as this MG5 sums its weights otherwise than we do")


def _run(step: Any, original: Callable[..., Any], parser: Any, report: IO[str]) -> List[float]:
    """Add the weights with our loop, or raise `UnsuitedError` before anything is written."""
    if not LIBRARY.exists():
        raise UnsuitedError(f"as {LIBRARY} is missing")
    _check_options(step)
    events = events_of(step.input.name)
    blocks = _blocks(events, step)
    first = next(blocks, [])
    if not first:
        raise UnsuitedError("as there are no events")
    with comparing.rehearsing():
        rehearsal = _rehearse(step, original, parser, _examples(first))
        loop = _Loop(step, _new_names(rehearsal, len(step.args)))
        _compare(loop, rehearsal, parser, len(step.args))
    step.log("# MadNIS: writing the weights with compiled code")
    target = step.output.name
    count = 0
    step.output.close()
    with open_file(target, "wb") as file:
        file.write(rehearsal.header)
        for block in itertools.chain([first], blocks):
            file.write(loop(block))
            count += len(block)
        if step.force_write_banner or next(events, None) is None:
            file.write(FOOTER)
    sums = loop.take_sums(len(step.args))
    step.print_cross_sections(sums, count, report)
    os.replace(target, step.output_path)
    return sums


def _check_input(step: Any, module: Any) -> None:
    """Refuse a truncated file before either loop replaces it. One of a cluster's jobs does so."""
    try:
        if step.start_event == 0:
            check_whole(step.input.name)
    except MadnisError as error:
        if isinstance(step.output_path, str):
            step.output.close()
            os.remove(step.output.name)
        # The package is `madgraph`, or a process directory's `internal`.
        package = sys.modules[module.misc.__name__.partition(".")[0]]
        raise package.InvalidCmd(f"MadNIS: {error}") from None


def _is_ours(step: Any) -> bool:
    """Tell who made the events. At NLO, the run card in their header is as the user left it."""
    tags = ["mgruncard"] if step.is_lo else ["mgruncard", "mggenerationinfo"]
    texts = (step.banner[tag] for tag in tags if tag in step.banner)
    return is_from_madnis("\n".join(texts).encode("utf-8", "replace"))


def attach(module: Any) -> None:
    """Join a copy of MG5's `systematics`."""
    original = module.Systematics.run
    original_start = module.Systematics.__init__

    def start(step: Any, *arguments: Any, **options: Any) -> None:
        find_lhapdf = module.misc.import_python_lhapdf

        # MG5 has read the header by the time that it calls this.
        def find_stand_in(config: str) -> Any:
            lhapdf = find_lhapdf(config)
            step.madnis_lhapdf = members.Lhapdf(lhapdf) if lhapdf and _is_ours(step) else None
            return step.madnis_lhapdf or lhapdf

        module.misc.import_python_lhapdf = find_stand_in
        try:
            original_start(step, *arguments, **options)
        finally:
            module.misc.import_python_lhapdf = find_lhapdf
        # The rehearsal then checks our way into LHAPDF too.
        if getattr(step, "madnis_lhapdf", None):
            members.load(step, only_central=True)

    def run(step: Any, stdout: IO[str] = sys.stdout) -> Any:
        if _is_ours(step):
            _check_input(step, module)
        if getattr(step, "madnis_lhapdf", None):
            try:
                return _run(step, original, module.lhe_parser, stdout)
            except UnsuitedError as reason:
                step.log(f"# MadNIS: taking MG5's slower loop {reason}")
            finally:
                step.madnis_lhapdf.close()
            members.load(step)
        return original(step, stdout)

    if not getattr(original, "madnis_wrapper", False):
        run.__dict__["madnis_wrapper"] = True
        module.Systematics.run = run
        module.Systematics.__init__ = start
