"""A gridpack's jobs when something goes wrong. The process is the built-in one."""

import ctypes
import gzip
import json
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import cffi
import numpy as np
import pytest
from madnis_plugin.cli import demo
from madnis_plugin.jobs.output import gridpack
from madnis_plugin.standalone import declarations
from madnis_plugin.standalone.gridpack.generate import significance

from fortran_bridge.files import TEMPLATES
from fortran_bridge.runtime.interface import ffi
from madnis_core.model import native

pytestmark = pytest.mark.xdist_group("gridpack")


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The arguments with which a launch calls `gridpack.write`, the archive being the first."""
    calls, write = [], gridpack.write

    def record(*arguments):
        calls.append(arguments)
        write(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(demo, "Request", partial(demo.Request, gridpack=True))
        patch.setattr(gridpack, "write", record)
        demo.run_built_in(tmp_path_factory.mktemp("made"), "run", 1000, 1, {"batches": "100"})
    return calls[0]


def unpack(archive, folder):
    shutil.unpack_archive(archive, folder)
    return folder


@pytest.fixture
def top(made, tmp_path):
    return unpack(made[0], tmp_path / "pack")


def start(top, events, program="run.sh", more=(), **options):
    command = [top / program, str(events), "1", *more]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    environment = os.environ | {"PYTHON": sys.executable}
    return subprocess.Popen(command, cwd=top, env=environment, **pipes, **options)


def run(top, events=10, **options):
    job = start(top, events, **options)
    log = job.communicate(timeout=60)[0]
    return job.returncode, log


def event_files(top):
    return [path for path in top.rglob("*") if re.search(r"\.lhe|events", path.name)]


def manifest(top):
    return json.loads((top / "madevent/gridpack.json").read_text())


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


DAMAGE = {
    "truncated": lambda path: os.truncate(path, path.stat().st_size // 2),
    "altered": flip_a_bit,
    "missing": Path.unlink,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_each_damaged_file_is_named(top, damage):
    files = {top / "madevent/gridpack.json", *top.glob("madevent/**/madnis/**/*.*")}
    files = [path for path in files if path.stat().st_size and path.name != "checksums.py"]
    assert {"group_odds.bin", "process.so", "job.py"} < {path.name for path in files}
    # A flipped bit in the list itself puts the blame on the file of that row.
    for path in (path for path in files if (path.name, damage) != ("checksums.json", "altered")):
        sound = path.read_bytes()
        DAMAGE[damage](path)
        status, log = run(top)
        assert (status, log.startswith(f"error: {path} ")) == (1, True), log
        path.write_bytes(sound)
    assert not event_files(top)
    assert run(top)[0] == 0


@pytest.mark.parametrize(
    "name", ["mn_shape", "mn_matrices", "nis_net", "nis_flow", "nis_weights", "nis_generator"]
)
def test_ctypes_lays_a_structure_out_as_cffi_does(name):
    both = cffi.FFI()
    both.include(ffi())
    both.cdef(Path(native.__file__).with_name("kernel.h").read_text())
    structure = getattr(declarations, name)
    found = [(key, getattr(structure, key).offset) for key, _ in structure._fields_]
    assert found == [(key, field.offset) for key, field in both.typeof(name).fields]
    assert ctypes.sizeof(structure) == both.sizeof(name)


def test_ctypes_gives_the_arguments_of_each_call_the_sizes_of_the_header():
    header = (TEMPLATES / "library/interface.h").read_text()
    assert len(declarations.ARGUMENTS) > 20
    for name, kinds in declarations.ARGUMENTS.items():
        listed = re.search(rf"\nint {name}(\(.*?\));", header, re.DOTALL)[1]
        expected = ffi().typeof(f"int (*){listed}").args
        assert list(map(ctypes.sizeof, kinds)) == list(map(ffi().sizeof, expected)), name


def test_an_array_of_another_gridpack_is_named(top):
    stranger = next(top.rglob("group_odds.bin")).with_name("collider.bin")
    stranger.write_bytes(bytes(80))
    status, log = run(top, program="madevent/bin/gridrun")
    assert (status, f"{stranger} is not of this gridpack" in log) == (1, True), log


def test_a_job_warns_of_a_share_clearly_above_the_limit(made, top, tmp_path):
    assert "warning" not in run(top, 20_000)[1]
    *common, sample = made[1:]
    too_low = replace(sample, least_weight=sample.least_weight * manifest(top)["efficiency"])
    gridpack.write(tmp_path / "low.tar.gz", *common, too_low)
    status, log = run(unpack(tmp_path / "low.tar.gz", tmp_path / "low"), 5000)
    assert status == 0
    assert re.search(r"warning: .* share of \S+ is clearly above .* limit of 0.50%", log), log


def test_jobs_at_the_limit_seldom_warn_and_those_far_above_it_do():
    rng = np.random.default_rng(0)

    def warned(allowed, factor):
        """The share of jobs, if the excess of a trial has a power-law tail with the mean 1/2."""
        jobs = (rng.pareto(3, rng.poisson(2 * allowed * factor)) for _ in range(2000))
        return np.mean([significance(x.sum(), x @ x, allowed) > 3 for x in jobs])

    assert max(warned(allowed, 1) for allowed in (0.1, 1, 10, 100)) < 0.005
    assert warned(100, 2) > 0.95


@pytest.mark.parametrize("room", [100, 20_000], ids=["for the banner", "for the events"])
def test_a_full_disk_names_the_path(top, room):
    """A limit on a file's size fails a write just as a full disk does, and needs no mount."""
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (room, room))
    status, log = run(top, 5000, preexec_fn=limit)
    assert (status, log.count("\n")) == (1, 1), log
    assert re.match(rf"error: .*File too large: '{top}/madevent/.madnis", log), log
    assert not event_files(top) + list(top.glob("madevent/.madnis*"))


def wait_until(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM, signal.SIGHUP])
def test_a_killed_job_leaves_no_event_file_and_no_process(top, ending):
    hear = partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)
    with start(top, 10_000_000, preexec_fn=hear, start_new_session=True) as job:
        try:
            wait_until(lambda: any(p.stat().st_size for p in top.glob("madevent/.madnis*/*.gz")))
            job.send_signal(ending)
            job.wait()
            assert not event_files(top)
            assert ending == signal.SIGKILL or not list(top.glob("madevent/.madnis*"))
            # The pipe ends only when the child that holds it has ended too.
            job.communicate(timeout=10)
        except BaseException:
            os.killpg(job.pid, signal.SIGKILL)
            raise


def test_any_number_of_cores_gives_the_same_events(top):
    events, texts = 5 * manifest(top)["part_events"], set()
    for more in ([], ["-p", "2"], ["1", "--parallel", "3"]):
        status, log = run(top, min(events, 60_000), more=more)
        assert status == 0, log
        texts.add((gzip.decompress((top / "events.lhe.gz").read_bytes()), log))
    ((text, _),) = texts
    found = re.findall(rb"(?s)<event>.*?</event>", text)
    assert len(found) == min(events, 60_000)
    assert len(set(found)) > 0.99 * len(found)
    assert "the cores must be from 1" in run(top, more=["-p", "0"])[1]


def workers_of(job):
    """The job's child makes the events, and its children are the cores."""
    family = [job.pid]
    for _ in range(2):
        files = (Path(f"/proc/{pid}/task/{pid}/children") for pid in family)
        family = [int(pid) for file in files for pid in file.read_text().split()]
    return family


def test_each_core_is_a_process_whose_death_ends_the_job(top):
    job = start(top, 10_000_000, more=["-p", "3"])
    while len(workers := workers_of(job)) < 3:
        time.sleep(0.01)
    os.kill(workers[1], signal.SIGKILL)
    assert "the process of one core ended on signal 9" in job.communicate(timeout=60)[0]
    assert job.returncode != 0
    assert not event_files(top)
