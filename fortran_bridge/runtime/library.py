"""A built process library as a batched function on NumPy arrays."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from madnis_core.planning import tuning

from ..collider import Collider, plan_for
from ..errors import BridgeError, TablesError
from .facts import ask_facts
from .interface import ffi, pointer
from .loading import load_afresh
from .manifest import LIBRARY, Manifest, read_manifest
from .points import Note, Points, TableFacts
from .poles import Pole
from .work import Sizes

# Fortran units and the working directory are shared by all libraries of a program, so only the
# thread that holds this may have one open.
LOADING = threading.Lock()
_Library = TypeVar("_Library", bound="ProcessLibrary")
FEATURES = ("paper", "invariants")
CHANNELS = ("diagrams", "collider")


class ProcessLibrary:
    """One subprocess directory. Its Fortran state is global, so open a folder once at a time.

    Attributes:
        dims: the dimension of the unit cube.
        groups: the group of each channel, in rising order, shape (channels,).
        reach: which discrete choices each channel can make, shape (channels, choices).
        work: microseconds per point on our reference core, counted from the source.
        seconds: the CPU time spent inside the library so far.
        loosened: the bounds of the run card that the cuts turned out not to keep, and that the
            collider channels therefore do without.
        has_bounds: whether its collider channels leave out what the run card cuts away.
    """

    has_bounds = True

    def __init__(
        self,
        folder: Path,
        log: Path | None = None,
        library: str = LIBRARY,
        features: str = "invariants",
        channels: str | Collider = "diagrams",
    ) -> None:
        """
        Args:
            channels: one of `CHANNELS`. A process that cannot have collider channels keeps its
                diagrams, and `self.channels` says so. Or the `collider` of an earlier library.
        """
        if isinstance(channels, str) and channels not in CHANNELS:
            raise ValueError(f"channels is '{channels}', but must be {' or '.join(CHANNELS)}")
        self.folder = folder.resolve()
        self.log = (log or folder / "fortran.log").resolve()
        self.log.unlink(missing_ok=True)
        self.seconds = 0.0
        self._library: Any = load_afresh(self.folder / library)
        try:
            self._open(features, channels)
        except BaseException:
            self.close()
            raise

    def _open(self, features: str, channels: str | Collider) -> None:
        if self._library.mn_version() != self._library.MN_VERSION:
            raise BridgeError(f"the library in {self.folder} was built by another mg5-madnis")
        self._shape: Any = ffi().new("mn_shape *")
        self._call(self._library.mn_open, os.fsencode(self.log), self._shape)
        self._tables = self.tables()
        self._kind = FEATURES.index(features)
        self.dims: int = self._shape.dims
        self.incoming: int = self._shape.incoming
        self.n_features: int = self._library.mn_feature_count(self._kind)
        self._labels: int = self._shape.channels
        self.collider: Collider | None = None
        self.loosened: list[str] = []
        self._describe()
        if channels == "collider":
            self._plan_collider()
        elif isinstance(channels, Collider):
            self.use(channels)

    def _describe(self) -> None:
        self.groups = np.empty(self._shape.channels, np.int32)
        reach = np.empty((self._shape.channels, self._shape.choices), np.int32)
        self._library.mn_describe(pointer(self.groups), pointer(reach))
        self.reach = reach.astype(bool)

    def use(self, collider: Collider | None) -> None:
        """From now on, samples with these collider channels, or else with MadEvent's."""
        if collider:
            spec = np.array(collider.numbers, np.float64)
            self._call(self._library.mn_use_collider, pointer(spec), self._shape)
        elif self.collider:
            self._call(self._library.mn_use_sampler, self._library.MN_DIAGRAMS, self._shape)
        self.collider = collider
        self._describe()

    def _plan_collider(self) -> None:
        """The run card gives the bounds, but `cuts.f` decides, and a user may have changed it."""
        facts = ask_facts(self._library, self._shape, self._call)
        self.use(plan_for(facts) if facts else None)
        while facts and self.collider and len(outside := self.beyond_bounds()):
            facts, broken = facts.without_bounds_broken_by(outside)
            self.loosened += broken
            self.use(plan_for(facts) if broken else None)

    @contextmanager
    def _sampling_with(self, sampler: int) -> Iterator[None]:
        usual = self._library.MN_COLLIDER if self.collider else self._library.MN_DIAGRAMS
        self._call(self._library.mn_use_sampler, sampler, self._shape)
        self._describe()
        try:
            yield
        finally:
            self._call(self._library.mn_use_sampler, usual, self._shape)
            self._describe()

    def on_poles(self) -> AbstractContextManager[None]:
        """Meanwhile the channels are MadEvent's, aimed at a pole that each point's seed picks."""
        return self._sampling_with(self._library.MN_ON_POLES)

    def beyond_bounds(self) -> NDArray[np.float64]:
        """Points just outside the collider channels' bounds that have a weight all the same.

        Returns their momenta in the laboratory, shape (n, particles, 4).
        """
        if not (self.collider and self.has_bounds):
            return np.zeros((0, self._shape.particles, 4))
        rng, rows = np.random.default_rng(0), np.arange(2 * self.dims * tuning.POINTS_PER_FACE)
        unit, channel = rng.random((len(rows), self.dims)), rng.integers(2**31, size=len(rows))
        unit[rows, rows % self.dims] = np.where(
            rows < len(rows) / 2, tuning.FACE_MARGIN, 1 - tuning.FACE_MARGIN
        )
        with self._sampling_with(self._library.MN_BEYOND_BOUNDS):
            found = self(unit, channel % len(self.groups), rows, estimate=True)
        return found.momenta.compress(np.nan_to_num(found.value) != 0, axis=0)

    def poles(self) -> list[Pole]:
        """The distinct propagators of the diagrams; none for a process that does not tell."""
        count, codes = np.zeros(1, np.int32), np.zeros(self._shape.particles, np.int32)
        of_label = np.zeros((self._labels, self._shape.particles - 3), np.int32)
        for _ in ("count", "fill"):
            rows = np.zeros((count[0], 3))
            self._call(self._library.mn_poles, *map(pointer, (count, rows, codes, of_label)))
        found = []
        for row, (bits, mass, width) in enumerate(rows.tolist()):
            legs = tuple(leg for leg in range(len(codes)) if int(bits) >> leg & 1)
            own, incoming = tuple(codes[list(legs)].tolist()), sum(k < self.incoming for k in legs)
            channels = tuple(np.flatnonzero((of_label == row).any(axis=1)).tolist())
            found.append(Pole(legs, own, incoming, mass, width, channels))
        return found

    @property
    def channels(self) -> str:
        return CHANNELS[bool(self.collider)]

    @cached_property
    def manifest(self) -> Manifest:
        return read_manifest(self.folder)

    @property
    def _sizes(self) -> Sizes:
        shape, quick = self._shape, self.manifest.get("quick", False)
        densities = shape.channels if self.collider and shape.channels > 1 else 0
        # A sampled helicity is a choice that needs no luminosity of its own.
        choices = min(shape.choices, 2 * self.manifest.get("subprocesses", shape.choices))
        return Sizes(shape.particles, self._labels, choices, densities, quick)

    @property
    def work(self) -> float:
        tables = self._tables
        if tables.exact_operations and not tables.has_estimate:
            return self.exact_work
        matrix = self.manifest.get("matrix_work", tuning.TABLE_OPERATION * tables.cheap_operations)
        return float(self._sizes.around_matrix + self._shape.matrices * matrix)

    @property
    def exact_work(self) -> float:
        """`work` is that of an estimate, where the process has one."""
        if not self._tables.exact_operations:
            return self.work
        matrix = self._sizes.smatrix + 2 * tuning.TABLE_OPERATION * self._tables.exact_operations
        return float(self._sizes.around_matrix + self._shape.matrices * matrix)

    @property
    def guide_work(self) -> float:
        """Of a point of its *guide*, a far cheaper integrand of nearly its shape; 0 without one."""
        return 0.0

    def guiding(self) -> AbstractContextManager[None]:
        """Meanwhile the values are the guide's, with the same channels."""
        raise ValueError("this library has no guide")

    @property
    def has_estimate(self) -> bool:
        """Whether `estimate=True` makes a call cheaper."""
        return self._tables.has_estimate

    def tables(self, probes: int = 0) -> TableFacts:
        figures, staged = np.zeros(3), np.zeros(1, np.int32)
        self._call(self._library.mn_tables, probes, *map(pointer, (figures, figures[2:], staged)))
        cheap, exact, deviation = figures.tolist()
        return TableFacts(cheap, exact, deviation, bool(staged[0]))

    def repeat_matrix(self, points: int, estimate: bool = False) -> None:
        """Adds to `seconds` what the first subprocess's matrix element alone takes."""
        self._call(self._library.mn_repeat_matrix, estimate, points)

    def __call__(
        self,
        unit: ArrayLike,
        channel: ArrayLike,
        seed: ArrayLike | None = None,
        odds: ArrayLike | None = None,
        estimate: bool = False,
    ) -> Points:
        """Evaluate points of the unit cube, each through the mapping of its channel.

        Args:
            unit: shape (n, dims).
            channel: shape (n,) or a scalar; fastest when sorted.
            seed: fixes the random choices of each point, shape (n,). One number gives each point
                a seed of its own; without any they are drawn afresh.
            odds: positive preferences among the discrete choices, shape (channels, choices).
            estimate: use a lower precision. `refine` makes the points that matter exact.
        """
        cube = np.ascontiguousarray(unit, np.float64)
        if cube.ndim != 2 or cube.shape[1] != self.dims or not ((cube >= 0) & (cube <= 1)).all():
            raise ValueError(f"points must lie in the unit cube and have shape (n, {self.dims})")
        n = len(cube)
        if seed is None:
            seed = np.random.default_rng().integers(2**63, size=n)
        inputs: dict[str, Any] = {"unit": cube, "channel": self._checked_channels(channel, n)}
        inputs |= {"seed": self._seeds(seed, n), "odds": self._odds(odds)}
        function = self._library.mn_estimate if estimate else self._library.mn_evaluate
        return self._fill(function, inputs, np.empty((n, self._shape.record)))

    def revisit(self, record: ArrayLike, seed: ArrayLike, estimate: bool = False) -> Points:
        """The points of some records again, with the prior of the channels now in use.

        Each keeps its discrete choice, and draws a new label. Its `value` has no Jacobian.

        Args:
            record: of points of non-zero value, shape (n, size).
            seed: shape (n,).
        """
        own = self._checked_records(record).copy()
        inputs = {"seed": self._seeds(seed, len(own))}
        return self._fill(self._library.mn_revisit, inputs, own, estimate)

    def locate(
        self, record: ArrayLike, channel: ArrayLike, odds: ArrayLike | None = None
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The inverse of the mappings: where each channel has the point of its record.

        Returns:
            The points of the unit cube, shape (n, dims). And the factors by which a call's value
            there exceeds that of `revisit`, shape (n,); 0 where no such point was found.
        """
        own = self._checked_records(record)
        unit, factor = np.empty((len(own), self.dims)), np.empty(len(own))
        arrays = own, self._checked_channels(channel, len(own)), self._odds(odds), unit, factor
        self._call(self._library.mn_locate, len(own), *map(pointer, arrays))
        return unit, factor

    def priors(self, record: ArrayLike) -> NDArray[np.float32]:
        """Those of the collider channels in use at some records' points, shape (n, channels)."""
        if not self.collider:
            raise ValueError("the prior of MadEvent's channels needs amplitudes: use `revisit`")
        own = self._checked_records(record)
        prior = np.empty((len(own), self._shape.channels), np.float32)
        self._call(self._library.mn_priors, len(own), pointer(own), pointer(prior))
        return prior

    def _checked_channels(self, channel: ArrayLike, n: int) -> NDArray[np.int32]:
        channels = np.ascontiguousarray(np.broadcast_to(channel, n), np.int32)
        if n and not 0 <= channels.min() <= channels.max() < self._shape.channels:
            raise ValueError(f"channels run from 0 to {self._shape.channels - 1}")
        return channels

    def _checked_records(self, record: ArrayLike) -> NDArray[np.float64]:
        rows = np.ascontiguousarray(record, np.float64)
        if rows.shape[1:] != (self._shape.record,):
            raise ValueError("pass rows of the `record` that this library returned")
        return rows

    def _seeds(self, seed: ArrayLike, n: int) -> NDArray[np.uint64]:
        """One seed for many points seeds them all, as they must not make the same choices."""
        seeds = np.asarray(seed)
        if seeds.size and (seeds.dtype.kind not in "iu" or seeds.min() < 0):
            raise ValueError("a seed must be a whole number of at least 0")
        if seeds.size == 1 and n > 1:
            seeds = np.random.default_rng(seeds.item()).integers(2**63, size=n)
        return np.ascontiguousarray(np.broadcast_to(seeds, n), np.uint64)

    def _odds(self, odds: ArrayLike | None) -> NDArray[np.float64]:
        whole = np.broadcast_to(1 if odds is None else odds, self.reach.shape)
        return np.ascontiguousarray(whole, np.float64)

    def _fill(
        self, function: Any, inputs: dict[str, Any], record: NDArray[np.float64], *more: object
    ) -> Points:
        """Calls a function on an `mn_batch`, of as many points as `record` has rows."""
        n, shape = len(record), self._shape
        points = Points(
            value=np.empty(n),
            bias=np.empty(n),
            choice=np.empty(n, np.int32),
            prior=np.empty((n, shape.channels), np.float32),
            features=np.empty((n, self.n_features), np.float32),
            momenta=np.empty((n, shape.particles, 4)),
            record=record,
        )
        pointers = {name: pointer(array) for name, array in (inputs | vars(points)).items()}
        self._call(function, n, self._kind, ffi().new("mn_batch *", pointers), *more)
        return points

    def net(self, points: Points) -> NDArray[np.float64] | None:
        """What each point adds to the cross section over its value; None if that is 1 / bias."""
        return None

    def refine(self, points: Points, rows: ArrayLike) -> Points:
        """The exact form of some estimated points of non-zero value."""
        own = Points(*(array[np.asarray(rows)] for array in vars(points).values()))
        arrays = own.record, own.value, own.bias
        self._call(self._library.mn_refine, len(own.value), *map(pointer, arrays))
        return own

    def events(self, record: NDArray[np.float64]) -> tuple[bytes, NDArray[np.int64]]:
        """Les Houches events of weight ±1 for points of non-zero value, and where each ends."""
        record = self._checked_records(record)
        text = np.empty(len(record) * self._library.mn_event_limit(), np.uint8)
        ends = np.empty(len(record), np.int64)
        self._call(self._library.mn_write_events, len(record), *map(pointer, (record, text, ends)))
        return text[: ends.max(initial=0)].tobytes(), ends

    def replay(self, momenta: ArrayLike, codes: ArrayLike, label: int) -> bytes | None:
        """The event that MadEvent would write for a point of the channel `label`, if it has it.

        Colour and helicity are drawn afresh. Collider channels, if in use, must reach the point.

        Args:
            momenta: E, px, py, pz in the laboratory, shape (particles, 4).
            codes: the PDG code of each particle, shape (particles,).
        """
        record = self.record_of(momenta, codes, label)
        return None if record is None else self.events(record[None])[0]

    def record_of(
        self, momenta: ArrayLike, codes: ArrayLike, label: int
    ) -> NDArray[np.float64] | None:
        """What `replay` writes its event from, shape (size,)."""
        shape = self._shape
        point, flavours = np.array(momenta, np.float64, order="C"), np.array(codes, np.int32)
        if (point.shape, flavours.shape) != ((shape.particles, 4), (shape.particles,)):
            raise ValueError(f"pass the four-momenta and codes of {shape.particles} particles")
        if not 0 <= label < self._labels:
            raise ValueError(f"labels run from 0 to {self._labels - 1}")
        value, record = np.zeros(1), np.empty(shape.record)
        given, found = map(pointer, (point, flavours)), map(pointer, (value, record))
        self._call(self._library.mn_replay, *given, label, *found)
        return record if value[0] else None

    def notes(self) -> list[Note]:
        """All that the matrix elements have reported since the library was opened."""
        count = np.zeros(1, np.int32)
        for _ in ("count", "fill"):
            rows = np.zeros((count[0], 4), np.int32)
            self._call(self._library.mn_notes, pointer(count), pointer(rows))
        return [Note(*row) for row in rows.tolist()]

    @property
    def unstable_points(self) -> int:
        """How many points MadLoop has so far given up, and counted as 0."""
        return sum(note.kind == Note.Kind.UNSTABLE_POINT for note in self.notes())

    def helicity_notes(self) -> list[Note]:
        """Which helicities and amplitudes contribute, in a library that was built to note that."""
        self._call(self._library.mn_log_helicities)
        return self.notes()

    def close(self) -> None:
        ffi().dlclose(self._library)

    def __enter__(self: _Library) -> _Library:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _call(self, function: Any, *arguments: object) -> None:
        with _inside(self.folder):
            self.seconds -= time.process_time()
            stopped = function(*arguments)
            self.seconds += time.process_time()
        if stopped:
            fault = TablesError if stopped == self._library.MN_TABLES_REFUSED else BridgeError
            raise fault(f"the Fortran stopped. {last_words(self.log)}")


def last_words(log: Path) -> str:
    last = "\n".join(log.read_text(errors="replace").splitlines()[-6:])
    return f"The end of {log} says:\n{last}"


@contextmanager
def _inside(folder: Path) -> Iterator[None]:
    """MadEvent finds its data files relative to the working directory."""
    before = os.getcwd()
    os.chdir(folder)
    try:
        yield
    finally:
        os.chdir(before)
