"""Stock's events, weighed under our trained generator. They know nothing of it or of its audit."""

from itertools import product

import numpy as np
from madnis_plugin.cli import compare
from madnis_plugin.jobs.identity import collider_of
from madnis_plugin.jobs.request import GENERATOR
from madnis_plugin.jobs.work.evaluation import Process

from fortran_bridge import ProcessLibrary
from madnis_core import storage
from madnis_core.learning import audit

from . import checks

MOST_EVENTS = 150
# What a launch may miss by its own rule is half of this. The rest is for stock's few events.
LIMIT = 0.005


def _record(library, event, labels):
    momenta, codes = event.external[:, [9, 6, 7, 8]], event.external[:, 0]
    grouped = (library.folder.parent / "symperms.inc").exists()
    shuffles = [slice(None)] if grouped else checks.orders(codes, library.incoming)
    found = (library.record_of(momenta[o], codes, label) for o, label in product(shuffles, labels))
    return next((record for record in found if record is not None), None)


def stock_points(folder, stock):
    """The records of the events in the folder `stock`, and the cross section of each."""
    records, parts = [], []
    with ProcessLibrary(folder) as library:
        for file in sorted(stock.glob("G*.lhe")):
            events = list(compare.read_events(file.read_text()))
            events = events[:: -(-len(events) // MOST_EVENTS)]
            weights = np.abs([event.weight for event in events])
            weights *= float(file.with_suffix(".pb").read_text()) / weights.sum()
            labels = checks.labels_of(folder, file.stem)
            for event, weight in zip(events, weights, strict=True):
                # The replay reports those that we would not write.
                if (record := _record(library, event, labels)) is not None:
                    records.append(record)
                    parts.append(weight)
    return np.array(records), np.array(parts)


def missed_parts(folder, saved, records, parts, trials):
    if not trials:
        return parts
    channels, features = collider_of(saved) or "diagrams", saved.about["features"]
    with ProcessLibrary(folder, channels=channels, features=features) as library:
        rng = np.random.default_rng(0)
        weight = audit.weigh(Process(library, print), saved.generator, records, rng).weight
    # A point that cannot be followed back into the cube is not known to be reached.
    return audit.missed_parts(np.where(np.isnan(weight), np.inf, weight), parts, trials)


def missed_share(libraries, case_folder, summary):
    """The events weighed, and the share of the run's cross section that its trials miss.

    Stock's short run gives some events large weights, so the worst one alone does not count.
    """
    missed = [np.zeros(0)]
    for folder in libraries:
        records, parts = stock_points(folder, case_folder / "stock" / folder.parent.name)
        if len(parts):
            trials = summary["subprocesses"].get(folder.parent.name, {}).get("trials", 0)
            saved = storage.load(folder / GENERATOR)
            missed.append(missed_parts(folder, saved, records, parts, trials))
    missed = np.sort(np.concatenate(missed))
    return len(missed), missed[:-1].sum() / summary["absolute"]
