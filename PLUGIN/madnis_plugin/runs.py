"""Weighted events of a finished leading-order run, as arrays."""

from __future__ import annotations

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np
from numpy.typing import NDArray

from fortran_bridge import BridgeError, Points, ProcessLibrary
from fortran_bridge.backend import BuildOptions
from fortran_bridge.madevent.backend import MadEvent
from fortran_bridge.madevent.makefiles import treat_cards
from fortran_bridge.runtime.manifest import MANIFEST
from fortran_bridge.runtime.stream import Stream
from madnis_core import storage
from madnis_core.api import checked_count
from madnis_core.model.generator import in_batches, stratified_counts
from madnis_core.storage import Saved

from .jobs.identity import GENERATORS, collider_of
from .jobs.request import read_json
from .jobs.work.evaluation import Process
from .report import summary
from .standalone import lhe
from .standalone.directories import LISTING, is_nlo

__all__ = ["WeightedEvents", "weighted_events"]

_CARDS = {
    "run_card.dat": rb"(?is)<MGRunCard>\s*(?:<!\[CDATA\[)?(.*?)(?:\]\]>\s*)?</MGRunCard>",
    "param_card.dat": rb"(?is)<slha>(.*?)</slha>",
}


@dataclass(frozen=True)
class WeightedEvents:
    """Some n events in random order, each with its incoming particles first.

    In a sample of several multiplicities, the smaller events are filled up with zeros.

    Attributes:
        momenta: E, px, py, pz in GeV, in the laboratory, shape (n, particles, 4).
        flavours: PDG codes, shape (n, particles).
        weights: in pb, or GeV for a decay, shape (n,). They add up to the cross section.
    """

    momenta: NDArray[np.float64]
    flavours: NDArray[np.int64]
    weights: NDArray[np.float64]


def weighted_events(run: str | Path, trials: float, seed: int | None = None) -> WeightedEvents:
    """Draw about so many points from a run's saved generators, and return those inside the cuts.

    The physics is that of the run's own cards, whatever `Cards/` holds by now.

    Args:
        run: the run's folder in `Events/` of its process directory.
    """
    folder = Path(run).resolve()
    wanted = checked_count("trials", trials)
    if not any((folder / GENERATORS).glob("*.npz")):
        raise ValueError(f"{folder} has no {GENERATORS}: name a MadNIS run in Events/")
    figures = summary.load(folder)
    names = figures["subprocesses"]
    generators = {name: storage.load(folder / GENERATORS / f"{name}.npz") for name in names}
    rng = np.random.default_rng(seed)
    found: list[WeightedEvents] = []
    with _streams_as_launched(folder, generators) as streams:
        for stream in streams:
            share = figures["subprocesses"][stream.name]["trials"] / figures["trials"]
            found += _draw(stream, generators[stream.name], int(share * wanted), rng)
    return _shuffled(found, rng)


@contextmanager
def _streams_as_launched(run: Path, generators: dict[str, Saved]) -> Iterator[list[Stream]]:
    """Build a copy of the process directory with the cards in the run's banner."""
    root = run.parents[1]
    banners = sorted(run.glob("*_banner.txt"), key=lambda path: path.stat().st_mtime)
    if not banners or not (root / LISTING).exists() or is_nlo(root):
        raise ValueError(f"{run} must lie in a leading-order process directory, with its banner")
    with tempfile.TemporaryDirectory(prefix="madnis-") as scratch:
        copy = Path(scratch, "process").resolve()
        results = shutil.ignore_patterns("Events", "HTML", "*_gridpack.tar.gz", "rw_me", "*.lhe")
        shutil.copytree(root, copy, symlinks=True, ignore=results)
        (copy / "Events").mkdir()
        (copy / "HTML").mkdir()
        for name, pattern in _CARDS.items():
            (copy / "Cards" / name).write_bytes(re.findall(pattern, banners[-1].read_bytes())[0])
        treat_cards(copy)
        about = next(iter(generators.values())).about
        options = BuildOptions(about["prior"], nhel=about["run_card"]["nhel"] != "0")
        backend = MadEvent(copy)
        directories = [path for path in backend.directories() if path.name in generators]
        # Those that were last built without optimisation need no compiler if they stay so.
        manifests = copy.glob(f"SubProcesses/*/madnis/{MANIFEST}")
        quick = [file.parents[1] for file in manifests if read_json(file).get("quick")]
        streams = backend.prepare(directories, options, quick=quick)
        codes = {stream.name: stream.manifest["code"] for stream in streams}
        if codes != {name: saved.about["code"] for name, saved in generators.items()}:
            raise BridgeError(f"the Fortran in {root} has changed since the run {run.name}")
        yield streams


def _draw(
    stream: Stream, saved: Saved, trials: int, rng: np.random.Generator
) -> Iterator[WeightedEvents]:
    generator = saved.generator
    counts = stratified_counts(generator.trial_shares, generator.active, trials, 0)
    channels = collider_of(saved) or "diagrams"
    features = saved.about["features"]
    with ProcessLibrary(stream.folder, features=features, channels=channels) as library:
        process = Process(library, print)
        for chunk in in_batches(counts):
            batch = generator.sample(process, chunk, rng)
            points = cast(Points, batch.evaluation)
            (rows,) = np.nonzero(batch.weight)
            # The flavours, and with them the order of the particles, are drawn as it is written.
            text, _ = library.events(points.record[rows])
            events, _ = lhe.split(text)
            lines = [line.split() for event in events for line in lhe.parse(event).particles]
            table = np.array(lines, np.float64).reshape(-1, lhe.COLUMNS)
            table = table[table[:, lhe.STATUS] != lhe.RESONANCE]
            table = table.reshape(len(rows), points.momenta.shape[1], lhe.COLUMNS)
            weights = batch.weight[rows] / points.bias[rows] / counts[batch.group[rows]]
            momenta = np.roll(table[..., lhe.MOMENTUM], 1, axis=2)
            yield WeightedEvents(momenta, table[..., lhe.CODE].astype(np.int64), weights)


def _shuffled(batches: list[WeightedEvents], rng: np.random.Generator) -> WeightedEvents:
    events = sum(len(batch.weights) for batch in batches)
    particles = max(batch.flavours.shape[1] for batch in batches)
    whole = WeightedEvents(
        np.zeros((events, particles, 4)), np.zeros((events, particles), np.int64), np.zeros(events)
    )
    places = rng.permutation(events)
    for batch in batches:
        n, size = batch.flavours.shape
        rows, places = np.split(places, [n])
        whole.momenta[rows, :size] = batch.momenta
        whole.flavours[rows, :size] = batch.flavours
        whole.weights[rows] = batch.weights
    return whole
