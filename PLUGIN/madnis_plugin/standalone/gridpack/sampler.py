"""One subprocess of a gridpack, handed to the compiled loop. For Python 3.6 without NumPy.

The structures are those of `kernel.h` and `trials.c`, which explain their fields.
"""

import ctypes
import os
import random
from array import array
from ctypes import c_double, c_float, c_int32, c_int64, c_void_p
from pathlib import Path
from typing import Any, Dict, List, NamedTuple


class Accepted(NamedTuple):
    """A trial that has become an event.

    Attributes:
        factor: its weight's sign over its bias.
        copies: how often it is written. Only a weight above the maximum has more than one.
    """

    text: bytes
    factor: float
    copies: int


def _fields(**kinds: Any) -> Any:
    return list(kinds.items())


class _Net(ctypes.Structure):
    _fields_ = _fields(nodes=c_int32, depth=c_int32, leak=c_float)


class _Flow(ctypes.Structure):
    _fields_ = _fields(
        net=_Net, dims=c_int32, blocks=c_int32, bins=c_int32,
        masks=c_void_p, parameters=c_void_p, stride=c_int64,
    )  # fmt: skip


class _Weights(ctypes.Structure):
    _fields_ = _fields(
        net=_Net, features=c_int32, channels=c_int32, limit=c_float,
        parameters=c_void_p, shift=c_void_p, scale=c_void_p, active=c_void_p,
    )  # fmt: skip


class _Generator(ctypes.Structure):
    _fields_ = _fields(
        flow=c_void_p, dims=c_int32, channels=c_int32, grid_bins=c_int32, guard=c_double,
        grid=c_void_p, groups=c_void_p, member_odds=c_void_p,
    )  # fmt: skip


class _Subprocess(ctypes.Structure):
    _fields_ = _fields(
        draw=c_void_p, uniform=c_void_p, evaluate=c_void_p, refine=c_void_p,
        kernel=c_void_p, generator=c_void_p, weights=c_void_p, shape=c_void_p,
        choice_odds=c_void_p, group_odds=c_void_p, kind=c_int32,
        maximum=c_double, floor=c_double, survival=c_double,
    )  # fmt: skip


# What a process library reads from its working directory.
_DATA_FILES = ("cards.dat", "channels.dat", "amplitudes.bin", "flux.bin")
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
        for name in _DATA_FILES:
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
            flow=address(self.flow) if spec["flow"] else None,
            dims=dims,
            channels=channels,
            grid_bins=spec["grid_bins"],
            guard=spec["guard"],
            **{name: own(name) for name in ("grid", "groups", "member_odds")},
        )
        staged, maximum = spec["two_stages"], run["maximum_weight"]
        functions = {
            "draw": self.kernel.library.nis_draw,
            "uniform": self.kernel.library.nis_uniform,
            "evaluate": library.mn_estimate if staged else library.mn_evaluate,
            "refine": library.mn_refine,
        }
        self.subprocess = _Subprocess(
            kernel=self.kernel.table,
            generator=address(self.generator),
            weights=address(self.cwnet),
            shape=_at(self.shape),
            choice_odds=own("choice_odds"),
            group_odds=own("group_odds"),
            kind=run["features"],
            maximum=maximum,
            floor=run["floor"] * maximum if staged else maximum,
            survival=run["least_survival"] if staged else 0,
            **{name: ctypes.cast(function, c_void_p) for name, function in functions.items()},
        )

    def _own(self, name: str) -> c_void_p:
        return _at(self.arrays.get(name))

    def _check(self, status: int) -> None:
        if status in _FAULTS:
            raise SystemExit(f"error: {_FAULTS[status]}")
        if status:
            last = self.log.read_text(errors="replace").splitlines()[-6:]
            raise SystemExit("error: the Fortran stopped:\n" + "\n".join(last))

    def events(self, groups: "array[int]", rng: random.Random) -> List[Accepted]:
        """Make one trial in each of the sorted `groups`, and return those that are accepted."""
        os.chdir(str(self.here))
        keys = array("Q", [rng.getrandbits(64), rng.getrandbits(64)])
        records = _zeros("d", len(groups) * self.record_size)
        factors = _zeros("d", len(groups))
        copies = _zeros("d", len(groups))
        arrays = map(_at, (groups, keys, records, factors, copies, self.kernel.tally))
        n = self.kernel.trials(ctypes.byref(self.subprocess), c_int64(len(groups)), *arrays)
        self._check(min(n, 0))
        text, ends = _zeros("B", n * self.library.mn_event_limit()), _zeros("q", n + 1)
        ends_after_first = c_void_p(ends.buffer_info()[0] + ends.itemsize)
        self._check(
            self.library.mn_write_events(c_int64(n), _at(records), _at(text), ends_after_first)
        )
        whole = memoryview(text)[: ends[-1]].tobytes()
        return [
            Accepted(whole[ends[k] : ends[k + 1]], factors[k], int(copies[k])) for k in range(n)
        ]
