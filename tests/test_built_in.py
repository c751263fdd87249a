"""The whole pipeline on the built-in process, which needs no MG5."""

import contextlib
import gzip

import numpy as np
import pylhe
import pytest
from madnis_plugin.cli import compare
from madnis_plugin.cli.demo import run_built_in
from madnis_plugin.jobs.errors import RunError
from madnis_plugin.jobs.plan import retraining
from madnis_plugin.jobs.work import tasks
from madnis_plugin.jobs.work.evaluation import Process
from madnis_plugin.report import summary
from madnis_plugin.standalone import files
from madnis_plugin.standalone.errors import MadnisError

from fortran_bridge import BridgeError, ProcessLibrary
from fortran_bridge.builtin import muon_pair
from fortran_bridge.event_file import EVENTS
from fortran_bridge.toolchain.compiler import Toolchain
from madnis_core import storage
from madnis_core.events.selection import LONGEST_STEP, TrialSchedule

from .toys import collapse

pytestmark = pytest.mark.xdist_group("built_in")
CROSS_SECTION = 0.02696


@pytest.fixture
def library(built_in_run):
    with ProcessLibrary(built_in_run.parents[1] / "P1_ll_lla/madnis") as opened:
        yield opened


def test_pylhe_reads_exactly_the_events_asked_for(built_in_run):
    file, facts = pylhe.LHEFile.fromfile(built_in_run / EVENTS), summary.load(built_in_run)
    weights = [event.eventinfo.weight for event in file.events]
    assert weights == pytest.approx([facts["cross_section"]] * 10_000)
    assert file.init.procInfo[0].xSection == pytest.approx(facts["cross_section"])
    assert (file.init.initInfo.beamA, file.init.initInfo.beamB) == (-11, 11)
    assert facts["overweight_share"] <= 0.01
    assert facts["efficiency"] == 10_000 / facts["trials"]
    assert facts["cpu_seconds"].keys() >= {"compilation", "vegas", "training", "generation"}
    (part,) = facts["subprocesses"].values()
    assert part["overweight_share"] == pytest.approx(facts["overweight_share"])
    stages = (facts["cpu_seconds"][stage] for stage in ("vegas", "training", "generation"))
    assert part["cpu_seconds"] == pytest.approx(sum(stages), abs=0.03)


@pytest.mark.parametrize("seed", [2, 3])
def test_a_short_run_finds_the_soft_photons_from_the_beams(tmp_path, seed):
    """They are far in the tail of the Z, and 3% of the cross section."""
    facts = summary.load(run_built_in(tmp_path, "run", 1000, seed, {"batches": "200"}))
    assert facts["cross_section"] == pytest.approx(CROSS_SECTION, abs=4 * facts["error"])
    assert facts["error"] < 0.005 * CROSS_SECTION


def test_events_conserve_momentum_and_are_shuffled(built_in_run):
    events = compare.EventFile.read(built_in_run / EVENTS).events
    np.testing.assert_allclose(
        [e.final.sum(axis=0) - [0, 0, 0, 1000] for e in events], 0, atol=1e-6
    )
    resonant = [len(event.rows) == 6 for event in events]
    assert compare.difference(resonant[:500], resonant[-500:]) < 3.5


def test_comparison_sees_planted_biases(built_in_run):
    whole = compare.EventFile.read(built_in_run / EVENTS)
    first, second = (compare.EventFile("", whole.init, whole.events[k::2]) for k in (0, 1))
    assert max(compare.differences(first, second).values()) < compare.LIMIT
    second.init = [whole.init[0], [1.05 * whole.cross_section, whole.error]]
    second.events = [e for k, e in enumerate(second.events) if k % 2 or e.rows[-1, 12] > 0]
    found = compare.differences(first, second)
    assert min(found["cross section"], found["helicities"]) > compare.LIMIT


def test_text_of_events_carries_eleven_digits(library):
    rng = np.random.default_rng(0)
    points = library(rng.random((500, 5)), 6, np.arange(500))
    text, ends = library.events(points.record[points.value > 0])
    rows = np.array(
        [line.split() for line in text.decode().splitlines() if len(line.split()) == 13], float
    )
    rows = rows[rows[:, 1] != 2]  # without the resonances
    assert ends[-1] == len(text)
    np.testing.assert_allclose(
        rows[:, [9, 6, 7, 8]], points.momenta[points.value > 0].reshape(-1, 4), rtol=6e-11
    )


def test_bad_arguments_never_reach_fortran(library):
    for unit, channel in (
        (np.zeros((2, 4)), 0),
        (np.full((2, 5), np.nan), 0),
        (np.zeros((2, 5)), 8),
    ):
        with pytest.raises(ValueError, match=r"unit cube|channels run"):
            library(unit, channel)


def test_a_call_that_the_library_lacks_is_an_error_that_names_it(library):
    lacking = {
        "mn_poles": library.poles,
        "mn_notes": library.notes,
        "mn_tables": library.tables,
        "mn_log_helicities": library.helicity_notes,
        "mn_use_sampler": library.on_poles().__enter__,
        "mn_replay": lambda: library.replay(np.ones((5, 4)), range(5), 0),
    }
    for name, call in lacking.items():
        with pytest.raises(BridgeError, match=f"no capability for `{name}`"):
            call()
    assert library(np.random.default_rng(0).random((100, library.dims)), 0, 1).value.any()


def test_the_seed_fixes_the_events_and_a_second_run_does_not_train(tmp_path):
    runs = [
        (tmp_path / "a", "first", 3),
        (tmp_path / "b", "same", 3),
        (tmp_path / "a", "again", 3),
        (tmp_path / "a", "other", 4),
    ]
    rough = {"batches": "200", "overweight": "0.1", "accuracy": "0.1"}
    folders = [run_built_in(root, name, 500, seed, rough) for root, name, seed in runs]
    texts = [gzip.decompress((folder / EVENTS).read_bytes()) for folder in folders]
    assert texts[0] == texts[1] == texts[2] != texts[3]
    assert [summary.load(folder)["training_points"] > 0 for folder in folders] == [
        True,
        True,
        False,
        False,
    ]


def test_a_training_that_is_killed_and_retried_gives_the_same_events(tmp_path, monkeypatch):
    run, save, killed_at = tasks.run, storage.save, []

    def save_and_die(path, saved):
        save(path, saved)
        if not killed_at and 0.3 < saved.history.progress < 1:
            killed_at.append(saved.history.progress)
            raise InterruptedError

    def with_retry(*arguments):
        try:
            run(*arguments)
        except InterruptedError:
            run(*arguments)

    rough = {"batches": "200", "overweight": "0.1", "accuracy": "0.1"}
    clean = run_built_in(tmp_path / "clean", "run", 500, 3, rough)
    monkeypatch.setattr(tasks, "_CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(tasks, "run", with_retry)
    monkeypatch.setattr(storage, "save", save_and_die)
    retried = run_built_in(tmp_path / "retried", "run", 500, 3, rough)
    assert killed_at
    first, second = (gzip.decompress((own / EVENTS).read_bytes()) for own in (clean, retried))
    assert first == second


def test_a_damaged_generator_is_trained_afresh_unless_it_was_asked_for(tmp_path, capsys):
    first = run_built_in(tmp_path, "first", 100, 1, {})
    for path in (
        tmp_path / "P1_ll_lla/madnis/generator.npz",
        first / "madnis/generators/P1_ll_lla.npz",
    ):
        path.write_bytes(path.read_bytes()[:500])
    assert summary.load(run_built_in(tmp_path, "second", 100, 1, {}))["training_points"] > 0
    assert "damaged" in capsys.readouterr().out
    with pytest.raises(MadnisError, match="damaged"):
        run_built_in(tmp_path, "third", 100, 1, {"from": "first"})
    assert not (tmp_path / "Events/third").exists()


def test_a_saved_generator_with_a_collapsed_flow_trains_again_or_fails(tmp_path, monkeypatch):
    # A guard would go on finding what the flow has left.
    switches = {"batches": "200", "drop_cutoff": "0", "guard": "0"}
    first = run_built_in(tmp_path, "first", 2000, 1, switches)
    (file,) = first.glob("madnis/generators/*.npz")
    saved = storage.load(file)
    group = int(np.argmax(saved.history.latest.shares))
    collapse(saved.generator.flows, group)
    storage.save(file, saved)
    second = run_built_in(tmp_path, "second", 2000, 2, switches | {"from": "first"})
    healthy, cured = (summary.load(run) for run in (first, second))
    assert not healthy["holes"]
    assert "far less than the other channels see there" in cured["holes"][file.stem][0]
    error = np.hypot(healthy["error"], cured["error"])
    assert cured["cross_section"] == pytest.approx(healthy["cross_section"], abs=4 * error)
    monkeypatch.setattr(retraining, "MOST_RETRAININGS", 0)
    with pytest.raises(MadnisError, match="would be too low"):
        run_built_in(tmp_path, "third", 2000, 2, switches | {"from": "first"})
    assert not (tmp_path / "Events/third" / EVENTS).exists()


@pytest.mark.parametrize(("growth", "starts_over"), [(1.5, False), (LONGEST_STEP, True)])
def test_a_run_far_past_its_plan_starts_over_unless_the_end_is_near(
    built_in_run, tmp_path, monkeypatch, capsys, growth, starts_over
):
    select = TrialSchedule.select
    monkeypatch.setattr(TrialSchedule, "select", lambda c, t: select(c, t) if c.scale > 8 else None)
    monkeypatch.setattr(TrialSchedule, "growth", lambda *_: np.array([growth]))
    monkeypatch.setattr(retraining, "BRIEF_WORK", 0)
    run_built_in(tmp_path, "run", 1000, 1, {})
    assert ("planning again" in capsys.readouterr().out) == starts_over
    ours, usual = summary.load(tmp_path / "Events/run"), summary.load(built_in_run)
    error = np.hypot(ours["error"], usual["error"])
    assert abs(ours["cross_section"] - usual["cross_section"]) < 4 * error


def test_a_full_disk_leaves_no_event_file(tmp_path, monkeypatch):
    @contextlib.contextmanager
    def full(path):
        with files.replacing(path), open("/dev/full", "wb", buffering=0) as file:
            yield file

    monkeypatch.setattr("fortran_bridge.packing.replacing", full)
    with pytest.raises(MadnisError, match="No space left"):
        run_built_in(tmp_path, "run", 100, 1, {})
    assert not list((tmp_path / "Events/run").glob("*lhe*"))
    assert storage.load(tmp_path / "P1_ll_lla/madnis/generator.npz").history.progress == 1


class Faulty:
    """A library that returns NaN for one point in `period`."""

    def __init__(self, library, period):
        self.real, self.period = library, period

    def __getattr__(self, name):
        return getattr(self.real, name)

    def __call__(self, *arguments):
        points = self.real(*arguments)
        points.value[np.flatnonzero(points.value)[:: self.period]] = np.nan
        return points


def test_a_few_nans_are_reported_with_momenta_and_many_end_the_run(library):
    said, inputs = (
        [],
        (np.random.default_rng(0).random((4000, 5)), np.zeros(4000, np.int32), np.arange(4000), 1),
    )
    process = Process(Faulty(library, 2000), said.append)
    assert np.isfinite(process(*inputs).value).all()
    assert process.not_finite == len(said) > 0
    assert "+5.0000000000000000e+02" in said[0]
    with pytest.raises(RunError, match="NaN or infinite"):
        Process(Faulty(library, 20), said.append)(*inputs)


def test_cores_change_no_result(built_in_run):
    folder, results = built_in_run.parents[1] / "P1_ll_lla/madnis", []
    for cores in (1, 3):
        process = Process(ProcessLibrary(folder), print, cores)
        results.append(
            process(
                np.random.default_rng(0).random((999, 5)), np.arange(999) // 125, np.arange(999), 1
            )
        )
        process.close()
    rows = results[0].value > 0
    assert results[0].value.tobytes() == results[1].value.tobytes()
    assert results[0].record[rows].tobytes() == results[1].record[rows].tobytes()


def test_a_missing_compiler_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(BridgeError, match=r"'gfortran' is not on the PATH.*apt-get install"):
        muon_pair.build(tmp_path)


def test_only_changed_sources_are_compiled_again(tmp_path):
    (tmp_path / "a.f90").write_text("subroutine a()\ninclude 'body.inc'\nend\n")
    (tmp_path / "body.inc").write_text("print *, 1\n")
    tools = Toolchain(["gfortran"], tmp_path / "cache with space; $x")
    first = tools.compile(tmp_path / "a.f90", [])
    written = first.stat().st_mtime_ns
    (tmp_path / "body.inc").write_text("print *, 1\n")
    assert tools.compile(tmp_path / "a.f90", []).stat().st_mtime_ns == written
    (tmp_path / "body.inc").write_text("print *, 2\n")
    assert tools.compile(tmp_path / "a.f90", []) != first
