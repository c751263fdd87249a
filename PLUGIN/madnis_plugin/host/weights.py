"""A compiled event loop for MG5's systematics step, on the events of MadNIS.

MG5 still chooses the variations, and writes their header and their cross sections. Process
directories and gridpacks have a copy of this file, so it stands alone and needs only Python 3.6.
"""

import ctypes
import gzip
import itertools
import os
import re
import sys
from ctypes import c_char_p, c_double, c_int32, c_int64, c_void_p
from pathlib import Path
from typing import IO, Any, Callable, Dict, Iterator, List, Sequence, Tuple, cast

LIBRARY = Path(__file__).with_name("_weights.abi3.so")
_END = b"</event>\n"
_WEIGHT = re.compile(r"<wgt id='([^']*)'>\s*(\S+)")
# Events of one call, and the first ones, on which we repeat MG5's own calculation.
_BLOCK, _CHECKED = 2000, 10
_COUPLING, _DENSITIES, _EMISSIONS = range(3)
_FAULTS = {
    -1: "out of memory",
    -2: "an event has no readable <mgrwt> block",
    -3: "a weight is not finite: a parton density or a scale may be zero",
}


class _Factor(ctypes.Structure):
    _fields_ = (
        *((name, c_int32) for name in ("kind", "set", "member", "choice")),
        *((name, c_double) for name in ("scale", "emission_scale")),
    )


class _Plan(ctypes.Structure):
    _fields_ = (
        *((name, c_void_p) for name in ("density", "coupling")),
        *((name, c_int32) for name in ("sign1", "sign2", "factors", "weights")),
        *((name, c_void_p) for name in ("factor", "product", "tag")),
    )


class _Member:
    """What MG5's report asks of a set's member, without its grid."""

    def __init__(self, pdf: Any) -> None:
        self.lhapdfID, self.memberID, self._set = pdf.lhapdfID, pdf.memberID, pdf.set()

    def set(self) -> Any:
        return self._set


class _Loop:
    """`add_weights` of weights.c, for some rows of a `Systematics`' `args` and their names."""

    def __init__(self, step: Any, rows: Sequence[Any], names: Sequence[Any]) -> None:
        self.lhapdf = ctypes.CDLL(sys.modules[type(step.orig_pdf).__module__].__file__)
        self.function = ctypes.CDLL(str(LIBRARY)).add_weights
        self.function.restype = c_int64
        self.sets: Dict[str, int] = {}
        self.sums = (c_double * len(rows))()
        factors: Dict[Tuple[Any, ...], int] = {}
        product = [factors.setdefault(f, len(factors)) for row in rows for f in self._factors(*row)]
        tags = [b"", *(f"<wgt id='{name}'> ".encode() for name in names)]
        self.added_bytes = sum(len(tag) + 32 for tag in tags)
        self.arrays: Tuple[Any, ...] = (
            (_Factor * len(factors))(
                *(_Factor(*f) for f in sorted(factors, key=factors.__getitem__))
            ),
            (c_int32 * len(product))(*product),
            (c_char_p * len(tags))(*tags),
        )
        functions = self.lhapdf.lhapdf_xfxq_, self.lhapdf.lhapdf_alphasq_
        self.plan = _Plan(
            *(ctypes.cast(function, c_void_p) for function in functions),
            *(step.b1, step.b2, len(factors), len(rows)),
            *(ctypes.addressof(array) for array in self.arrays),
        )

    def _factors(self, mur: float, muf: float, alps: float, dyn: int, pdf: Any) -> List[Any]:
        name = pdf.set().name
        if name not in self.sets:
            self.sets[name] = len(self.sets) + 1
            slot, text = ctypes.byref(c_int32(self.sets[name])), name.encode()
            self.lhapdf.lhapdf_initpdfset_byname_(slot, text, len(text))
        member, choice = (self.sets[name], pdf.memberID), max(dyn, 0)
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

    def close(self) -> None:
        for slot in self.sets.values():
            self.lhapdf.lhapdf_delpdfset_(ctypes.byref(c_int32(slot)))


def _open(path: str, mode: str) -> IO[bytes]:
    if path.endswith(".gz"):
        return cast(IO[bytes], gzip.GzipFile(path, mode, compresslevel=1, mtime=0))
    return open(path, mode)


def _events(path: str) -> Iterator[bytes]:
    """Each without its end tag."""
    with _open(path, "rb") as file:
        next((line for line in file if b"</init>" in line), None)
        rest = b""
        for chunk in iter(lambda: file.read(1 << 20), b""):
            *events, rest = (rest + chunk).split(_END)
            yield from events


def _names(step: Any, first: int) -> List[Any]:
    return [step.get_wgt_name(*row, cid=first + k) for k, row in enumerate(step.args[:-1])]


def _is_ours(step: Any) -> bool:
    ours = re.search(r"(?m)^ *True = madnis\b", step.banner["mgruncard"])
    return bool(ours and step.is_lo and hasattr(step, "args") and LIBRARY.exists())


def _obstacle(step: Any, parse: Callable[[str], Any]) -> str:
    """Why MG5's loop must do the work, if it must."""
    if {abs(step.b1), abs(step.b2)} not in ({1}, {0, 1}) or step.orig_ion_pdf:
        return "for these beams"
    in_part = any(getattr(step, name, False) for name in ("no_banner", "no_closing_tag"))
    if in_part or step.only_beam or step.remove_wgts or not set(step.dyn) <= {-1, 1, 2, 3, 4}:
        return "for these options"
    if not isinstance(step.output_path, str) or not step.output.name.endswith(
        step.output_path[-3:]
    ):
        return "for this output"
    rows = [row for row in step.args if row[4] is step.orig_pdf] + step.args[-1:]
    try:
        loop = _Loop(step, rows, range(1, len(rows)))
    except (AttributeError, OSError) as error:
        return f"as ours cannot be loaded: {error}"
    taken = set(map(str, _names(step, step.get_id())))
    for text in itertools.islice(_events(step.input.name), _CHECKED):
        event = parse((text + _END).decode())
        if taken.intersection(event.parse_reweight()):
            return "to replace weights"
        theirs = [step.get_lo_wgt(event, *row) for row in rows]
        found = _WEIGHT.findall(loop([text]).decode())[1 - len(rows) :]
        for (_, ours), value in zip(found, theirs[1:]):
            if abs(float(ours) * theirs[0] - event.wgt * value) > 1e-7 * abs(event.wgt * value):
                return "as this MG5 has other weights than we know"
    return ""


def _release_grids(step: Any) -> None:
    """LHAPDF loads each member again for us, and a thousand of them take gigabytes."""
    light = {id(pdf): _Member(pdf) for pdf in step.pdf if pdf is not step.orig_pdf}
    step.pdf = [light.get(id(pdf), pdf) for pdf in step.pdf]
    step.args = [[*row[:4], light.get(id(row[4]), row[4])] for row in step.args]


def _run(step: Any, report: IO[str]) -> List[float]:
    """A cluster job takes the events from `start_event` to `stop_event`."""
    headed = step.start_event == 0 or step.force_write_banner
    names = _names(step, step.write_banner(step.output) if headed else step.get_id())
    target = step.output.name
    step.output.close()
    _release_grids(step)
    loop, events, count = _Loop(step, step.args, names), _events(step.input.name), 0
    own = itertools.islice(events, step.start_event, step.stop_event)
    with _open(target, "ab") as file:
        for block in iter(lambda: list(itertools.islice(own, _BLOCK)), []):
            file.write(loop(block))
            count += len(block)
        if step.force_write_banner or next(events, None) is None:
            file.write(b"</LesHouchesEvents>\n")
    loop.close()
    step.print_cross_sections(list(loop.sums), count, report)
    os.replace(target, step.output_path)
    return list(loop.sums)


def attach(module: Any) -> None:
    """Join a copy of MG5's `systematics`."""
    original = module.Systematics.run

    def run(step: Any, stdout: IO[str] = sys.stdout) -> Any:
        if _is_ours(step):
            obstacle = _obstacle(step, module.lhe_parser.Event)
            if not obstacle:
                step.log("# MadNIS: writing the weights with compiled code")
                return _run(step, stdout)
            step.log(f"# MadNIS: taking MG5's slower loop {obstacle}")
        return original(step, stdout)

    if not getattr(original, "madnis_wrapper", False):
        run.__dict__["madnis_wrapper"] = True
        module.Systematics.run = run
