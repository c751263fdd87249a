"""Point by point against stock: cases that once failed, and a few of the sweep's."""

import pytest

from ..sweep import cases, checks, stock, trial
from ..sweep.case import Case
from .support import Run

CHAIN = Case(("generate u u~ > t t~ g, (t > b w+, w+ > e+ ve), t~ > b~ w-",))
VETO = Case(("generate u d~ > e+ e- mu+ vm $ z",))
MERGED = Case(("generate u u~ > e+ e- mu+ mu-",), {"ickkw": 1, "xqcut": 20, "use_syst": True})
LAUNCH = {"nevents": 2000, "madnis_accuracy": 0.01, "systematics_program": "none"}


@pytest.fixture(autouse=True)
def few_groups(monkeypatch):
    """Only so many of stock's groups are replayed, and running more takes long."""
    monkeypatch.setattr(stock, "MOST_GROUPS", checks.MOST_GROUPS)


def checked(mg5, case, folder):
    outcome = trial.run(mg5, case, folder, LAUNCH | {"madnis_channels": "diagrams"})
    assert not outcome.faults
    assert outcome.replayed > 10
    return Run(folder / "proc/Events/sweep", 0, "")


@pytest.mark.parametrize(
    ("case", "value"),
    [(CHAIN, 0.654), pytest.param(VETO, 1.64e-3, marks=pytest.mark.slow)],
    ids=["chain", "$"],
)
def test_a_closed_window_leaves_no_flag_for_the_next_clustering(mg5, tmp_path, case, value):
    assert checked(mg5, case, tmp_path).summary["cross_section"] == pytest.approx(value, rel=0.04)


@pytest.mark.slow
def test_merged_events_have_no_resonance_of_another_diagram(mg5, tmp_path):
    def is_false(event):
        lines = event.rows[event.rows[:, 1] == 2]
        return any(row[0] == 22 or abs(row[10] - 91.188) > 15 * 2.4415 for row in lines)

    # Stock has 0.15%, and flags shared among all diagrams give 3%.
    assert sum(map(is_false, checked(mg5, MERGED, tmp_path).file.events)) < 0.005 * 2000
    planted = trial.replay(tmp_path, tmp_path, shift=1)
    assert len(planted.faults) > planted.replayed / 10


@pytest.mark.slow
def test_a_b_quark_under_ktdurham_meets_no_cut_on_a_stale_pt(mg5, tmp_path):
    lines = ("generate u u~ > t t~ h g, (t > b w+, w+ > u d~)",)
    case = Case(lines, {"ktdurham": 30, "ptj": 10, "cut_decays": True})
    assert not trial.run(mg5, case, tmp_path).faults


@pytest.mark.slow
def test_ungrouped_events_have_their_resonances(mg5, tmp_path):
    case = Case(("set group_subprocesses False", "generate u u~ > e+ e- g"), MERGED.card)
    events = checked(mg5, case, tmp_path).file.events
    assert sum(23 in event.rows[:, 0] for event in events) > 0.4 * len(events)


@pytest.mark.parametrize(
    "seed", [8, *(pytest.param(k, marks=pytest.mark.slow) for k in (1, 3, 6, 16))]
)
def test_generated_case(mg5, tmp_path, seed):
    outcome = trial.run(mg5, cases.generate(seed), tmp_path)
    assert not outcome.faults
    assert outcome.replayed
