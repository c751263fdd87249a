"""A built process library as a batched function on NumPy arrays."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from madnis_plugin.standalone import gpu
from numpy.typing import ArrayLike, NDArray

from ..collider import Collider, plan_for
from ..collider.facts import Facts
from ..errors import BridgeError
from .facts import ask_facts
from .interface import ffi, pointer
from .loading import LoadedLibrary
from .loading import last_words as last_words
from .manifest import LIBRARY, Manifest, read_manifest
from .points import Note, Points, TableFacts
from .poles import Pole, ask_poles
from .work import GPU_GAIN, TABLE_OPERATION, around_matrix, exact_matrix

# Fortran units and the working directory are shared by all libraries of a program, so only the
# thread that holds this may have one open.
LOADING = threading.Lock()
FEATURES = ("paper", "invariants")
CHANNELS = ("diagrams", "collider")
# The search outside the collider channels' bounds takes so many points on each face of the cube.
_POINTS_PER_FACE = 200
# They lie this far from the face, where the momenta would be degenerate.
_FACE_MARGIN = 1e-7


class ProcessLibrary(LoadedLibrary):
    """The integrand of one stream. Its Fortran state is global, so open a folder once at a time.

    Attributes:
        dims: the dimension of the unit cube.
        groups: the group of each channel, in rising order, shape (channels,).
        reach: which discrete choices each channel can make, shape (channels, choices).
        work: microseconds per point on our reference core, counted from the source.
        loosened: the bounds of the run card that the cuts turned out not to keep, and that the
            collider channels therefore do without.
    """

    _table_speed = 1.0

    def __init__(
        self,
        folder: Path,
        log: Path | None = None,
        library: str = LIBRARY,
        features: str = "invariants",
        channels: str | Collider = "diagrams",
    ) -> None:
        """Open the library in `folder`. What its Fortran prints goes to `log`.

        Args:
            channels: one of `CHANNELS`. A process that cannot have collider channels keeps its
                diagrams, and `self.channels` says so. Or the `collider` of an earlier library.
        """
        if isinstance(channels, str) and channels not in CHANNELS:
            raise ValueError(f"channels is '{channels}', but must be {' or '.join(CHANNELS)}")
        super().__init__(folder, log, library)
        try:
            self._open(features, channels)
        except BaseException:
            self.close()
            raise

    def _open(self, features: str, channels: str | Collider) -> None:
        if self.c.mn_version() != self.c.MN_VERSION:
            raise BridgeError(f"the library in {self.folder} was built by another mg5-madnis")
        self.call("mn_open", os.fsencode(self.log), self.shape)
        self._tables = self.tables() if self.has("MATRICES") else TableFacts(0, 0, 0, False)
        self._kind = FEATURES.index(features)
        self.dims: int = self.shape.dims
        self.incoming: int = self.shape.incoming
        self.n_features: int = self.c.mn_feature_count(self._kind)
        self._labels: int = self.shape.channels
        self.collider: Collider | None = None
        self.loosened: list[str] = []
        self._describe()
        if channels == "collider" and self.has("MAPPINGS"):
            self._plan_collider()
        elif isinstance(channels, Collider):
            self.use(channels)

    def _describe(self) -> None:
        self.groups = np.empty(self.shape.channels, np.int32)
        reach = np.empty((self.shape.channels, self.shape.choices), np.int32)
        self.c.mn_describe(pointer(self.groups), pointer(reach))
        self.reach = reach.astype(bool)

    def use(self, collider: Collider | None) -> None:
        """Sample from now on with these collider channels, or else with MadEvent's."""
        if collider:
            self.call("mn_use_collider", np.array(collider.numbers, np.float64), self.shape)
        elif self.collider:
            self.call("mn_use_sampler", self.c.MN_DIAGRAMS, self.shape)
        self.collider = collider
        self._describe()

    def use_gpu(self, server: gpu.Server, counts: bool = True) -> None:
        """Run the tables on a GPU from now on, after checking them there.

        Args:
            counts: whether `work` is to be that with the GPU. A gridpack's jobs will have none.
        """
        kernels = self.folder.parents[2] / gpu.KERNELS
        self.call("mn_use_gpu", os.fsencode(server.socket), os.fsencode(kernels))
        self._table_speed = GPU_GAIN if counts else 1.0

    def _plan_collider(self) -> None:
        self._use_kept_cuts(ask_facts(self, self.shape.particles), plan_for)

    def _use_kept_cuts(
        self, facts: Facts | None, plan: Callable[[Facts], Collider | None]
    ) -> Facts | None:
        """Take the run card's bounds, and give up those that a user's `cuts.f` does not keep.

        Returns the facts that are left, or None if there can be no collider channels.
        """
        self.use(plan(facts) if facts else None)
        while facts and len(outside := self.beyond_bounds()):
            facts, broken = facts.without_bounds_broken_by(outside)
            self.loosened += broken
            self.use(plan(facts) if broken else None)
        return facts if self.collider else None

    @contextmanager
    def _sampling_with(self, sampler: int) -> Iterator[None]:
        usual = self.c.MN_COLLIDER if self.collider else self.c.MN_DIAGRAMS
        self.call("mn_use_sampler", sampler, self.shape)
        self._describe()
        try:
            yield
        finally:
            self.call("mn_use_sampler", usual, self.shape)
            self._describe()

    def on_poles(self) -> AbstractContextManager[None]:
        """Sample meanwhile with MadEvent's channels, aimed at a pole that a point's seed picks."""
        return self._sampling_with(self.c.MN_ON_POLES)

    def beyond_bounds(self) -> NDArray[np.float64]:
        """Find points just outside the collider channels' bounds that have a weight all the same.

        Returns their momenta in the laboratory, shape (n, particles, 4).
        """
        if not self.collider:
            return np.zeros((0, self.shape.particles, 4))
        rng = np.random.default_rng(0)
        rows = np.arange(2 * self.dims * _POINTS_PER_FACE)
        unit = rng.random((len(rows), self.dims))
        channel = rng.integers(2**31, size=len(rows))
        face = np.where(rows < len(rows) / 2, _FACE_MARGIN, 1 - _FACE_MARGIN)
        unit[rows, rows % self.dims] = face
        with self._sampling_with(self.c.MN_BEYOND_BOUNDS):
            found = self(unit, channel % len(self.groups), rows, estimate=True)
        return found.momenta.compress(np.nan_to_num(found.value) != 0, axis=0)

    def poles(self) -> list[Pole]:
        """List the distinct propagators of the diagrams."""
        return ask_poles(self, self._labels)

    @property
    def channels(self) -> str:
        return CHANNELS[bool(self.collider)]

    @cached_property
    def manifest(self) -> Manifest:
        return read_manifest(self.folder)

    def _work_with(self, matrix: float) -> float:
        densities = self.shape.channels if self.collider and self.shape.channels > 1 else 0
        around = around_matrix(self.shape, self.manifest, self._labels, densities)
        return float(around + self.shape.matrices * matrix)

    @property
    def work(self) -> float:
        if self._tables.exact_operations and not self.has_estimate:
            return self.exact_work
        table = TABLE_OPERATION * self._tables.cheap_operations / self._table_speed
        return self._work_with(self.manifest.get("matrix_work", table))

    @property
    def exact_work(self) -> float:
        """Count the work of an exact point. `work` is that of an estimate, where there is one."""
        if not self._tables.exact_operations:
            return self.work
        operations = self._tables.exact_operations / self._table_speed
        return self._work_with(exact_matrix(operations, self._labels))

    @property
    def guide_work(self) -> float:
        """Count a point of its *guide*, a far cheaper integrand of like shape; 0 without one."""
        return 0.0

    def guiding(self) -> AbstractContextManager[None]:
        """Return the guide's values meanwhile, with the same channels."""
        raise ValueError("this library has no guide")

    @property
    def has_estimate(self) -> bool:
        """Tell whether `estimate=True` makes a call cheaper."""
        return self._tables.has_estimate

    def tables(self, test_points: int = 0) -> TableFacts:
        figures = np.zeros(3)
        staged = np.zeros(1, np.int32)
        self.call("mn_tables", test_points, figures, figures[2:], staged)
        cheap, exact, deviation = figures.tolist()
        return TableFacts(cheap, exact, deviation, bool(staged[0]))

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
        function = "mn_estimate" if estimate else "mn_evaluate"
        return self._fill(function, inputs, np.empty((n, self.shape.record)))

    def revisit(self, record: ArrayLike, seed: ArrayLike, estimate: bool = False) -> Points:
        """Evaluate the points of some records again, with the prior of the channels now in use.

        Each keeps its discrete choice, and draws a new label. Its `value` has no Jacobian.

        Args:
            record: of points of non-zero value, shape (n, size).
            seed: shape (n,).
        """
        rows = self._checked_records(record).copy()
        inputs = {"seed": self._seeds(seed, len(rows))}
        return self._fill("mn_revisit", inputs, rows, estimate)

    def locate(
        self, record: ArrayLike, channel: ArrayLike, odds: ArrayLike | None = None
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Invert the mappings: find where each channel has the point of its record.

        Returns:
            The points of the unit cube, shape (n, dims). And the factors by which a call's value
            there exceeds that of `revisit`, shape (n,); 0 where no such point was found.
        """
        rows = self._checked_records(record)
        unit = np.empty((len(rows), self.dims))
        factor = np.empty(len(rows))
        channels = self._checked_channels(channel, len(rows))
        self.call("mn_locate", len(rows), rows, channels, self._odds(odds), unit, factor)
        return unit, factor

    def priors(self, record: ArrayLike) -> NDArray[np.float32]:
        """Give the collider channels' priors at some records' points, shape (n, channels)."""
        if not self.collider:
            raise ValueError("the prior of MadEvent's channels needs amplitudes: use `revisit`")
        rows = self._checked_records(record)
        prior = np.empty((len(rows), self.shape.channels), np.float32)
        self.call("mn_priors", len(rows), rows, prior)
        return prior

    def _checked_channels(self, channel: ArrayLike, n: int) -> NDArray[np.int32]:
        channels = np.ascontiguousarray(np.broadcast_to(channel, n), np.int32)
        if n and not 0 <= channels.min() <= channels.max() < self.shape.channels:
            raise ValueError(f"channels run from 0 to {self.shape.channels - 1}")
        return channels

    def _checked_records(self, record: ArrayLike) -> NDArray[np.float64]:
        rows = np.ascontiguousarray(record, np.float64)
        if rows.shape[1:] != (self.shape.record,):
            raise ValueError("pass rows of the `record` that this library returned")
        return rows

    def _seeds(self, seed: ArrayLike, n: int) -> NDArray[np.uint64]:
        """Give each point a seed of its own, so that they do not all make the same choices."""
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
        self, function: str, inputs: dict[str, Any], record: NDArray[np.float64], *more: object
    ) -> Points:
        """Call a function on an `mn_batch` of as many points as `record` has rows."""
        n = len(record)
        points = Points(
            value=np.empty(n),
            bias=np.empty(n),
            choice=np.empty(n, np.int32),
            prior=np.empty((n, self.shape.channels), np.float32),
            features=np.empty((n, self.n_features), np.float32),
            momenta=np.empty((n, self.shape.particles, 4)),
            record=record,
        )
        pointers = {name: pointer(array) for name, array in (inputs | vars(points)).items()}
        self.call(function, n, self._kind, ffi().new("mn_batch *", pointers), *more)
        return points

    def net(self, points: Points) -> NDArray[np.float64] | None:
        """Give what each point adds to the cross section over its value; None for 1 / bias."""
        return None

    def refine(self, points: Points, rows: ArrayLike) -> Points:
        """Make some estimated points of non-zero value exact."""
        exact = Points(*(array[np.asarray(rows)] for array in vars(points).values()))
        self.call("mn_refine", len(exact.value), exact.record, exact.value, exact.bias)
        return exact

    def events(self, record: NDArray[np.float64]) -> tuple[bytes, NDArray[np.int64]]:
        """Write points of non-zero value as Les Houches events of weight ±1, with their ends."""
        record = self._checked_records(record)
        text = np.empty(len(record) * self.c.mn_event_limit(), np.uint8)
        ends = np.empty(len(record), np.int64)
        self.call("mn_write_events", len(record), record, text, ends)
        return text[: ends.max(initial=0)].tobytes(), ends

    def candidates(self, record: NDArray[np.float64]) -> tuple[bytes, NDArray[np.int64]]:
        """Write events as the backend's `deliver` takes them."""
        return self.events(record)

    def replay(self, momenta: ArrayLike, codes: ArrayLike, label: int) -> bytes | None:
        """Write the event that MadEvent would for a point of the channel `label`, if it has it.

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
        """Make the record from which `replay` writes its event, shape (size,)."""
        point = np.array(momenta, np.float64, order="C")
        flavours = np.array(codes, np.int32)
        if point.shape != (self.shape.particles, 4) or flavours.shape != point.shape[:1]:
            raise ValueError(f"pass the four-momenta and codes of {self.shape.particles} particles")
        if not 0 <= label < self._labels:
            raise ValueError(f"labels run from 0 to {self._labels - 1}")
        value = np.zeros(1)
        record = np.empty(self.shape.record)
        self.call("mn_replay", point, flavours, label, value, record)
        return record if value[0] else None

    def notes(self) -> list[Note]:
        """List all that the matrix elements have reported since the library was opened."""
        count = np.zeros(1, np.int32)
        for _ in ("count", "fill"):
            rows = np.zeros((count[0], 4), np.int32)
            self.call("mn_notes", count, rows)
        return [Note(*row) for row in rows.tolist()]

    @property
    def unstable_points(self) -> int:
        """Count the points that MadLoop has so far given up, and taken as 0."""
        notes = self.notes() if self.has("NOTES") else []
        return sum(note.kind == Note.Kind.UNSTABLE_POINT for note in notes)

    def helicity_notes(self) -> list[Note]:
        """Find the helicities and amplitudes that contribute, in a library built to note them."""
        self.call("mn_log_helicities")
        return self.notes()
