"""One subprocess of a gridpack, handed to the compiled loop. For Python 3.6 without NumPy.

The structures are those of `kernel.h` and `trials.c`.
"""

import ctypes
import os
import random
from array import array
from ctypes import c_double, c_float, c_int32, c_int64, c_void_p
from pathlib import Path
from typing import Any, Dict, List, Tuple


def _struct(*types: Any) -> Any:
    fields = [(f"f{k}", kind) for k, kind in enumerate(types)]
    return type("Struct", (ctypes.Structure,), {"_fields_": fields})


_Net = _struct(c_int32, c_int32, c_float)
_Flow = _struct(_Net, *[c_int32] * 3, c_void_p, c_void_p, c_int64)
_Weights = _struct(_Net, c_int32, c_int32, c_float, *[c_void_p] * 4)
_Generator = _struct(c_void_p, *[c_int32] * 3, c_double, *[c_void_p] * 3)
_Subprocess = _struct(*[c_void_p] * 10, c_int32, *[c_double] * 3)
_FAULTS = {-1: "out of memory", -2: "the flow's density is not finite"}


def _at(values: Any) -> c_void_p:
    return c_void_p(None if values is None else values.buffer_info()[0])


def _zeros(kind: str, n: int) -> "array[Any]":
    return array(kind, [0]) * n


def _copy_loop_resources(source: Path, target: Path) -> None:
    """MadLoop may write its filters anew, and the gridpack's own must keep their checksums."""
    for file in source.rglob("*"):
        if file.is_file():
            copy = target / file.relative_to(source)
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(file.read_bytes())


class Kernel:
    """The compiled code that all subprocesses share, and the sums of their trials."""

    def __init__(self, home: Path) -> None:
        self.library = ctypes.CDLL(str(home / "kernel.so"))
        self.library.nis_select.restype = c_void_p
        names = b"avx512", b"avx2", b"portable"
        self.table = next(filter(None, map(self.library.nis_select, names)))
        self.trials = ctypes.CDLL(str(home / "trials.so")).trials
        self.trials.restype = c_int64
        self.tally = _zeros("d", 4)


class Sampler:
    def __init__(self, folder: Path, run: Dict[str, Any], kernel: Kernel, scratch: Path) -> None:
        self.kernel, self.log = kernel, scratch / "fortran.log"
        self.arrays = {path.stem: array("B", path.read_bytes()) for path in folder.glob("*.bin")}
        # The Fortran reads and may write around its working directory.
        self.here = scratch / folder.name / "in/scratch"
        self.here.mkdir(parents=True)
        for name in ("channels.dat", "amplitudes.bin", "flux.bin"):
            (self.here / name).symlink_to(folder / name)
        _copy_loop_resources(folder / "MadLoop5_resources", self.here / "MadLoop5_resources")
        (self.here / "lib").symlink_to(folder.parent / "lib")
        (self.here / "PDFsets").symlink_to(folder.parent / "lib/Pdfdata")
        os.chdir(str(self.here))
        self.library, self.shape = ctypes.CDLL(str(folder / "process.so")), _zeros("i", 7)
        self._check(self.library.mn_open(os.fsencode(str(self.log)), _at(self.shape)))
        if "collider" in self.arrays:
            self._check(self.library.mn_use_collider(self._own("collider"), _at(self.shape)))
        self._describe(run, run["subprocesses"][folder.name])

    def _describe(self, run: Dict[str, Any], spec: Dict[str, Any]) -> None:
        library, own, address = self.library, self._own, ctypes.addressof
        dims, _, _, channels, _, self.record_size, _ = self.shape
        sizes = library.mn_feature_count(run["features"]), channels, spec["cwnet_limit"]
        arrays = map(own, ("cwnet", "shift", "scale", "active"))
        self.cwnet = _Weights(_Net(*spec["cwnet"]), *sizes, *arrays)
        if spec["flow"]:
            net, shape, size = spec["flow"]
            self.flow = _Flow(_Net(*net), *shape, own("masks"), own("flows"), size)
        self.generator = _Generator(
            address(self.flow) if spec["flow"] else None,
            *(dims, channels, spec["grid_bins"], spec["guard"]),
            *map(own, ("grid", "groups", "member_odds")),
        )
        staged, maximum = spec["two_stages"], run["maximum_weight"]
        functions = (
            *(self.kernel.library.nis_draw, self.kernel.library.nis_uniform),
            *(library.mn_estimate if staged else library.mn_evaluate, library.mn_refine),
        )
        self.subprocess = _Subprocess(
            *(ctypes.cast(function, c_void_p) for function in functions),
            *(self.kernel.table, address(self.generator), address(self.cwnet), _at(self.shape)),
            *(own("choice_odds"), own("group_odds"), run["features"], maximum),
            *((run["floor"] * maximum, run["least_survival"]) if staged else (maximum, 0)),
        )

    def _own(self, name: str) -> c_void_p:
        return _at(self.arrays.get(name))

    def _check(self, status: int) -> None:
        if status in _FAULTS:
            raise SystemExit(f"error: {_FAULTS[status]}")
        if status:
            last = self.log.read_text(errors="replace").splitlines()[-6:]
            raise SystemExit("error: the Fortran stopped:\n" + "\n".join(last))

    def events(self, groups: "array[int]", rng: random.Random) -> List[Tuple[bytes, float]]:
        """Of one trial in each of the sorted `groups`: each event's text and weight factor."""
        os.chdir(str(self.here))
        keys = array("Q", [rng.getrandbits(64), rng.getrandbits(64)])
        records, factors = _zeros("d", len(groups) * self.record_size), _zeros("d", len(groups))
        arrays = map(_at, (groups, keys, records, factors, self.kernel.tally))
        n = self.kernel.trials(ctypes.byref(self.subprocess), c_int64(len(groups)), *arrays)
        self._check(min(n, 0))
        text, ends = _zeros("B", n * self.library.mn_event_limit()), _zeros("q", n + 1)
        ends_after_first = c_void_p(ends.buffer_info()[0] + ends.itemsize)
        self._check(
            self.library.mn_write_events(c_int64(n), _at(records), _at(text), ends_after_first)
        )
        whole = memoryview(text)[: ends[-1]].tobytes()
        return [(whole[ends[k] : ends[k + 1]], factors[k]) for k in range(n)]
