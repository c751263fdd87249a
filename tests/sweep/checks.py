"""Two checks of a process library, point by point."""

import json
import re
from itertools import permutations

import numpy as np
from madnis_plugin.cli import compare

from fortran_bridge import ProcessLibrary
from fortran_bridge.library import MANIFEST

MOST_EVENTS = 60
# Files give the scale to 7 digits, and some tags to a thousandth of a GeV.
TOLERANCE = {"scale": 2e-6, "resonances": 2e-6, "tags": 2e-4}


def _results(library, unit, channel, seed):
    """All that the library says of each point, as bytes."""
    points = library(unit, channel, seed)
    (rows,) = np.nonzero(np.nan_to_num(points.value))
    text, ends = library.events(points.record[rows])
    events = dict(zip(rows, map(slice, [0, *ends], ends), strict=False))
    arrays = points.value, points.bias, points.choice, points.prior, points.features, points.momenta
    return [
        (*(array[k].tobytes() for array in arrays), text[events.get(k, slice(0))])
        for k in range(len(unit))
    ]


def history_faults(folder, points=3000, **options):
    """How many points change a bit with their order, their batch or what came before."""
    rng = np.random.default_rng(0)
    with ProcessLibrary(folder, **options) as library:
        channel = np.sort(rng.integers(len(library.groups), size=points))
        inputs = rng.random((points, library.dims)), channel, np.arange(points)
        first = _results(library, *inputs)
    changed = set()
    with ProcessLibrary(folder, **options) as library:
        for batches in (1, 7):
            for rows in np.array_split(rng.permutation(points), batches):
                again = _results(library, *(array[rows] for array in inputs))
                changed |= {k for k, result in zip(rows, again, strict=True) if result != first[k]}
    return [f"{len(changed)} of {points} points depend on the others"] * bool(changed)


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


def _differing(ours, theirs):
    return [
        f"{name} {ours[name]} != {theirs[name]}"
        for name, tolerance in TOLERANCE.items()
        if len(ours[name]) != len(theirs[name])
        or not np.allclose(np.float64(ours[name]), np.float64(theirs[name]), tolerance, 0)
    ]


def _orders(codes, incoming):
    """Without groups, MadEvent shuffles identical particles as it writes them."""
    for order in permutations(range(incoming, len(codes))):
        if all(codes[k] == codes[own] for own, k in enumerate(order, incoming)):
            yield [*range(incoming), *order]


def replay_faults(folder, stock, shift=0):
    """Stock's events in the folder `stock` that the library writes otherwise, and their number.

    An event does not say which channel of its group it came from, so any may match.

    Args:
        shift: plants a wrong label, from so many groups further on.
    """
    names, faults, count = list(json.loads((folder / MANIFEST).read_text())["groups"]), [], 0
    grouped = (folder.parent / "symperms.inc").exists()
    with ProcessLibrary(folder) as library:
        for file in sorted(stock.glob("G*.lhe")):
            labels = np.flatnonzero(library.groups == (names.index(file.stem) + shift) % len(names))
            for number, (event, head) in enumerate(_read(file.read_text())[:MOST_EVENTS]):
                momenta, codes = event.external[:, [9, 6, 7, 8]], event.external[:, 0]
                orders = [slice(None)] if grouped else _orders(codes, library.incoming)
                texts = (library.replay(momenta[o], codes, k) for o in orders for k in labels)
                found = [
                    _differing(_facts(*_read(text.decode())[0]), _facts(event, head))
                    for text in texts
                    if text
                ]
                count += 1
                if fault := min(found, key=len, default=["we would not write it"]):
                    faults.append(f"{stock.name}/{file.name}, event {number}: {'; '.join(fault)}")
    return faults, count
