"""Our native code on aarch64: cross-compiled, and run by that CPU's Python under QEMU."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock, patch

import numpy as np
import pytest

from .support import COMPANIONS

pytestmark = pytest.mark.arm
ROOT = Path(__file__).parents[2]
SYSTEM = COMPANIONS / "aarch64/root"
QEMU = ["qemu-aarch64", "-L", str(SYSTEM), "-E", f"PYTHONPATH={SYSTEM.with_name('packages')}"]
PYTHON = [*QEMU, SYSTEM / "usr/bin/python3"]
# Builds a directory's library, and saves what it gives at fixed points.
EVALUATE = """
import platform, sys
from pathlib import Path
import numpy as np
from fortran_bridge.backend import BuildOptions
from fortran_bridge.madevent.directory import subprocess_directories
from fortran_bridge import ProcessLibrary
from fortran_bridge.madevent import build

root = Path(sys.argv[1])
(folder,) = build.build(subprocess_directories(root))
found = dict(machine=platform.machine())
for channels in ("diagrams", "collider"):
    with ProcessLibrary(folder, channels=channels) as library:
        points = library(np.random.default_rng(0).random((500, library.dims)), 0, np.arange(500))
        found[channels] = points.value
        found["text"] = library.events(points.record[points.value != 0])[0].decode()
        found["tables"] = library.has_estimate
np.savez(root / "found.npz", **found)
"""


def succeed(command, cwd, env=None):
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    """A copy of the project with its extensions built for aarch64, and that CPU's environment."""
    folder = tmp_path_factory.mktemp("arm")
    for name in ("madnis_core", "fortran_bridge", "templates", "PLUGIN/madnis_plugin"):
        left_out = shutil.ignore_patterns("*.so")
        shutil.copytree(ROOT / name, folder / Path(name).name, ignore=left_out)
    shutil.copy(ROOT / "tests/test_kernel.py", folder)
    for name, tool in {"cc": "gcc", "gfortran": "gfortran", "ar": "ar", "ranlib": "ranlib"}.items():
        (folder / name).write_text(f'#!/bin/sh\nexec aarch64-linux-gnu-{tool} "$@"\n')
        (folder / name).chmod(0o755)
    with patch.dict(sys.modules, setuptools=Mock()):
        setup = runpy.run_path(ROOT / "setup.py")
    flags = [*setup["FLAGS"], *(f"-I{name}" for name in setup["HEADERS"]), "-shared", "-fPIC"]
    for module, pattern in setup["SOURCES"].items():
        target = folder / f"madnis_core/model/native/{module.rpartition('.')[2]}.so"
        succeed([folder / "cc", *flags, *ROOT.glob(pattern), "-lm", "-o", target], ROOT)
    path = os.pathsep.join(map(str, (folder, Path(sys.executable).parent, os.environ["PATH"])))
    return folder, os.environ | {"PATH": path}


def test_the_kernel_passes_its_tests(port):
    report = succeed([*PYTHON, "-m", "pytest", "-rs", "test_kernel.py"], *port)
    assert " passed" in report
    assert set(re.findall(r"SKIPPED .*: (.*)", report)) == {
        "this CPU has no avx2",
        "this CPU has no avx512",
    }


def test_a_process_library_gives_what_it_gives_here(mg5, port, tmp_path):
    source = "import pathlib, fortran_bridge.madevent.makefiles as m\n"
    source += "m.treat_cards(pathlib.Path.cwd())"
    found = []
    for name, python, (cwd, env) in (
        ("here", [sys.executable], (ROOT, None)),
        ("arm", PYTHON, port),
    ):
        root = mg5.output(["generate u g > e+ e- u g"], tmp_path / name / "proc").folder
        succeed([sys.executable, "-c", source], root, env)
        succeed([*python, "-c", EVALUATE, root], cwd, env)
        found.append(np.load(root / "found.npz"))
    here, arm = found
    assert arm["machine"] == "aarch64"
    assert arm["tables"]
    for channels in ("diagrams", "collider"):
        assert np.count_nonzero(here[channels]) > 50
        np.testing.assert_allclose(arm[channels], here[channels], rtol=1e-6)
    ours, theirs = (re.findall(r"[-+]?\d[-+.\deE]*", str(side["text"])) for side in found)
    np.testing.assert_allclose(np.array(ours, float), np.array(theirs, float), 1e-6, 1e-6)
