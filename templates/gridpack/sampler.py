"""One subprocess of a gridpack: `Generator.sample` on ctypes, for Python 3.6 without NumPy.

The structures are those of `kernel.h` and `interface.h`.
"""

import ctypes
import math
import os
import random
from array import array
from ctypes import c_float, c_int32, c_int64, c_void_p
from pathlib import Path
from typing import Any, Dict, List, Optional, Sequence, Tuple


def _struct(*types: Any) -> Any:
    fields = [(f"f{k}", kind) for k, kind in enumerate(types)]
    return type("Struct", (ctypes.Structure,), {"_fields_": fields})


_Net = _struct(c_int32, c_int32, c_float)
_Flow = _struct(_Net, *[c_int32] * 3, c_void_p, c_void_p, c_int64)
_Weights = _struct(_Net, c_int32, c_int32, c_float, *[c_void_p] * 4)


def _at(values: Any) -> c_void_p:
    return c_void_p(None if values is None else values.buffer_info()[0])


def _zeros(kind: str, n: int) -> "array[Any]":
    return array(kind, [0]) * n


class Kernel:
    def __init__(self, path: Path) -> None:
        library = ctypes.CDLL(str(path))
        library.nis_select.restype = ctypes.POINTER(c_void_p)
        table = next(filter(None, map(library.nis_select, (b"avx512", b"avx2", b"portable"))))
        self.grid = library.nis_grid
        self._functions = {
            name: ctypes.CFUNCTYPE(ctypes.c_int, c_void_p, c_int64, *[c_void_p] * n)(address)
            for name, n, address in zip(("sample", "density", "weights"), (3, 5, 6), table[:3])
        }

    def run(self, name: str, model: Any, n: int, *arrays: "Optional[array[Any]]") -> None:
        if self._functions[name](ctypes.addressof(model), n, *map(_at, arrays)):
            raise MemoryError


class Sampler:
    def __init__(
        self, folder: Path, spec: Dict[str, Any], features: int, kernel: Kernel, scratch: Path
    ) -> None:
        self.spec, self.kind, self.kernel = spec, features, kernel
        self.arrays = {path.stem: array("B", path.read_bytes()) for path in folder.glob("*.bin")}
        # The Fortran reads and may write around its working directory.
        here = scratch / folder.name / "in/scratch"
        here.mkdir(parents=True)
        for name in ("channels.dat", "amplitudes.bin", "MadLoop5_resources"):
            (here / name).symlink_to(folder / name)
        (here / "lib").symlink_to(folder.parent / "lib")
        (here / "PDFsets").symlink_to(folder.parent / "lib/Pdfdata")
        os.chdir(str(here))
        self.log, self.library = scratch / "fortran.log", ctypes.CDLL(str(folder / "process.so"))
        shape = _zeros("i", 7)
        self._check(self.library.mn_open(os.fsencode(str(self.log)), _at(shape)))
        if "collider" in self.arrays:
            self._check(self.library.mn_use_collider(self._own("collider"), _at(shape)))
        self.dims, self.particles, _, self.channels, _, self.record_size, _ = shape
        self.n_features: int = self.library.mn_feature_count(features)
        own = map(self._own, ("cwnet", "shift", "scale", "active"))
        sizes = self.n_features, self.channels, spec["cwnet_limit"]
        self.cwnet = _Weights(_Net(*spec["cwnet"]), *sizes, *own)

    def _own(self, name: str) -> c_void_p:
        return _at(self.arrays.get(name))

    def _check(self, stopped: int) -> None:
        if stopped:
            last = self.log.read_text(errors="replace").splitlines()[-6:]
            raise SystemExit("error: the Fortran stopped:\n" + "\n".join(last))

    def _points(
        self, group: "array[int]", rng: random.Random
    ) -> "Tuple[array[float], List[float]]":
        """Points of the channels' unit cubes, and their density."""
        n, dims, guard = len(group), self.dims, self.spec["guard"]
        unit, density = array("d", [rng.random() for _ in range(n * dims)]), [1.0] * n
        if self.spec["flow"]:
            net, shape, size = self.spec["flow"]
            flow = _Flow(_Net(*net), *shape, self._own("masks"), self._own("flows"), size)
            latent, x, log_q = array("f", unit), array("f", unit), _zeros("f", n)
            self.kernel.run("sample", flow, n, group, x, log_q)
            if guard:
                for k in [k * dims for k in range(n) if rng.random() < guard]:
                    x[k : k + dims] = latent[k : k + dims]
                self.kernel.run("density", flow, n, group, x, log_q, None, None)
            density = [(1 - guard) * math.exp(value) + guard for value in log_q]
            unit = array("d", [value * (1 - 2.0**-24 * rng.random()) for value in x])
        if self.spec["grid_bins"]:
            jacobian, bins = _zeros("d", n), self.spec["grid_bins"]
            self.kernel.grid(
                c_int64(n), dims, bins, self._own("grid"), *map(_at, (group, unit, jacobian))
            )
            density = [q / j for q, j in zip(density, jacobian)]
        return unit, density

    def sample(self, channels: Sequence[int], rng: random.Random) -> List[Tuple[float, float]]:
        """The weight and the bias of one trial in each of the sorted `channels`."""
        n, channel = len(channels), array("i", channels)
        unit, density = self._points(array("i", [self.spec["groups"][c] for c in channels]), rng)
        seed = array("Q", [rng.getrandbits(64) for _ in range(n)])
        value, bias, choice, alpha = _zeros("d", n), _zeros("d", n), _zeros("i", n), _zeros("f", n)
        prior, features = _zeros("f", n * self.channels), _zeros("f", n * self.n_features)
        momenta = _zeros("d", n * 4 * self.particles)
        self._record = _zeros("d", n * self.record_size)
        arrays = unit, channel, seed, self.arrays["choice_odds"], value, bias, choice, prior
        batch = (c_void_p * 11)(*map(_at, (*arrays, features, momenta, self._record)))
        self._check(self.library.mn_evaluate(c_int64(n), self.kind, batch))
        self.kernel.run("weights", self.cwnet, n, channel, features, prior, alpha, None, None)
        odds = self.spec["odds"]
        weights = (a * v / (q * odds[c]) for a, v, q, c in zip(alpha, value, density, channels))
        return list(zip(weights, bias))

    def event(self, trial: int) -> bytes:
        """The text of one trial of the last `sample`."""
        record = self._record[trial * self.record_size : (trial + 1) * self.record_size]
        text, end = _zeros("B", self.library.mn_event_limit()), _zeros("q", 1)
        self._check(self.library.mn_write_events(c_int64(1), *map(_at, (record, text, end))))
        return text[: end[0]].tobytes()
