"""A finished run gives weighted events with its own physics."""

import numpy as np
import pytest
from madnis_plugin.runs import weighted_events

from fortran_bridge import BridgeError

pytestmark = pytest.mark.xdist_group("weighted")


@pytest.fixture(scope="module")
def merged(mg5, tmp_path_factory):
    """Two runs of one directory. The second leaves other cards behind."""
    lines = ["generate u d~ > w+ @0", "add process u g > w+ d @1"]
    directory = mg5.output(lines, tmp_path_factory.mktemp("weighted") / "proc")
    first = directory.launch("first", nevents=5000, ickkw=1, xqcut=20)
    second = directory.launch("second", ickkw=1, xqcut=60, ebeam=4000, mz=100)
    assert second.summary["cross_section"] < 0.7 * first.summary["cross_section"]
    return directory, first


def test_weighted_events_are_those_of_the_run_and_not_of_later_cards(merged):
    _, run = merged
    events = weighted_events(run.folder, 1e5, seed=1)
    has_jet = events.flavours[:, 3] != 0
    for number, rows in (("0", ~has_jet), ("1", has_jet)):
        expected = run.summary["processes"][number]
        error = np.hypot(expected["error"], np.linalg.norm(events.weights[rows]))
        assert error < 0.02 * expected["cross_section"]
        assert events.weights[rows].sum() == pytest.approx(expected["cross_section"], abs=4 * error)
    assert {tuple(row) for row in events.flavours} == {(2, -1, 24, 0), (2, 21, 24, 1)}
    incoming, outgoing = events.momenta[:, :2].sum(axis=1), events.momenta[:, 2:].sum(axis=1)
    assert incoming == pytest.approx(outgoing, abs=1e-5)
    assert events.momenta[:, :2, 0].max() > 4000
    pt = np.hypot(*events.momenta[has_jet, 3, 1:3].T)
    written = [np.hypot(*event.final[1, :2]) for event in run.file.events if len(event.final) == 2]
    hard = np.average(pt > 40, weights=events.weights[has_jet])
    assert hard == pytest.approx(np.mean(np.array(written) > 40), abs=2 / np.sqrt(len(written)))
    assert 20 <= pt.min() < 20.1


def test_what_is_no_run_or_has_other_fortran_by_now_is_refused(merged, tmp_path):
    directory, run = merged
    with pytest.raises(ValueError, match="name a MadNIS run"):
        weighted_events(tmp_path, 100)
    few = weighted_events(run.folder, 1, seed=1)
    assert few.momenta.shape == (len(few.weights), 4, 4)
    with pytest.raises(ValueError, match="trials is -1"):
        weighted_events(run.folder, -1)
    file = directory.folder / "SubProcesses/dummy_fct.f"
    text = file.read_text()
    file.write_text(text.replace("dummy_cuts=.true.", "dummy_cuts=p(0,1).gt.50d0"))
    try:
        with pytest.raises(BridgeError, match="has changed since the run first"):
            weighted_events(run.folder, 100)
    finally:
        file.write_text(text)
