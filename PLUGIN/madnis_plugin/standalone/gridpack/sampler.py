"""Hands one stream of a gridpack to the compiled loop.

The structures are those of `kernel.h` and `trials.c`, which explain their fields.
"""

import ctypes
import os
import random
import shutil
from array import array
from ctypes import c_int64, c_void_p
from pathlib import Path
from typing import Any, Dict, List, NamedTuple

from .. import declarations
from ..declarations import nis_flow, nis_generator, nis_net, nis_weights
from ..errors import MadnisError
from ..library import Library, address, zeros


class Accepted(NamedTuple):
    """A trial that has become an event.

    Attributes:
        factor: its weight's sign over its bias.
        copies: how often it is written. Only a weight above the maximum has more than one.
    """

    text: bytes
    factor: float
    copies: int


_FAULTS = {-1: "out of memory", -2: "the flow's density is not finite"}


def _lay_out(folder: Path, here: Path) -> None:
    """Make a working directory for the library in `folder`, whose Fortran may write around it."""
    here.mkdir(parents=True)
    for file in filter(Path.is_file, folder.iterdir()):
        (here / file.name).symlink_to(file)
    (here / "lib").symlink_to(folder.parent / "lib")
    (here / "PDFsets").symlink_to(folder.parent / "lib/Pdfdata")
    # MadLoop may write its filters anew, and the gridpack's own must keep their checksums.
    for file in filter(Path.is_file, folder.glob("MadLoop5_resources/**/*")):
        copy = here.parent / file.relative_to(folder)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy)


class Kernel:
    """The compiled code that all streams share, and the sums of their trials."""

    def __init__(self, home: Path) -> None:
        self.library = ctypes.CDLL(str(home / "kernel.so"))
        self.library.nis_select.restype = c_void_p
        names = b"avx512", b"avx2", b"portable"
        self.table = next(filter(None, map(self.library.nis_select, names)))
        self.trials = ctypes.CDLL(str(Path(__file__).with_name("_trials.abi3.so"))).trials
        self.trials.restype = c_int64
        self.tally = zeros("d", 4)


class Sampler:
    """One stream: its library, its generator, and the structures that point `trials.c` at both."""

    def __init__(self, folder: Path, run: Dict[str, Any], kernel: Kernel, scratch: Path) -> None:
        self.kernel = kernel
        self.arrays = {path.stem: array("B", path.read_bytes()) for path in folder.glob("*.bin")}
        self.here = scratch / folder.name / "in/scratch"
        _lay_out(folder, self.here)
        os.chdir(self.here)
        self.library = Library(folder, scratch / "fortran.log")
        self.shape = self.library.open(self.arrays.get("collider"), self.arrays.get("stream"))
        self._describe(run, run["subprocesses"][folder.name])

    def _describe(self, run: Dict[str, Any], spec: Dict[str, Any]) -> None:
        """Fill the structures for `trials.c`. They point at each other, so all are kept."""

        def at(name: str) -> c_void_p:
            return address(self.arrays.get(name))

        library = self.library.functions
        sizes = library.mn_feature_count(run["features"]), self.shape.channels, spec["cwnet_limit"]
        arrays = map(at, ("cwnet", "shift", "scale", "active"))
        self.cwnet = nis_weights(nis_net(*spec["cwnet"]), *sizes, *arrays)
        if spec["flow"]:
            net, shape, size = spec["flow"]
            self.flow = nis_flow(nis_net(*net), *shape, at("masks"), at("flows"), size)
        self.generator = nis_generator(
            flow=ctypes.addressof(self.flow) if spec["flow"] else None,
            dims=self.shape.dims,
            channels=self.shape.channels,
            grid_bins=spec["grid_bins"],
            guard=spec["guard"],
            **{name: at(name) for name in ("grid", "groups", "member_odds")},
        )
        staged = spec["two_stages"]
        maximum = run["maximum_weight"]
        functions = {
            "draw": self.kernel.library.nis_draw,
            "uniform": self.kernel.library.nis_uniform,
            "evaluate": library.mn_estimate if staged else library.mn_evaluate,
            "refine": library.mn_refine,
        }
        self.subprocess = declarations.subprocess(
            kernel=self.kernel.table,
            generator=ctypes.addressof(self.generator),
            weights=ctypes.addressof(self.cwnet),
            shape=ctypes.addressof(self.shape),
            choice_odds=at("choice_odds"),
            group_odds=at("group_odds"),
            kind=run["features"],
            maximum=maximum,
            floor=run["floor"] * maximum if staged else maximum,
            survival=run["least_survival"] if staged else 0,
            **{name: ctypes.cast(function, c_void_p) for name, function in functions.items()},
        )

    def events(self, groups: "array[int]", rng: random.Random) -> List[Accepted]:
        """Make one trial in each of the sorted `groups`, and return those that are accepted."""
        os.chdir(self.here)
        keys = array("Q", [rng.getrandbits(64), rng.getrandbits(64)])
        records = zeros("d", len(groups) * self.shape.record)
        factors = zeros("d", len(groups))
        copies = zeros("d", len(groups))
        arrays = map(address, (groups, keys, records, factors, copies, self.kernel.tally))
        n = self.kernel.trials(ctypes.byref(self.subprocess), c_int64(len(groups)), *arrays)
        if n < 0:
            raise MadnisError(_FAULTS[n]) if n in _FAULTS else self.library.failure()
        texts = self.library.events(n, records, self.shape.record)
        return list(map(Accepted, texts, factors, map(int, copies)))
