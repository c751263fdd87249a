"""The speed-ups of `generate` and `output`: stock's files, their guards, and what they leave."""

import json
import shutil
import sys
from pathlib import Path

import pytest

from benchmarks.folders import differences

from . import outputs
from .nlo import WITH_CUTTOOLS
from .support import Mg5, companion, finish, start
from .test_old_pythons import python

TWO_CORES = "set nb_core 2 --no_save"
# With these, `output` compiles no loop library.
LOOPS = *WITH_CUTTOOLS, "set output_dependencies internal --no_save", "import model loop_sm"
JETS = "generate p p > e+ ve @0", "add process p p > e+ ve j @1", "add process p p > e+ ve j j @2"
QUICK = {
    "merged jets": (TWO_CORES, *JETS),
    "decay chains": (
        TWO_CORES,
        "generate p p > t t~, (t > b w+, w+ > l+ vl), t~ > b~ j j",
        "add process p p > z z, z > e+ e-",
    ),
    "gluinos": (TWO_CORES, "import model MSSM_SLHA2", "generate p p > go go g / ur dr sr cr"),
    "loop-induced": (*LOOPS, "generate g g > z h [noborn=QCD]"),
    "NLO": (*LOOPS, "generate u u~ > t t~ [QCD]"),
}
SLOW = {
    "merged jets on one core": JETS,
    "many colours": ("generate g g > t t~ g g g",),
    "split colour sums": ("generate g g > g g g g",),
    "Majorana chains": (
        TWO_CORES,
        "import model MSSM_SLHA2",
        "generate p p > go go, (go > u ul~, ul~ > u~ n1), go > t t~ n2",
        "add process p p > n2 x1+ j, n2 > e+ e- n1",
    ),
    "restrictions": (
        TWO_CORES,
        "generate p p > e+ e- j j $ z / h QED<=4 @1",
        "add process p p > z > mu+ mu- j $$ a @2",
        "add process p p > w+{0} w-{T} j @3",
    ),
    "interference": (TWO_CORES, "generate p p > j j QCD^2==2", "add process p p > t t~ QED^2<=2"),
    "decays": (TWO_CORES, "generate t > b all all", "add process h > l+ l- l+ l-"),
    "after NLO": (
        *(*LOOPS, "generate u u~ > z [QCD]", "output first -nojpeg", "import model sm"),
        *(TWO_CORES, "generate p p > w+ j", "output second -nojpeg", "generate p p > z j"),
    ),
    "not grouped": (TWO_CORES, "set group_subprocesses False", "generate p p > w+ j"),
    "loop-induced with a jet": (*LOOPS, "generate p p > h j [noborn=QCD]"),
    "merged NLO": (*LOOPS, "generate p p > w+ [QCD] @0", "add process p p > w+ j [QCD] @1"),
}
OUTPUT = "output proc -nojpeg"


@pytest.fixture(scope="module")
def newer(tmp_path_factory):
    return companion("mg5-3.7.0", tmp_path_factory)


def assert_same_files(mg5, lines, folder):
    unlike, logs = outputs.both(mg5, lines, folder)
    assert unlike == []
    assert outputs.UNKNOWN not in logs["ours"]


@pytest.mark.parametrize(
    "case", [*QUICK, *(pytest.param(case, marks=pytest.mark.slow) for case in SLOW)]
)
def test_the_files_are_stocks(mg5, case, tmp_path):
    assert_same_files(mg5, [*(QUICK | SLOW)[case], OUTPUT], tmp_path)


@pytest.mark.slow
@pytest.mark.xdist_group("output in 3.7.0")
@pytest.mark.parametrize("case", QUICK | SLOW)
def test_the_files_are_stocks_in_3_7(newer, case, tmp_path):
    assert_same_files(newer, [*(QUICK | SLOW)[case], OUTPUT], tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("version", ["2.9.18", "3.6.6"])
def test_other_releases_get_some_speedups(version, tmp_path_factory, tmp_path):
    mg5 = companion(f"mg5-{version}", tmp_path_factory)
    unlike, logs = outputs.both(mg5, [*QUICK["merged jets"], OUTPUT], tmp_path)
    assert unlike == []
    assert outputs.UNKNOWN in logs["ours"]
    assert "hashed_trimming" not in logs["ours"]


def test_later_commands_find_what_stock_leaves(mg5, tmp_path):
    """The matrix elements come back from other cores, and are shown and written again."""
    lines = [
        *(TWO_CORES, "import model MSSM_SLHA2", "generate p p > go go", OUTPUT),
        *("display diagrams_text", "output again -nojpeg", "output standalone alone"),
    ]
    unlike, logs = outputs.both(mg5, lines, tmp_path)
    shown = [
        log.partition("diagrams_text")[2].partition("output again")[0] for log in logs.values()
    ]
    assert "1000021" in shown[0]
    assert shown[0] == shown[1]
    assert unlike == []


def test_a_planted_fault_is_seen(mg5, tmp_path):
    """Our copy of the plugin lists the shared colour sums in another order."""
    faulty = Mg5.copy(mg5.folder, tmp_path / "faulty")
    source = faulty.folder / "PLUGIN/madnis_plugin/host/speedups/writing.py"
    source.write_text(source.read_text().replace("sums += reversed(latest)", "sums += latest"))
    unlike, _ = outputs.both(faulty, ["generate g g > t t~ g", OUTPUT], tmp_path)
    assert "proc/SubProcesses/P1_gg_ttxg/matrix1_orig.f" in unlike


def test_each_kind_of_difference_is_seen(tmp_path):
    (tmp_path / "a").mkdir()
    for name in ("same", "byte", "mode", "lost"):
        (tmp_path / "a" / name).write_text("text")
    other = shutil.copytree(tmp_path / "a", tmp_path / "b")
    (other / "byte").write_text("test")
    (other / "mode").chmod(0o700)
    (other / "lost").unlink()
    (tmp_path / "a/link").symlink_to("same")
    (other / "link").symlink_to("mode")
    assert differences(tmp_path / "a", other) == ["byte", "link", "lost", "mode"]


def test_a_changed_function_is_left_alone(mg5, tmp_path):
    edited = Mg5.copy(mg5.folder, tmp_path / "edited")
    source = edited.folder / "madgraph/core/base_objects.py"
    anchor = "        min_dict = copy.copy(perm_map)\n"
    assert source.read_text().count(anchor) == 1
    source.write_text(source.read_text().replace(anchor, f"{anchor}        print('my edit ran')\n"))
    log = outputs.write(edited, ["generate p p > w+ j", OUTPUT], tmp_path / "work", "ours")
    assert "my edit ran" in log
    (notice,) = (line for line in log.splitlines() if outputs.UNKNOWN in line)
    assert notice.split(": ")[-1].strip() == "shared_renumbering"


def test_python_37_knows_the_same_code(mg5, tmp_path):
    (tmp_path / "script").write_text("\n".join([TWO_CORES, "generate p p > w+ j", OUTPUT, ""]))
    done = finish(start([python("3.7"), mg5.folder / "bin/mg5_aMC", "script"], tmp_path))
    assert done.status == 0, done.log
    assert outputs.UNKNOWN not in done.log
    assert len((tmp_path / "proc/SubProcesses/subproc.mg").read_text().split()) == 2


@pytest.mark.parametrize(
    ("mishap", "error"),
    [
        ("none", None),
        ("error", "OSError: the disk is full"),
        ("killed", "InvalidCmd: MadNIS: the process of one core ended on signal 9"),
        ("interrupt", "KeyboardInterrupt: "),
    ],
)
def test_all_is_restored(mg5, tmp_path, mishap, error):
    """The mishap strikes a child as it writes its directory."""
    probe = Path(__file__).with_name("speedup_probe.py")
    command = [sys.executable, "-O", probe, mg5.folder, mishap]
    done = finish(start(command, tmp_path, {"PYTHONDONTWRITEBYTECODE": ""}))
    assert done.status == 0, done.log
    during, after = (json.loads((tmp_path / f"{n}.json").read_text()) for n in ("during", "after"))
    assert during["is_child"]
    assert {"collector", "PhysicsObject.get", "Amplitude.reduce_leglist"} < set(during["changed"])
    assert after.pop("error", None) == error
    assert after == {"changed": [], "in_place": 0, "children": False}


def test_the_setting_turns_all_off(mg5, tmp_path):
    probe = Path(__file__).with_name("speedup_probe.py")
    command = [sys.executable, "-O", probe, mg5.folder, "none"]
    done = finish(start(command, tmp_path, {outputs.CHOICE: "mg5", "PYTHONDONTWRITEBYTECODE": ""}))
    assert done.status == 0, done.log
    assert json.loads((tmp_path / "during.json").read_text()) == {"changed": [], "is_child": False}
