"""A loop-induced launch and MG5's Pythia 8 step, small enough for CI.

They share one MG5, as conda-forge's compiles CutTools at its first use.
"""

import gzip
import math
import re
import shutil

import pytest

from .nlo import WITH_CUTTOOLS, NloProcess, mg5_for_nlo
from .support import launch_with_pythia

pytestmark = pytest.mark.xdist_group("loop and shower")
BOSON = 9900777
# What turns MG5's `loop_sm` into a UFO model with a further boson, which Pythia does not know.
NEW_BOSON = {
    "parameters.py": """
MX = Parameter("MX", "external", "real", 700.0, "MX", lhablock="MASS", lhacode=[9900777])
WX = Parameter("WX", "external", "real", 2.0, "WX", lhablock="DECAY", lhacode=[9900777])
""",
    "particles.py": """
X = Particle(9900777, "x", "x", 3, 1, Param.MX, Param.WX, "x", "x", 0)
""",
    "couplings.py": """
GC_X = Coupling("GC_X", "0.3*ee*complex(0,1)", {"QED": 1})
""",
    "vertices.py": """
V_X = Vertex("V_X", [P.u__tilde__, P.u, P.X], ["Identity(1,2)"], [L.FFV1], {(0, 0): C.GC_X})
""",
}


@pytest.fixture(scope="module")
def mg5(tmp_path_factory):
    return mg5_for_nlo(tmp_path_factory.mktemp("mg5"))


def test_a_loop_induced_launch(mg5, tmp_path):
    lines = [*WITH_CUTTOOLS, "import model loop_sm", "generate g g > h > ta+ ta- [noborn=QCD]"]
    run = mg5.output(lines, tmp_path / "proc").launch("run", nevents=500)
    assert len(run.file.events) == 500
    assert run.summary["unstable_points"] == 0
    # Stock 3.5.7 with the same cards and 10,000 events, in pb.
    stock, error = 0.4440, 0.0005
    assert abs(run.file.cross_section - stock) < 4 * math.hypot(error, run.summary["error"])


def test_pythia_showers_and_decays_a_particle_of_a_ufo_model(mg5, tmp_path):
    """Pythia can learn the boson and its decay only from the header of our event file."""
    compiled = shutil.ignore_patterns("*.pkl", "__pycache__")
    model = shutil.copytree(mg5.folder / "models/loop_sm", tmp_path / "with_x", ignore=compiled)
    for name, text in NEW_BOSON.items():
        (model / name).write_text((model / name).read_text() + text)
    for restriction in model.glob("restrict_*"):
        restriction.unlink()
    lines = f"import model {model}", "generate u u~ > x z [LOonly=QCD]"
    process = NloProcess.write(mg5, tmp_path / "proc", *lines)
    card = process.folder / "Cards/param_card_default.dat"
    card.write_text(re.sub(rf"(?m)^DECAY +{BOSON} .*", r"\g<0>\n  1.0 2 13 -13", card.read_text()))
    run = launch_with_pythia(process, "aMC@LO", 30)
    assert run.status == 0, run.log
    assert run.summary["events"] == 30
    hepmc = gzip.decompress((run.folder / "events_PYTHIA8_0.hepmc.gz").read_bytes()).decode()
    events = hepmc.split("\nE ")[1:]
    assert len(events) == 30
    for event in events:
        codes = [int(code) for code in re.findall(r"(?m)^P \d+ (-?\d+)", event)]
        assert {BOSON, 13, -13} <= set(codes)
        assert len(codes) > 50
