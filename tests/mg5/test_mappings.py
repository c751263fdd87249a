"""The density of each collider channel, held against one of MadEvent's channels.

For densities g and h, the mean of h / (g + h) over the points of g equals that of g / (g + h) over
the points of h. These terms lie between 0 and 1, so few points test a Jacobian well.
"""

import numpy as np
import pytest

from fortran_bridge import ProcessLibrary

from .test_channels import ISR, assert_inverted, built, flat_integral

POINTS = 30_000
ONE_HADRON = {"lpp1": 0, "lpp2": 1, "ebeam1": 60, "ebeam2": 900, "pdlabel2": "nn23lo1"}
SLICE = {"ebeam1": 700, "ebeam2": 700, "htjmin": 150, "htjmax": 400, "ptj1min": 90}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def overlap(library, sampler, other):
    """Each is a choice of channels, and the number of one. Returns the mean and its variance."""
    unit = np.random.default_rng(0).random((POINTS, library.dims))
    library.use(sampler[0])
    points = library(unit, sampler[1], np.arange(POINTS))
    records, terms = points.record[points.value != 0], np.zeros(POINTS)
    found, own = library.locate(records, sampler[1])
    if sampler[0]:
        assert (np.abs(found - unit[points.value != 0]) < 1e-4).mean() > 0.99
    library.use(other[0])
    theirs = library.locate(records, other[1])[1]
    terms[: len(records)] = np.divide(own, own + theirs, where=theirs > 0, out=0 * own)
    return np.array([terms.mean(), terms.var() / POINTS])


@pytest.mark.parametrize(
    ("line", "card", "kinds"),
    [
        ("e+ e- > ve ve~ h h", {"ebeam1": 400, "ebeam2": 150}, ["decay", "forward"]),
        slow("e+ e- > ve ve~ mu+ mu- h / z", {"ebeam1": 150, "ebeam2": 150}, ["forward", "~"]),
        slow("e- u > ve d z", ONE_HADRON, ["decay", "forward"]),
        slow("g u > z u g", SLICE, ["recoil"]),
        slow("g g > g g g", SLICE, ["recoil"]),
        slow("u u~ > e+ e- g g", {"ebeam1": 700, "ebeam2": 700, "ptllmin": 100}, ["recoil g"]),
        slow("g u > e+ ve d", {"ebeam1": 700, "ebeam2": 700, "misset": 100}, ["recoil d"]),
    ],
)
def test_each_channel_has_the_density_that_it_claims(process, tmp_path, line, card, kinds):
    folder = built(process(f"generate {line}"), tmp_path / "proc", card)
    with ProcessLibrary(folder, channels="collider") as library:
        plan, firsts = library.collider, np.unique(library.groups, return_index=True)[1]
        assert not library.loosened
        assert "CUT_BW has rules of its own" not in library.log.read_text()
        assert all(kind in " ".join(plan.groups) for kind in kinds)
        for words, first in zip(plan.groups, firsts, strict=True):
            ours = overlap(library, (plan, first), (None, 0))
            theirs = overlap(library, (None, 0), (plan, first))
            error = np.sqrt(ours[1] + theirs[1])
            print(words, ours[0], theirs[0], error)
            assert abs(ours[0] - theirs[0]) < 4 * error < 0.5 * ours[0], words
        # MadEvent's points that pass the cuts all lie within each family's bounds.
        library.use(None)
        points = library(np.random.default_rng(1).random((POINTS, library.dims)), 0, 1)
        library.use(plan)
        reached = library.priors(points.record[points.value != 0]) > 0
        family = np.array(plan.families)[library.groups]
        assert all(reached[:, family == own].any(axis=1).all() for own in set(plan.families))


@pytest.mark.slow
def test_dressed_leptons_with_their_return_to_a_resonance(process, tmp_path):
    card = ISR | {"ebeam1": 60, "ebeam2": 60}
    folder = built(process("generate e+ e- > mu+ mu-"), tmp_path / "proc", card)
    ours, theirs = (flat_integral(folder, kind, 400_000) for kind in ("collider", "diagrams"))
    error = np.hypot(ours[1], theirs[1])
    assert abs(ours[0] - theirs[0]) < 4 * error < 0.03 * theirs[0]
    # The last coordinate only tells which lepton returns.
    assert (assert_inverted(folder, "collider") < 0.99).sum() <= 2
