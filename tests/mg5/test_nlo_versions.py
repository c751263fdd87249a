"""NLO in other series of MG5."""

import pytest

from .nlo import FXFX, NloProcess, assert_sound_momenta
from .support import assert_same_physics, companion
from .test_nlo_points import W_JET, assert_same_weights

pytestmark = pytest.mark.slow


def test_3_7(tmp_path_factory, tmp_path):
    mg5 = companion("mg5-3.7.0", tmp_path_factory)
    process = NloProcess.write(mg5, tmp_path / "proc", W_JET[0], only=W_JET[1:])
    ours, stock = process.both("merged", reweight_scale=True, **FXFX)
    assert_sound_momenta(ours.file)
    assert_same_physics(ours.file, stock.file)
    assert all("<wgt id='1009'>" in event.tags for event in ours.file.events)
    assert process.launch("again", nevents=10, **FXFX).summary["events"]
    assert_same_weights(process)


def test_2_9_is_refused(tmp_path_factory, tmp_path):
    mg5 = companion("mg5-2.9.18", tmp_path_factory)
    # So that `output` compiles no loop library.
    lines = "set output_dependencies internal", "generate p p > z [QCD]"
    run = NloProcess.write(mg5, tmp_path / "proc", *lines).launch("old")
    run.assert_refused("NLO needs MG5 3.5.x or 3.7.x, but this is 2.9.18")
    assert "Compiling" not in run.log
