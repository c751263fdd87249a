"""Saved generators, gridpacks, several cores, and faults."""

import gzip
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from madnis_plugin.cli import compare

from madnis_core import storage

from .support import Run, assert_same_cross_section, assert_same_physics, finish

pytestmark = pytest.mark.xdist_group("production")
PROCESS = "generate g g > w+ d u~", "add process u u~ > w+ w- @2"
TRAINED = {"madnis_batches": 500, "nevents": 4000}


@pytest.fixture(scope="module")
def directory(process):
    return process(*PROCESS)


@pytest.fixture(scope="module")
def first(directory):
    return directory.launch("first", madnis_from="none", **TRAINED)


def test_a_new_seed_reuses_the_generator(directory, first):
    second = directory.launch("second", iseed=6, madnis_from="first", **TRAINED)
    assert (first.summary["training_points"] > 0, second.summary["training_points"]) == (True, 0)
    assert not set(first.text.split(b"<event>")[1:]) & set(second.text.split(b"<event>"))
    assert_same_physics(second.file, first.file)


@pytest.mark.slow
def test_a_quick_build_is_optimised_for_a_long_training_and_both_are_kept(directory, first):
    assert "2 without optimisation" in first.log
    assert "optimising" not in first.log
    settings = TRAINED | {"madnis_batches": 4000, "madnis_from": "none"}
    longer = directory.launch("longer", **settings)
    assert "optimising P1_gg_wpqq" in longer.log
    cache = directory.folder / "lib/madnis"
    before = {path: path.stat().st_mtime_ns for path in cache.glob("*/*.o")}
    assert directory.launch("again", **settings).text == longer.text
    assert len(before) > 20
    assert {path: path.stat().st_mtime_ns for path in cache.glob("*/*.o")} == before


def test_two_cores_give_the_same_events(directory, first):
    before = ["set run_mode 2", "set nb_core 2"]
    assert (
        directory.launch("two_cores", before=before, madnis_from="none", **TRAINED).text
        == first.text
    )


def test_a_warm_start_with_loosened_cuts_is_exact(directory, first):
    directory.launch("tight", ptj=80, etaj=2, **TRAINED)
    warm = directory.launch("loosened", madnis_from="tight", **TRAINED)
    assert "warm start" in warm.log
    assert_same_cross_section(warm.summary, first.summary)
    assert_same_physics(warm.file, first.file)


@pytest.mark.slow
def test_a_generator_of_another_process_is_refused(process, first):
    other = process("generate g g > w- u d~")
    other.launch("foreign", madnis_from=first.folder).assert_refused("belongs to another process")


@pytest.mark.slow
def test_a_scan_warm_starts_each_point(process):
    directory = process("generate u d~ > w+ z h")
    directory.launch("scan_01", mh="scan:[120,125,135]", nevents=20_000)
    points = [Run(directory.folder / f"Events/scan_0{k}", 0, "").summary for k in (1, 2, 3)]
    cold = directory.launch("cold", mh=135, nevents=20_000, madnis_from="none").summary
    assert_same_cross_section(points[2], cold)
    assert all(3 * point["training_points"] < cold["training_points"] for point in points[1:])
    assert (
        f"{points[2]['cross_section']:e}"
        in next((directory.folder / "Events").glob("scan_*.txt")).read_text()
    )


@pytest.fixture(scope="module")
def gridpack(directory, tmp_path_factory):
    run = directory.launch("pack", gridpack=True, madnis_batches=500)
    folder = tmp_path_factory.mktemp("grid pack; $x")
    assert (directory.folder / "pack_gridpack.tar.gz").exists(), run.log
    shutil.unpack_archive(directory.folder / "pack_gridpack.tar.gz", folder)
    return folder


def start_job(gridpack, folder, events, seed):
    """With Python's standard library, and no compiler on the PATH."""
    tools = folder / "tools"
    tools.mkdir(parents=True)
    for name, target in {
        "python3": Path(sys.executable).resolve(),
        **{n: shutil.which(n) for n in ("dirname", "readlink")},
    }.items():
        (tools / name).symlink_to(target)
    return subprocess.Popen(
        [gridpack / "run.sh", str(events), str(seed)], cwd=folder, env={"PATH": str(tools)}
    )


def job_events(gridpack, folder, events, seed):
    assert start_job(gridpack, folder, events, seed).wait() == 0
    return compare.EventFile.read(folder / "events.lhe.gz")


def test_gridpack_gives_the_same_physics_and_writes_nothing_into_itself(gridpack, first, tmp_path):
    before = {path: path.stat().st_mtime_ns for path in [gridpack, *gridpack.rglob("*")]}
    file = job_events(gridpack, tmp_path / "a", 4000, 7)
    assert len(file.events) == 4000
    assert " 7 = iseed" in file.header
    assert file.init[0] == first.file.init[0]
    assert_same_physics(file, first.file)
    assert {path: path.stat().st_mtime_ns for path in [gridpack, *gridpack.rglob("*")]} == before
    job_events(gridpack, tmp_path / "b", 4000, 7)
    assert len({gzip.decompress((tmp_path / n / "events.lhe.gz").read_bytes()) for n in "ab"}) == 1
    assert start_job(gridpack, tmp_path / "c", "ten", 1).wait() == 1


@pytest.mark.slow
def test_200_small_gridpack_jobs_agree_with_one_large(gridpack, tmp_path):
    large = job_events(gridpack, tmp_path / "large", 10_000, 1000)
    for wave in range(0, 200, 4):
        jobs = [
            start_job(gridpack, tmp_path / str(seed), 50, seed) for seed in range(wave, wave + 4)
        ]
        assert [job.wait() for job in jobs] == [0] * 4
    files = [compare.EventFile.read(tmp_path / f"{seed}/events.lhe.gz") for seed in range(200)]
    events = [event for file in files for event in file.events]
    distinct = [{event.rows.tobytes() for event in file.events} for file in files]
    assert len(events) == 10_000
    # Only within a job can an event repeat.
    assert len(set.union(*distinct)) == sum(map(len, distinct)) > 9900
    assert_same_physics(compare.EventFile("", large.init, events), large)


def jobs_in(directory):
    """Our jobs and their children, parents first."""
    found = []
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            words = path.read_bytes().decode(errors="replace").split("\0")
        except OSError:
            continue
        if "madnis_plugin.jobs" in words and str(directory.folder / "SubProcesses/madnis") in words:
            found.append(int(path.parent.name))
    return sorted(found)


def wait_until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def start_until(directory, name, text, **settings):
    launch = directory.mg5.start(directory.script(name, **settings), directory.folder.parent)
    assert any(text in line for line in launch.stdout)
    return launch


@pytest.mark.slow
@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT], ids=["kill -9", "Ctrl-C"])
def test_an_ended_launch_leaves_nothing_and_the_next_resumes(directory, first, ending):
    # The training must outlast the five seconds to its first checkpoint, also on a fast machine.
    settings, before = {"madnis_batches": 9000 + ending}, first.text
    launch = start_until(directory, "ended", "training flows", **settings)
    checkpoint = directory.folder / "SubProcesses/P1_gg_wpqq/madnis/generator.npz"
    wait_until(lambda: storage.load(checkpoint).history.progress > 0)
    if ending == signal.SIGKILL:
        os.kill(int((directory.folder / "RunWeb").read_text()), ending)
    else:
        os.killpg(launch.pid, ending)
    finish(launch)
    wait_until(lambda: not jobs_in(directory), 10)
    assert not list((directory.folder / "Events/ended").glob("*lhe*"))
    resumed = directory.launch(f"resumed{ending}", **settings)
    assert "starting from the last checkpoint" in resumed.log
    assert_same_cross_section(resumed.summary, first.summary)
    assert first.text == before


def test_a_job_that_dies_is_retried_with_the_same_events(directory, first):
    launch = start_until(directory, "retried", "MadNIS: generating", madnis_from="first", **TRAINED)
    wait_until(lambda: any(directory.folder.glob("SubProcesses/P*/madnis/generate-*.fortran.log")))
    for job in reversed(jobs_in(directory)):
        os.kill(job, signal.SIGKILL)
    done = finish(launch)
    assert "a job died" in done.log
    assert Run(directory.folder / "Events/retried", done.status, done.log).text == first.text


def test_a_second_launch_in_the_directory_is_turned_away(directory, first):
    launch = start_until(directory, "one", "Running MadNIS", madnis_from="none", **TRAINED)
    (
        directory.folder / "RunWeb"
    ).unlink()  # MG5's own guard, which its message tells users to delete
    done = directory.mg5.run(["launch proc -n other --madnis -f"], directory.folder.parent)
    Run(directory.folder / "Events/other", done.status, done.log).assert_refused(
        "another launch is running"
    )
    done = finish(launch)
    assert Run(directory.folder / "Events/one", done.status, done.log).text == first.text
