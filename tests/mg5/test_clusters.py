"""MG5's cluster options, on a shared disk that lags."""

import os
import shutil
import sys
from pathlib import Path

import pytest

from .densities import NUMBER, install_set
from .support import assert_same_physics

pytestmark = pytest.mark.xdist_group("clusters")
TOPS = "generate u u~ > t t~"


def on_cluster(directory, tmp_path, seconds, **options):
    """The arguments of a launch. `tmp_path/jobs` gets a line for each submission."""
    scheduler = Path(__file__).with_name("late_scheduler.py")
    for name, text in (("sbatch", f'exec {sys.executable} {scheduler} "$@"'), ("squeue", "")):
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    options = {"type": "slurm", "queue": None, "status_update": "(1,1)"} | options
    return {
        "before": [
            *(f"set cluster_{k} {v} --no_save" for k, v in options.items()),
            "set run_mode 1",
        ],
        "env": {
            "PATH": os.pathsep.join(map(str, (tmp_path, Path(sys.executable).parent, os.defpath))),
            "LATE_FOLDER": str(directory.folder / "SubProcesses"),
            "LATE_SECONDS": str(seconds),
            "LATE_LOG": str(tmp_path / "jobs"),
        },
    }


@pytest.mark.slow
def test_late_files_are_waited_for(process, tmp_path):
    directory = process(TOPS)
    cluster = on_cluster(directory, tmp_path, 3, temp_path=tmp_path / "node")
    run = directory.launch("late", madnis_from="none", **cluster)
    assert "waiting up to 300 s" in run.log
    assert "died" not in run.log
    assert (tmp_path / "node").is_dir()
    assert run.text == directory.launch("local", madnis_from="none").text


@pytest.mark.parametrize("retries", [0, 3])
def test_a_lost_job_is_submitted_as_often_as_the_options_say(process, tmp_path, retries):
    directory = process(TOPS)
    cluster = on_cluster(directory, tmp_path, "never", nb_retry=retries, retry_wait=1)
    directory.launch("lost", madnis_from="none", **cluster).assert_refused("cluster_retry_wait")
    assert len((tmp_path / "jobs").read_text().split()) == 1 + retries


@pytest.mark.slow
def test_densities_in_cluster_local_path_beside_stock(mg5, lhapdf, tmp_path, monkeypatch):
    """The set in that folder has a bent grid, so the result tells which one was read."""
    local, card = tmp_path / "local", {"pdlabel": "lhapdf", "lhaid": NUMBER, "nevents": 1000}
    local.mkdir()
    install_set(local, members=1, bend=0.1)
    before = [f"set lhapdf {lhapdf} --no_save"]
    directory = mg5.output([*before, TOPS], tmp_path / "usual/proc")
    usual = directory.launch("usual", before=before, **card).file
    # MG5 names the folder in LHAPATH, which LHAPDF reads only without this variable.
    sets, files = os.environ["LHAPDF_DATA_PATH"], []
    monkeypatch.delenv("LHAPDF_DATA_PATH")
    for name, flag in (("ours", "--madnis"), ("stock", "")):
        # MG5 wants the set in LHAPDF's own folder too, and may delete it there.
        own, config = shutil.copytree(sets, tmp_path / name / "sets"), tmp_path / name / "config"
        config.write_text(f'#!/bin/sh\n[ "$1" = --datadir ] && echo {own} || {lhapdf} "$@"\n')
        config.chmod(0o755)
        setup = [f"set lhapdf {config} --no_save", f"set cluster_local_path {local} --no_save"]
        directory = mg5.output([*setup, TOPS], tmp_path / name / "proc")
        cluster = on_cluster(directory, tmp_path, 0)
        cluster["before"] += setup
        files.append(directory.launch(name, flag=flag, **card, **cluster).file)
    assert_same_physics(*files)
    assert abs(files[0].cross_section / usual.cross_section - 1) > 0.05
