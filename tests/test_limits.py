"""A full disk, a memory limit and a kill: the error is clear, and nothing unfinished stays."""

import io
import os
import resource
import signal
import subprocess
import sys
import zipfile
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from madnis_plugin.exchange import leftovers, limits, reports
from madnis_plugin.host import dispatch
from madnis_plugin.jobs.errors import explain
from madnis_plugin.standalone import cores, files
from madnis_plugin.standalone.errors import MadnisError

from fortran_bridge import BridgeError
from fortran_bridge.toolchain.compiler import Toolchain
from madnis_core import storage

GENERATOR = Path(__file__).parent / "data/generator_v1.npz"


@contextmanager
def files_of_at_most(size):
    """A write past this size fails as on a full disk, with no file in Python's error."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("size", [200, 200_000], ids=["as it closes", "as it writes"])
def test_a_file_with_no_room_is_named_and_the_older_one_stays(tmp_path, size):
    path = tmp_path / "events"
    for text in (b"first", b"older"):
        with files.replacing(path) as file:
            file.write(text)
    with pytest.raises(OSError) as caught, files_of_at_most(100), files.replacing(path) as file:
        file.write(bytes(size))
    assert explain(caught.value) == f"File too large: {path}"
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], b"older")
    (tmp_path / "plain").touch()
    assert path.stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_any_other_write_to_a_full_disk_names_the_work_folder(tmp_path):
    with pytest.raises(OSError) as caught:
        Path("/dev/full").write_text("x")
    said = limits.describe_os_error(caught.value, tmp_path)
    assert said == f"No space left on device: {tmp_path}"


def test_the_compilers_output_is_named_and_removed(tmp_path):
    (tmp_path / "a.f90").write_text("subroutine a()\nend\n")
    tools = Toolchain(["gfortran"], tmp_path / "cache")
    wanted = rf"File size limit exceeded while compiling {tmp_path}/cache/a-\w+/object.o"
    with pytest.raises(BridgeError, match=wanted), files_of_at_most(100):
        tools.compile(tmp_path / "a.f90", [])
    assert not list(tmp_path.rglob("*.part"))


def test_a_report_gets_through_a_full_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "urandom", bytes)
    reports.reserve_room(tmp_path)
    (tmp_path / f".train.error.00000000.{os.getpid()}.part").symlink_to("/dev/full")
    reports.leave(tmp_path, "train", "No space left on device: somewhere")
    assert reports.first(tmp_path) == "No space left on device: somewhere"


def test_a_launch_that_cannot_even_start_names_the_file(tmp_path):
    work = tmp_path / "SubProcesses/madnis"
    work.parent.mkdir()
    with pytest.raises(MadnisError, match=f"File too large: {work}/\\w+$"), files_of_at_most(10):
        dispatch.Dispatcher(SimpleNamespace(cluster_mode=0), work).__enter__()
    assert not work.exists()


def test_a_writer_that_is_killed_leaves_only_a_draft_that_can_be_found(tmp_path):
    code = f"""import os, pathlib
from madnis_plugin.standalone.files import replacing
with replacing(pathlib.Path({str(tmp_path)!r}, "events")) as file:
    file.write(bytes(10**6))
    os.kill(os.getpid(), 9)"""
    assert subprocess.call([sys.executable, "-c", code]) == -signal.SIGKILL
    assert [path.suffix for path in tmp_path.iterdir()] == [".part"]
    leftovers.remove(tmp_path)
    assert not list(tmp_path.iterdir())


def test_the_next_launch_removes_what_a_killed_one_left_and_nothing_else(tmp_path):
    of_job = {"SubProcesses/P1_gg_ttx/madnis/.generator.npz.12.part"}
    ours = of_job | {
        ".gridpackab_d1234.7.part/madevent/gridpack.json",
        ".run_01_gridpack.tar.gz.7.part",
        "Events/run_01/.unweighted_events.lhe.gz.7.part",
        "Events/run_01/madnis/.report.html.0a1b2c3d.7.part",
        "Events/run_01/madnis/generators/.P1_gg_ttx.npz.7.part",
        "SubProcesses/P1_gg_ttx/madnis/.process.so.0a1b2c3d.7.part",
        "lib/madnis/cuts-0123/.object.o.0a1b2c3d.112.part",
    }
    users = {"Events/run_01/events.1.part", "notes.part", ".gridpack/x", "lib/madnis/a/object.o"}
    for name in ours | users:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    leftovers.remove(tmp_path, pid=12)
    assert {name for name in ours | users if not (tmp_path / name).exists()} == of_job
    with dispatch.Dispatcher(SimpleNamespace(cluster_mode=0), tmp_path / "SubProcesses/madnis"):
        assert {name for name in ours | users if (tmp_path / name).exists()} == users


def test_a_core_that_dies_is_no_fault_of_ours():
    def dying(numbers):
        yield os.kill(os.getpid(), signal.SIGKILL)

    with pytest.raises(MadnisError) as caught:
        list(cores.shared(dying, 2, cores=2))
    assert explain(caught.value) == "the process of one core ended on signal 9"


def test_a_lack_of_memory_is_not_taken_for_a_damaged_generator(tmp_path, monkeypatch):
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**15,)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(tmp_path / "boasting.npz", "w") as archive:
        archive.writestr("flows.npy", header.getvalue())
    with pytest.raises(storage.StorageError, match="damaged"):
        storage.load(tmp_path / "boasting.npz")
    monkeypatch.setattr(storage, "aligned_zeros", lambda *_: np.zeros(10**15))
    with pytest.raises(MemoryError) as caught:
        storage.load(GENERATOR)
    assert explain(caught.value).startswith("out of memory")


_THREAD_AT_THE_LIMIT = """
import mmap, resource, sys, threading
from madnis_plugin.standalone.threads import Pool

threading.stack_size(stack := 1 << 20)
with open("/proc/self/statm") as file:
    used = int(file.read().split()[0]) * mmap.PAGESIZE
resource.setrlimit(resource.RLIMIT_AS, (used + stack + 2 * mmap.PAGESIZE, resource.RLIM_INFINITY))
try:
    Pool(1).submit(int)
except MemoryError as error:
    sys.exit(str(error))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_thread_with_room_for_its_stack_alone_is_an_error_and_no_hang():
    command = [sys.executable, "-c", _THREAD_AT_THE_LIMIT]
    done = subprocess.run(command, capture_output=True, text=True, timeout=20)
    assert done.stderr == "there is no room for another thread\n"


@pytest.mark.parametrize("kilobytes", [40_000, 60_000, 80_000])
def test_the_command_names_a_memory_limit_that_stops_an_import(tmp_path, kilobytes):
    program = Path(sys.executable).with_name("mg5-madnis")
    command = ["sh", "-c", f'ulimit -v {kilobytes}; exec "$0" demo --events 100', program]
    environment = os.environ | {"MG5_DIR": str(tmp_path)}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert f"(ulimit -v {kilobytes})" in done.stderr
    assert "Traceback" not in done.stderr
    assert done.returncode == 2
