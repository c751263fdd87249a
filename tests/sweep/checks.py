"""Checks of a process library, point by point."""

import json
import re
from itertools import permutations, product
from unittest.mock import patch

import numpy as np
from madnis_plugin.cli import compare

from fortran_bridge import ProcessLibrary
from fortran_bridge.backend import BuildOptions
from fortran_bridge.files import read
from fortran_bridge.madevent import rolling
from fortran_bridge.madevent.build import build
from fortran_bridge.madevent.directory import Subprocess
from fortran_bridge.runtime.manifest import MANIFEST

MOST_GROUPS, MOST_EVENTS = 5, 60
# Files give the scale to 7 digits, and some tags to a thousandth of a GeV.
TOLERANCE = {"scale": 2e-6, "resonances": 2e-6, "tags": 2e-4}


def _results(library, unit, channel, seed, estimate):
    """All that the library says of each point, as bytes."""
    points = library(unit, channel, seed, estimate=estimate)
    (rows,) = np.nonzero(np.nan_to_num(points.value))
    exact = library.refine(points, rows)
    text, ends = library.events(exact.record[exact.value != 0])
    events = dict(zip(rows[exact.value != 0], map(slice, [0, *ends], ends), strict=False))
    weights = dict(zip(rows, exact.value, strict=True))
    arrays = points.value, points.bias, points.choice, points.prior, points.features, points.momenta
    return [
        (*(array[k].tobytes() for array in arrays), weights.get(k), text[events.get(k, slice(0))])
        for k in range(len(unit))
    ]


def _history_faults(folder, points, channels, estimate):
    rng = np.random.default_rng(0)
    with ProcessLibrary(folder, channels=channels) as library:
        channel = np.sort(rng.integers(len(library.groups), size=points))
        inputs = rng.random((points, library.dims)), channel, np.arange(points)
        first, changed = _results(library, *inputs, estimate), set()
    with ProcessLibrary(folder, channels=channels) as library:
        for batches in (1, 7):
            for rows in np.array_split(rng.permutation(points), batches):
                again = _results(library, *(array[rows] for array in inputs), estimate)
                changed |= {k for k, result in zip(rows, again, strict=True) if result != first[k]}
    return [f"{len(changed)} of {points} points of {channels} depend on others"] * bool(changed)


def history_faults(folder):
    """Points that change a bit with their order, their batch or what came before."""
    exact = _history_faults(folder, 1500, "diagrams", estimate=False)
    return exact + _history_faults(folder, 500, "collider", estimate=True)


def table_faults(folder, nhel=False):
    """Holds the tables against MG5's whole Fortran, where the launch had only its rolled form."""
    matrices = map(read, Subprocess(folder.parent).matrices.values())
    if any(rolling.rolled(text) != text for text in matrices):
        with patch("fortran_bridge.madevent.assembly.rolling", rolled=lambda text: text):
            build([folder.parent], BuildOptions(nhel=nhel), quick=[folder.parent])
    facts = json.loads((folder / MANIFEST).read_text())
    return [f"no amplitude tables: {facts['reason']}"] if facts["amplitudes"] != "tables" else []


def _read(text):
    """Each event, and its line of scale and couplings."""
    heads = re.findall(r"<event[ >].*?\n(.*)", text)
    return [
        (event, [float(x) for x in head.split()[3:]])
        for event, head in zip(compare.read_events(text), heads, strict=True)
    ]


def _facts(event, head):
    """What the momenta, flavours and label fix, however identical particles are ordered."""
    resonances = event.rows[event.rows[:, 1] == 2]
    merging = re.findall(r'pt_clust_(\d+)="(.*?)"', event.tags)
    merging = sorted((round(event.rows[int(k) - 1, 6], 4), float(pt)) for k, pt in merging)
    # Two particles that recoil against each other tie, and rounding decides which is clustered.
    tags = re.sub(r'<scales .*|(?<=">)[\s\d-]*(?=</clus>)', "", event.tags)
    return {
        "scale": head,
        "resonances": [x for row in sorted(resonances[:, [0, 10]].tolist()) for x in row],
        "tags": [pt for _, pt in merging] + re.findall(r"-?\d+(?:\.\d*)?(?:E[+-]\d+)?", tags),
    }


def _differing(ours, theirs, rapidity):
    # MadEvent's boost to the laboratory loses digits, which the tags' momentum fractions keep.
    lost = {"tags": 5e-8 * np.exp(2 * abs(rapidity))}
    return [
        f"{name} {ours[name]} != {theirs[name]}"
        for name, tolerance in TOLERANCE.items()
        if len(ours[name]) != len(theirs[name])
        or not np.allclose(
            np.float64(ours[name]), np.float64(theirs[name]), tolerance + lost.get(name, 0), 0
        )
    ]


def orders(codes, incoming):
    """Without groups, MadEvent shuffles identical particles as it writes them."""
    for order in permutations(range(incoming, len(codes))):
        if all(codes[k] == codes[own] for own, k in enumerate(order, incoming)):
            yield [*range(incoming), *order]


def _replay(library, labels, grouped, event, head):
    """What differs in the closest event that one of the labels gives."""
    momenta, codes = event.external[:, [9, 6, 7, 8]], event.external[:, 0]
    rapidity = np.arctanh(event.final[:, 2].sum() / event.final[:, 3].sum())
    shuffles = [slice(None)] if grouped else list(orders(codes, library.incoming))
    rng, found = np.random.default_rng(0), []
    # A tie in the clustering goes either way, by rounding: shake the last of the 11 digits.
    for shake in [0, *rng.uniform(-5e-10, 5e-10, (12, *momenta.shape))]:
        for order, label in product(shuffles, labels):
            if text := library.replay((momenta * (1 + shake))[order], codes, label):
                ours = _facts(*_read(text.decode())[0])
                found.append(_differing(ours, _facts(event, head), rapidity))
                if not found[-1]:
                    return []
    return min(found, key=len, default=["we would not write it"])


def labels_of(folder, name, shift=0):
    """The channels of one of MadEvent's groups, or of the group so many further on."""
    groups = json.loads((folder / MANIFEST).read_text())["groups"]
    group_of = np.repeat(range(len(groups)), [len(group["diagrams"]) for group in groups.values()])
    return np.flatnonzero(group_of == (list(groups).index(name) + shift) % len(groups))


def replay_faults(folder, stock, shift=0):
    """Stock's events in the folder `stock` that the library writes otherwise, and their number.

    An event does not say which channel of its group it came from, so any may match. The collider
    channels must reach it.

    Args:
        shift: plants a wrong label, from so many groups further on.
    """
    faults, count = [], 0
    grouped = (folder.parent / "symperms.inc").exists()
    with ProcessLibrary(folder, channels="collider") as library:
        for file in sorted(stock.glob("G*.lhe"))[:MOST_GROUPS]:
            labels = labels_of(folder, file.stem, shift)
            for number, (event, head) in enumerate(_read(file.read_text())[:MOST_EVENTS]):
                count += 1
                if fault := _replay(library, labels, grouped, event, head):
                    faults.append(f"{stock.name}/{file.name}, event {number}: {'; '.join(fault)}")
    return faults, count
