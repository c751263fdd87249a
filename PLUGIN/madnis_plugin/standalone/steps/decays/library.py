"""A folder's library, through ctypes. `templates/decays/decays.c` explains each call."""

import _ctypes
import ctypes
import os
from array import array
from ctypes import c_char_p, c_double, c_int, c_int64, c_uint64, c_void_p
from pathlib import Path
from typing import Any, Dict, Iterator, List, NamedTuple, Sequence, Tuple

from ...errors import MadnisError
from ...library import address, zeros

CODE, TABLES, PLAN = "decays.so", "tables.bin", "plan.bin"
# The result of each call, and its arguments after the handle.
_CALLS: Dict[str, Tuple[Any, List[Any]]] = {
    "open": (c_int, [c_char_p, c_void_p]),
    "close": (None, []),
    "error": (c_char_p, []),
    "survey": (c_int, [c_char_p, c_int, c_uint64, c_void_p]),
    "run": (c_int, [c_char_p, c_int, c_uint64, c_void_p]),
    "integrate": (c_int, [c_int, c_double, c_int64, c_void_p]),
    "square": (c_double, [c_int, c_void_p, c_void_p, c_void_p]),
}


class _Outcome(ctypes.Structure):
    _fields_ = (
        ("factor", c_double),
        ("bounds", c_void_p),
        ("largest", c_void_p),
        ("trials", c_void_p),
        ("without_masses", c_int64),
        ("size", c_int64),
        ("text", c_void_p),
    )


class Block(NamedTuple):
    """Some events, each ended by a zero byte, and the seed of their random numbers."""

    text: bytes
    events: int
    seed: int


class Decayed(NamedTuple):
    """The text of a block's decayed events.

    Attributes:
        largest, trials: for each production, the largest weight of a trial, and their number.
        without_masses: the events in which the shower's masses had no room.
    """

    text: bytes
    largest: List[float]
    trials: List[int]
    without_masses: int


class Library:
    def __init__(self, folder: Path) -> None:
        self._code = ctypes.CDLL(str(folder.resolve() / CODE))
        self._code.mn_decays_new.restype = c_void_p
        self._handle = self._code.mn_decays_new()
        if not self._handle:
            raise MemoryError
        self._plan = array("d", (folder / PLAN).read_bytes())
        try:
            self._require("open", os.fsencode(folder / TABLES), self._plan)
        except MadnisError:
            self.close()
            raise

    def close(self) -> None:
        self._call("close")
        _ctypes.dlclose(self._code._handle)  # type: ignore[attr-defined, unused-ignore]

    def _call(self, name: str, *arguments: Any) -> Any:
        function = getattr(self._code, f"mn_decays_{name}")
        function.restype, kinds = _CALLS[name]
        function.argtypes = [c_void_p, *kinds]
        return function(
            self._handle, *(address(x) if isinstance(x, array) else x for x in arguments)
        )

    def _require(self, name: str, *arguments: Any) -> None:
        if not self._call(name, *arguments):
            raise MadnisError(f"the decays have failed: {os.fsdecode(self._call('error'))}")

    def survey(self, block: Block) -> Iterator[Tuple[float, float, float, float]]:
        """Yield each event's process, branching ratio and weight, and whether it will be kept."""
        rows = zeros("d", 4 * block.events)
        self._require("survey", *block, rows)
        return zip(rows[0::4], rows[1::4], rows[2::4], rows[3::4])

    def run(self, block: Block, factor: float, bounds: Sequence[float]) -> Decayed:
        """Decay a block, and multiply its weights by `factor`."""
        given = array("d", bounds)
        largest = zeros("d", len(bounds))
        trials = zeros("q", len(bounds))
        outcome = _Outcome(factor, address(given), address(largest), address(trials))
        self._require("run", *block, ctypes.byref(outcome))
        text = ctypes.string_at(outcome.text, outcome.size) if outcome.size else b""
        return Decayed(text, list(largest), list(trials), outcome.without_masses)

    def integrate(self, chain: int, precision: float, most_points: int) -> Tuple[float, float]:
        """Integrate the square of a decay on shell, and return the value and its error."""
        result = zeros("d", 2)
        self._require("integrate", chain, precision, most_points, result)
        return result[0], result[1]

    def square(
        self, production: int, chains: Sequence[int], momenta: Sequence[float]
    ) -> Tuple[float, List[int]]:
        """Return |M|² of a point with decays, and the row of helicities that each decay has."""
        rows = zeros("i", len(chains))
        value = self._call("square", production, array("i", chains), array("d", momenta), rows)
        return value, list(rows)
