"""Directories of one multiplicity share their compiled code, and give what they would alone."""

import numpy as np

from fortran_bridge import ProcessLibrary
from fortran_bridge.madevent import build, sharing
from fortran_bridge.madevent.directory import subprocess_directories
from fortran_bridge.madevent.makefiles import treat_cards

ROWS = np.arange(1000)


def evaluated(root):
    """The weights and events of each directory, and how often the clustering was compiled."""
    directories, found = subprocess_directories(root), []
    for folder in build.build(directories, quick=directories):
        with ProcessLibrary(folder) as library:
            unit = np.random.default_rng(0).random((len(ROWS), library.dims))
            points = library(unit, ROWS * len(library.groups) // len(ROWS), ROWS)
            assert np.count_nonzero(points.value) > 100
            found.append(
                (points.value.tobytes(), library.events(points.record[points.value > 0])[0])
            )
    return found, len(list(root.glob("lib/madnis/per_point-*")))


def test_room_for_a_siblings_subprocesses_and_diagrams_changes_no_bit(mg5, tmp_path, monkeypatch):
    lines = ["define q = u d u~", "generate g g > z q q", "add process u q > z u q"]
    root = mg5.output(lines, tmp_path / "proc").folder
    with (root / "Cards/run_card.dat").open("a") as card:
        card.write("1 = ickkw\n20 = xqcut\n")
    treat_cards(root)
    shared, objects = evaluated(root)
    monkeypatch.setattr(sharing, "MOST_CLUSTER_ENTRIES", 0)
    monkeypatch.setattr(sharing, "LEAST_SIZES", dict.fromkeys(sharing.LEAST_SIZES, 1))
    alone, more_objects = evaluated(root)
    assert (len(shared), objects, more_objects) == (2, 1, 2)
    assert shared == alone
