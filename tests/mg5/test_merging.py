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
def library(process):
    folder = process("generate u g > e+ ve d g", "# merged").folder
    card = folder / "Cards/run_card.dat"
    lines = [f"{value} = {name}" for name, value in CARD.items()]
    others = re.sub(rf"(?m)^[^#\n]*=\s*({'|'.join(CARD)})\b.*", "", card.read_text())
    card.write_text("\n".join([others, *lines, ""]))
    (opened,) = open_process(folder).values()
    with opened:
        yield opened


@pytest.fixture(scope="module")
def ratios(library):
    """For points with a soft quark: their values with drawn labels, over the sum of all labels."""
    labels, rng = len(library.groups), np.random.default_rng(0)
    found = library(rng.random((60_000, library.dims)), rng.integers(labels, size=60_000), 1)
    quark, gluon = np.hypot(found.momenta[:, 4:, 1], found.momenta[:, 4:, 2]).T
    points = found.momenta[(found.choice >= 0) & (quark < XQCUT / 2) & (gluon > XQCUT)][:POINTS]
    values = np.zeros((POINTS, labels))
    records = np.zeros((POINTS, labels, library.shape.record))
    for k, label in np.ndindex(POINTS, labels):
        library.call("mn_replay", points[k], CODES, label, values[k, label:], records[k, label])
    (rows,) = np.nonzero(values.any(axis=1))
    passing = records[rows, values[rows].argmax(axis=1)]
    drawn = library.revisit(np.repeat(passing, DRAWS, axis=0), 2).value
    assert len(rows) > POINTS / 2
    assert (values[rows] == 0).mean() > 0.3
    return drawn.reshape(-1, DRAWS) / values[rows].sum(axis=1, keepdims=True)


def test_the_mean_over_drawn_labels_is_madevents_sum_over_all(ratios):
    assert ratios.mean() == pytest.approx(1, abs=0.03)


def test_no_draw_gives_a_huge_weight(ratios):
    # One label drawn from all gives up to 18,000 here.
    assert ratios.max() < 20


def test_a_point_does_not_depend_on_those_before_it(library):
    rows = np.arange(5000)
    unit = np.random.default_rng(1).random((len(rows), library.dims))
    channel = rows % len(library.groups)
    forwards = library(unit, channel, rows)
    backwards = library(unit[::-1], channel[::-1], rows[::-1])
    softest = np.hypot(forwards.momenta[:, 4:, 1], forwards.momenta[:, 4:, 2]).min(axis=1)
    assert ((forwards.value > 0) & (softest < XQCUT)).sum() > 50
    assert backwards.value[::-1].tolist() == forwards.value.tolist()
