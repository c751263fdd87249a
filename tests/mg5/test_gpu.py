"""The amplitude tables on a GPU. Without the mark `gpu`, its CUDA text runs as C++."""

import ctypes
import gzip
import json
import os
import re
import shutil
import site
import sys
import venv
from pathlib import Path

import numpy as np
import pytest
from madnis_plugin.host.installation import RECORD
from madnis_plugin.standalone import gpu

from fortran_bridge import MatrixElements, ProcessLibrary
from fortran_bridge.backend import BuildOptions
from fortran_bridge.errors import GpuError
from fortran_bridge.gpu.device import NVRTC_OPTIONS
from fortran_bridge.gpu.engine import cuda_text
from fortran_bridge.madevent import build
from fortran_bridge.madevent.directory import subprocess_directories
from fortran_bridge.madevent.makefiles import treat_cards

from ..conftest import needed_module
from .support import Mg5, Process, assert_same_cross_section, finish, start

pytestmark = pytest.mark.xdist_group("gpu")

# Two matrix elements with several coupling orders, so that a point may need a second evaluation.
MIXED = ("define q = u d", "generate u q > z u q QED<=3 QCD<=2")
# The first directory gains from a GPU, and the second does not.
LARGE_AND_SMALL = ("generate g g > t t~ g g", "add process u u~ > t t~")
ROWS = np.arange(700)


@pytest.fixture(scope="module")
def stand_in(tmp_path_factory):
    """A Python that is ours but for its `cupy`."""
    home = tmp_path_factory.mktemp("python")
    venv.create(home, symlinks=True)
    (packages,) = home.glob("lib/*/site-packages")
    shutil.copy(Path(__file__).with_name("cupy_stand_in.py"), packages / "cupy.py")
    lines = (f"import site; site.addsitedir({path!r})\n" for path in site.getsitepackages())
    (packages / "ours.pth").write_text("".join(lines))
    return str(home / "bin/python")


@pytest.fixture(scope="module", params=["stand-in", pytest.param("cuda", marks=pytest.mark.gpu)])
def python(request):
    return sys.executable if request.param == "cuda" else request.getfixturevalue("stand_in")


@pytest.fixture(scope="module")
def server(python):
    with gpu.started(python) as started:
        yield started


@pytest.fixture(scope="module")
def built(process, tmp_path_factory):
    """The folder of the first library of some MG5 commands."""
    folders = {}

    def get(lines, nhel=False):
        if (lines, nhel) not in folders:
            root = tmp_path_factory.mktemp("built") / "proc"
            treat_cards(shutil.copytree(process(*lines).folder, root, symlinks=True))
            first = subprocess_directories(root)[:1]
            (folders[lines, nhel],) = build.build(first, BuildOptions(nhel=nhel), quick=first)
        return folders[lines, nhel]

    return get


def evaluate(library, rows=ROWS, estimate=False):
    unit = np.random.default_rng(0).random((len(ROWS), library.dims))
    return library(unit[rows], rows * len(library.groups) // len(ROWS), rows, estimate=estimate)


def numbers_in(library, points):
    text = library.events(points.record[points.value != 0])[0]
    return np.float64(re.sub(rb"<.*", b"", text).split())


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("lines", "nhel"),
    [
        (MIXED, False),
        slow(MIXED, True),
        slow(LARGE_AND_SMALL, False),
        slow(("generate u u~ > u u~ QCD^2==2",), False),
        slow(("import model MSSM_SLHA2", "generate u u~ > go go, go > t1 t~"), False),
    ],
)
def test_a_gpu_gives_the_weights_and_events_of_the_cpu(built, server, lines, nhel):
    with ProcessLibrary(built(lines, nhel)) as library:
        cpu, cpu_estimates = evaluate(library), evaluate(library, estimate=True)
        library.use_gpu(server)
        exact, estimates = evaluate(library), evaluate(library, estimate=True)
        assert np.count_nonzero(cpu.value) > 100
        np.testing.assert_allclose(exact.value, cpu.value, rtol=1e-8)
        np.testing.assert_allclose(exact.prior, cpu.prior, rtol=1e-5)
        np.testing.assert_allclose(numbers_in(library, exact), numbers_in(library, cpu), rtol=1e-6)
        rows = np.flatnonzero(estimates.value)
        assert np.median(np.abs(estimates.value[rows] / cpu_estimates.value[rows] - 1)) < 1e-4
        refined = library.refine(estimates, rows)
        gap = np.median(np.abs(refined.value / estimates.value[rows] - 1))
        # An interference alone has no estimate.
        assert 1e-9 < gap < 0.03 if library.has_estimate else gap == 0


def test_a_point_has_the_same_bits_in_any_batch_and_after_a_fork(built, server):
    with ProcessLibrary(built(MIXED)) as library:
        library.use_gpu(server)
        whole = evaluate(library, estimate=True)
        children = []
        for rows in (ROWS[::-1], ROWS[::7], ROWS[5:8]):
            children.append(os.fork())
            if not children[-1]:
                try:
                    found = evaluate(library, rows, estimate=True)
                    os._exit(0 if np.array_equal(found.value, whole.value[rows]) else 1)
                finally:
                    os._exit(2)
        np.testing.assert_array_equal(evaluate(library, estimate=True).value, whole.value)
        assert [os.waitpid(child, 0)[1] for child in children] == [0, 0, 0]


def on_stand_in(folder, python):
    with gpu.started(python) as server, ProcessLibrary(folder) as library:
        library.use_gpu(server)
        return evaluate(library).value


def test_the_batch_follows_the_free_memory(built, stand_in, monkeypatch):
    ample = on_stand_in(built(MIXED), stand_in)
    monkeypatch.setenv("STAND_IN_FREE_BYTES", "1000")
    with pytest.raises(GpuError, match="too little memory") as refusal:
        on_stand_in(built(MIXED), stand_in)
    needed = 1e6 * float(re.search(r"need (\S+) MB", str(refusal.value))[1])
    monkeypatch.setenv("STAND_IN_FREE_BYTES", str(int(5 * needed)))
    np.testing.assert_array_equal(on_stand_in(built(MIXED), stand_in), ample)


@pytest.mark.parametrize(
    ("edit", "complaint"),
    [
        ("total += rows[i];=>total += 1.001 * rows[i];", "differs from the Fortran by 1.0E-03"),
        ("level++) {\n        __syncthreads();=>level++) {", "differs from the Fortran"),
        (
            "total += rows[i];=>total += (sizeof total == 4 ? 1.1 : 1) * rows[i];",
            "single precision",
        ),
    ],
)
def test_a_gpu_that_computes_wrongly_is_refused(built, stand_in, monkeypatch, edit, complaint):
    monkeypatch.setenv("STAND_IN_EDIT", edit)
    with pytest.raises(GpuError, match=f"The GPU fails its check: .*{complaint}"):
        on_stand_in(built(MIXED), stand_in)


def test_the_end_of_the_server_is_an_error_and_leaves_nothing(built, python):
    with ProcessLibrary(built(MIXED)) as library:
        with gpu.started(python) as server:
            library.use_gpu(server)
        assert not Path(server.socket).parent.exists()
        for _ in range(2):
            with pytest.raises(GpuError, match="The program that runs the GPU has ended"):
                evaluate(library)


def test_matrix_elements_on_a_gpu(built, python, monkeypatch):
    monkeypatch.setattr(sys, "executable", python)
    with ProcessLibrary(built(MIXED)) as library:
        points = evaluate(library)
    # More than two runs.
    momenta = np.resize(points.momenta[points.value != 0], (4200, 5, 4))
    root = built(MIXED).parents[2]
    results = []
    for squared in (MatrixElements(root), MatrixElements(root, device="cuda")):
        given = momenta, squared.flavours[0]
        helicities, terms = squared.by_helicity(momenta[:40], squared.flavours[0])
        best = helicities[terms.sum(axis=0).argmax()]
        alpha_s = np.linspace(0.1, 0.2, len(momenta))
        results.append((terms, squared(*given, alpha_s=alpha_s), squared(*given, helicities=best)))
    for cpu, ours in zip(*results, strict=True):
        assert cpu.any()
        np.testing.assert_allclose(ours, cpu, rtol=1e-8, atol=1e-12 * cpu.mean())


@pytest.mark.parametrize("real", ["float", "double"])
def test_nvrtc_compiles_the_text_for_each_architecture(built, real):
    (home,) = needed_module("nvidia.cuda_nvrtc").__path__
    ctypes.CDLL(str(next(Path(home).glob("lib/libnvrtc-builtins.so*"))))
    nvrtc = ctypes.CDLL(str(next(Path(home).glob("lib/libnvrtc.so*"))))
    text = cuda_text((built(MIXED).parents[2] / gpu.KERNELS).read_text(), real)
    for number in (70, 75, 80, 86, 89, 90):
        program, log = ctypes.c_void_p(), ctypes.create_string_buffer(1 << 20)
        nvrtc.nvrtcCreateProgram(ctypes.byref(program), text.encode(), b"engine.cu", 0, None, None)
        options = [option.encode() for option in (*NVRTC_OPTIONS, f"-arch=sm_{number}")]
        status = nvrtc.nvrtcCompileProgram(program, len(options), (ctypes.c_char_p * 9)(*options))
        nvrtc.nvrtcGetProgramLog(program, log)
        assert status == 0, log.value.decode()
        size = ctypes.c_size_t()
        nvrtc.nvrtcGetCUBINSize(program, ctypes.byref(size))
        assert size.value > 10_000


@pytest.fixture(scope="module")
def directory(mg5, process, python, tmp_path_factory):
    """A process directory whose launches have their jobs in `python`."""
    folder = tmp_path_factory.mktemp("launch")
    private = Mg5.copy(mg5.folder, folder / "mg5")
    (record,) = private.folder.glob(f"PLUGIN/*/host/{RECORD}")
    record.write_text(json.dumps(json.loads(record.read_text()) | {"python": python}))
    shutil.copytree(process(*LARGE_AND_SMALL).folder, folder / "proc", symlinks=True)
    return Process(private, folder / "proc")


def test_a_launch_and_its_reweighting_run_on_the_gpu(directory, tmp_path):
    card = {"nevents": 300, "madnis_accuracy": 0.03, "madnis_from": "none"}
    reweighting = tmp_path / "reweight_card.dat"
    reweighting.write_text("launch\nset wt 10\n")
    answers = ["reweight=ON", "done", str(reweighting)]
    cores = ["set run_mode 2", "set nb_core 2"]
    run = directory.launch("gpu", before=cores, answers=answers, madnis_device="CUDA", **card)
    assert "P1_gg_ttxgg run on the GPU" in run.log
    assert "P2_qq_ttx stay on the CPU, as their tables are too small to gain" in run.log
    assert "reweighting runs its larger tables on the" in run.log
    assert run.text.count(b"<wgt id=") == 300
    (directory.folder / "Cards/reweight_card.dat").unlink()
    assert_same_cross_section(run.summary, directory.launch("cpu", **card).summary)


@pytest.mark.slow
@pytest.mark.parametrize("python", ["stand-in"], indirect=True)
def test_a_failed_check_ends_the_launch(directory):
    wrong = {"STAND_IN_EDIT": "total += rows[i];=>total += 2 * rows[i];"}
    run = directory.launch("wrong", env=wrong, madnis_device="cuda", madnis_from="none")
    run.assert_refused("The GPU fails its check")


@pytest.mark.slow
def test_a_gridpack_that_a_gpu_has_made_runs_without_one(directory, tmp_path):
    run = directory.launch("pack", madnis_device="cuda", gridpack=True, madnis_batches=20)
    assert "P1_gg_ttxgg run on the GPU" in run.log
    shutil.unpack_archive(directory.folder / "pack_gridpack.tar.gz", tmp_path)
    done = finish(start(["./run.sh", "200", "7"], tmp_path))
    assert done.status == 0, done.log
    assert gzip.decompress((tmp_path / "events.lhe.gz").read_bytes()).count(b"<event>") == 200
