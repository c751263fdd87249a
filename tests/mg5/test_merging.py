"""Points with a jet below xqcut, whose labels the merging treats differently."""

import re

import numpy as np
import pytest

from fortran_bridge import open_process

XQCUT = 10
CARD = {"ickkw": 1, "xqcut": XQCUT, "auto_ptj_mjj": False, "ptj": 0.01, "drjj": 0, "drjl": 0}
CODES = np.array([2, 21, -11, 12, 1, 21], np.int32)
POINTS, DRAWS = 60, 300


@pytest.fixture(scope="module")
def ratios(process):
    """For points with a soft quark: their values with drawn labels, over the sum of all labels."""
    folder = process("generate u g > e+ ve d g", "# merged").folder
    card = folder / "Cards/run_card.dat"
    lines = [f"{value} = {name}" for name, value in CARD.items()]
    others = re.sub(rf"(?m)^[^#\n]*=\s*({'|'.join(CARD)})\b.*", "", card.read_text())
    card.write_text("\n".join([others, *lines, ""]))
    (library,) = open_process(folder).values()
    with library:
        labels, rng = len(library.groups), np.random.default_rng(0)
        found = library(rng.random((60_000, library.dims)), rng.integers(labels, size=60_000), 1)
        quark = np.hypot(found.momenta[:, 4, 1], found.momenta[:, 4, 2])
        rows = np.flatnonzero((found.value > 0) & (quark < XQCUT / 2))[:POINTS]
        each = np.zeros((POINTS, labels, 1))
        for point, label in np.ndindex(POINTS, labels):
            inputs = found.momenta[rows[point]], CODES, label
            library.call("mn_replay", *inputs, each[point, label], np.empty(library.shape.record))
        drawn = library.revisit(np.repeat(found.record[rows], DRAWS, axis=0), 2).value
    assert (each == 0).mean() > 0.3
    return drawn.reshape(POINTS, DRAWS) / each.sum(axis=1)


def test_the_mean_over_drawn_labels_is_madevents_sum_over_all(ratios):
    assert ratios.mean() == pytest.approx(1, abs=0.03)


def test_the_weight_hardly_depends_on_the_draw(ratios):
    assert np.median(ratios.std(axis=1)) < 0.3
