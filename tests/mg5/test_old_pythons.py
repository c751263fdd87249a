"""A gridpack's job on a real Python 3.6, and MG5 with the plugin on a real 3.7."""

import gzip
import shutil

import pytest

from ..conftest import missing
from .support import COMPANIONS, Run, finish, start

pytestmark = pytest.mark.xdist_group("old pythons")


def python(version):
    path = COMPANIONS / f"python-{version}/bin/python"
    if not path.exists():
        missing(f"needs Python {version}: run `make old-pythons`")
    return path


@pytest.fixture(scope="module")
def archive(process):
    """A gridpack with parton densities and systematics, from an MG5 on Python 3.7."""
    directory = process("generate u u~ > t t~", "# for old Pythons")
    script = directory.folder / "script"
    script.write_text("\n".join(directory.script("pack", gridpack=True, use_syst=True)) + "\n")
    command = [python("3.7"), directory.mg5.folder / "bin/mg5_aMC", script]
    done = finish(start(command, directory.folder.parent))
    assert Run(directory.folder / "Events/pack", done.status, done.log).summary["cross_section"]
    assert done.status == 0, done.log
    return directory.folder / "pack_gridpack.tar.gz"


def test_a_job_on_python_36_gives_the_events_of_ours(archive, tmp_path):
    texts = []
    for name, variables in (("old", {"PYTHON": str(python("3.6"))}), ("new", {})):
        shutil.unpack_archive(archive, tmp_path / name)
        done = finish(start(["./run.sh", "500", "7", "-p", "2"], tmp_path / name, variables))
        assert done.status == 0, done.log
        assert "Traceback" not in done.log
        texts.append(gzip.decompress((tmp_path / name / "events.lhe.gz").read_bytes()))
    assert texts[0].count(b"<event>") == 500
    assert texts[0].partition(b"</init>")[2] == texts[1].partition(b"</init>")[2]


IMPORT_ALL = """
import importlib, pathlib, sys
sys.path[0] = "bin/internal"
for file in pathlib.Path("bin/internal/madnis").rglob("[!_]*.py"):
    name = ".".join(file.relative_to("bin/internal").with_suffix("").parts)
    print(importlib.import_module(name).__name__)
"""


def test_all_our_modules_in_a_gridpack_load_on_python_36(archive, tmp_path):
    """A job without LHAPDF or a reweighting card never reaches some of them."""
    shutil.unpack_archive(archive, tmp_path)
    done = finish(start([python("3.6"), "-c", IMPORT_ALL], tmp_path / "madevent"))
    assert done.status == 0, done.log
    steps = "systematics", "reweighting", "madspin.step"
    expected = {"madnis.gridpack.add_weights", *(f"madnis.steps.{step}" for step in steps)}
    assert expected < set(done.log.split())
