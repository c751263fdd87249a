import functools
import hashlib
import http.server
import shutil
import subprocess
import sys
import tarfile
import threading
from pathlib import Path

import pytest
from madnis_plugin.cli import download, install
from madnis_plugin.cli.main import main
from madnis_plugin.cli.mg5 import mg5_command
from madnis_plugin.host.madevent import layout
from madnis_plugin.standalone.version import VERSION

ROOT = Path(__file__).parents[1]


def skeleton(folder, version="3.5.7"):
    """The files by which an MG5 installation is recognised. Nothing here runs it."""
    for name in ("bin/mg5_aMC", "PLUGIN/__init__.py", "input/.mg5_configuration_default.txt"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("# as shipped\n")
    (folder / "VERSION").write_text(f"version = {version}\ndate = 2024-11-29\n")
    return folder


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_install_repeats_and_uninstall_restores(tmp_path):
    before = contents(skeleton(tmp_path))
    assert main(["install", str(tmp_path)]) == 0
    installed = contents(tmp_path)
    (tmp_path / "PLUGIN/madnis_plugin/host/hooks.py").write_text("outdated")
    assert main(["install", str(tmp_path)]) == 0
    assert contents(tmp_path) == installed
    assert installed.items() > before.items()
    assert main(["uninstall", str(tmp_path)]) == main(["uninstall", str(tmp_path)]) == 0
    assert contents(tmp_path) == before


def test_install_removes_a_file_that_would_make_a_launch_refuse_the_plugin(tmp_path):
    stray = install.install(skeleton(tmp_path)) / "host/of_another_release.py"
    stray.touch()
    assert not install.is_current(tmp_path)
    install.install(tmp_path)
    assert not stray.exists()


def test_the_citation_has_our_version():
    assert f"\nversion: {VERSION}\n" in (ROOT / "CITATION.cff").read_text()


def test_taking_the_plugin_from_another_environment_is_said(tmp_path, capsys, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "executable", "/elsewhere/bin/python")
        install.install(skeleton(tmp_path))
    assert not capsys.readouterr().out
    install.install(tmp_path)
    assert f"on /elsewhere/bin/python. From now on: {sys.executable}" in capsys.readouterr().out


def test_wrong_folders_are_refused_by_name(tmp_path, capsys):
    foreign = skeleton(tmp_path / "foreign") / "PLUGIN/madnis_plugin/mine.py"
    foreign.parent.mkdir()
    foreign.touch()
    strange = skeleton(tmp_path / "strange") / layout.INTERFACE
    strange.parent.mkdir(parents=True)
    strange.write_text("def do_survey(): pass")
    commands = {
        "not an MG5 installation": ["install", tmp_path],
        "lacks do_generate_events, ": ["install", tmp_path / "strange"],
        "not put there by mg5-madnis": ["install", tmp_path / "foreign"],
        "not the folder of a MadNIS run": ["report", tmp_path],
        "not a process directory": ["validate", tmp_path],
    }
    for cause, command in commands.items():
        assert main(list(map(str, command))) == 2
        assert cause in capsys.readouterr().err
    assert foreign.exists()


@pytest.mark.parametrize("way", ["PATH", "CONDA_PREFIX"])
def test_install_and_doctor_find_the_users_mg5(tmp_path, capsys, monkeypatch, way):
    mg5 = skeleton(tmp_path / "MG5_aMC", "3.8.1")
    (mg5 / "bin/mg5_aMC").chmod(0o755)
    (tmp_path / "bin").mkdir()
    if way == "PATH":
        (tmp_path / "bin/mg5_aMC").symlink_to(mg5 / "bin/mg5_aMC")
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.setenv("CONDA_PREFIX", str(tmp_path) * (way == "CONDA_PREFIX"))
    monkeypatch.setenv("MG5_DIR", "")
    assert main(["install"]) == 0
    assert (mg5 / "PLUGIN/madnis_plugin").exists()
    main(["doctor"])
    assert f"3.8.1 at {mg5}. MadNIS is untested" in capsys.readouterr().out


def test_doctor_names_the_cure(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert main(["doctor", str(skeleton(tmp_path))]) == 1
    said = capsys.readouterr().out
    for text in (
        "ok      MG5            3.5.7",
        "mg5-madnis install",
        "apt-get install gfortran",
        "ok      kernel",
    ):
        assert text in said


@pytest.fixture
def tarball(tmp_path):
    """Its address on a loopback server, and its checksum."""
    with tarfile.open(tmp_path / "mg5.tar.gz", "w:gz") as archive:
        archive.add(skeleton(tmp_path / "source"), "MG5_aMC_v3_5_7")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        checksum = hashlib.sha256((tmp_path / "mg5.tar.gz").read_bytes()).hexdigest()
        yield f"http://127.0.0.1:{server.server_port}/mg5.tar.gz", checksum
        server.shutdown()


def test_download_checks_unpacks_and_installs(tarball, tmp_path, capsys, monkeypatch):
    (url, checksum), target = tarball, tmp_path / "cache/mg5"
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for arguments, cause in (([url], "SHA-256"), ([url + "x", "--sha256", checksum], "404")):
        assert main(["download", str(target), "--url", *arguments]) == 2
        assert cause in capsys.readouterr().err
        assert not list(target.parent.iterdir())
    for _ in range(2):
        assert main(["download", str(target), "--url", url, "--sha256", checksum]) == 0
    assert (target / "PLUGIN/madnis_plugin/host/installation.json").exists()
    assert (target / "input/mg5_configuration.txt").read_text().count("auto_update = 0") == 1


def test_download_names_both_failures(tarball, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(download, "URL", tarball[0] + "x")
    assert main(["download", str(tmp_path / "cache/mg5")]) == 2
    said = capsys.readouterr()
    assert "404" in said.out
    assert "none of micromamba, mamba, conda" in said.err
    assert not list((tmp_path / "cache").iterdir())
    monkeypatch.setenv("MG5_DIR", str(tmp_path / "source"))
    assert main(["download", "--if-none"]) == 0
    assert not (tmp_path / "source/PLUGIN/madnis_plugin").exists()


def test_wheel_from_the_sdist_runs_the_demo_outside_the_checkout(tmp_path):
    ignored = shutil.ignore_patterns(".*", "out", "build", "*.so", "*.egg-info", "__pycache__")
    shutil.copytree(ROOT, tmp_path / "source", ignore=ignored)
    subprocess.run([sys.executable, "-m", "build", "-o", tmp_path, tmp_path / "source"], check=True)
    shutil.rmtree(tmp_path / "source")
    shutil.unpack_archive(
        next(tmp_path.glob(f"mg5_madnis-{VERSION}-*.whl")), tmp_path / "site", "zip"
    )
    # Without `site`, the editable installation is out of reach.
    paths = [str(tmp_path / "site"), *(path for path in sys.path if path.endswith("site-packages"))]
    code = f"import sys; sys.path[:0] = {paths}; from madnis_plugin.cli.main import main"
    code += "; sys.exit(main())"
    command = [sys.executable, "-S", "-c", code, "demo", "--events", "200"]
    environment = {
        "MG5_DIR": str(tmp_path / "none"),
        "PATH": str(Path(shutil.which("gfortran")).parent),
    }
    said = subprocess.run(
        command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
    ).stdout
    assert "There is no MG5" in said
    assert "Unweighting efficiency" in said
    assert (tmp_path / "madnis-demo/built_in/Events/madnis/unweighted_events.lhe.gz").exists()


def test_integration_example():
    said = subprocess.check_output([sys.executable, ROOT / "examples/integrate.py"], text=True)
    value, _, error = said.split()[:3]
    assert abs(float(value) - 2) < 4 * float(error) < 0.01


def test_mg5_runs_on_a_python_that_has_six(tmp_path, monkeypatch):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "bare"], check=True)
    monkeypatch.setenv("PATH", str(tmp_path / "bare/bin"))
    python, _ = mg5_command(tmp_path)
    assert python == sys.executable
    assert subprocess.call([python, "-c", "import six"]) == 0


def test_doctor_names_a_gfortran_that_is_too_old(tmp_path, capsys, monkeypatch):
    (tmp_path / "gfortran").write_text("#!/bin/sh\necho 'GNU Fortran (GCC) 8.5.0'\n")
    (tmp_path / "gfortran").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert main(["doctor", str(skeleton(tmp_path))]) == 1
    assert "PROBLEM gfortran       MadNIS needs gfortran 9 or later" in capsys.readouterr().out


@pytest.mark.parametrize("option", ["--events=-5", "--events=0", "--seed=-1", "--seed=0"])
def test_validate_refuses_numbers_out_of_range(tmp_path, capsys, option):
    (tmp_path / "SubProcesses").mkdir()
    (tmp_path / "SubProcesses/subproc.mg").touch()
    assert main(["validate", str(tmp_path), option]) == 2
    assert f"{option.partition('=')[0]} must be from" in capsys.readouterr().err
