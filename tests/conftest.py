import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import importlib.util
import shutil
import tempfile

import pytest
from madnis_plugin.cli.demo import run_built_in

NO_MG5 = "needs MG5"


def pytest_configure(config):
    """The tests share a cache of objects that starts empty, and leave the user's alone."""
    if not hasattr(config, "workerinput"):
        folder = os.environ["MADNIS_CACHE"] = tempfile.mkdtemp(prefix="madnis-objects-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


def missing(reason):
    """Skip a test that lacks a companion, or fail it where all should have been installed.

    A plain `pytest.skip` is only for what cannot be installed, such as another kind of CPU.
    """
    (pytest.fail if os.environ.get("MADNIS_NO_SKIP") else pytest.skip)(reason)


def needed_module(name):
    """Import an optional package, without which the test is `missing` a companion."""
    if not importlib.util.find_spec(name):
        missing(f"needs the Python package {name}")
    return importlib.import_module(name)


@pytest.fixture(scope="session")
def built_in_run(tmp_path_factory):
    return run_built_in(
        tmp_path_factory.mktemp("built_in"), "run_01", 10_000, 1, {"batches": "1500"}
    )


def pytest_terminal_summary(terminalreporter):
    skipped = [
        r.nodeid for r in terminalreporter.stats.get("skipped", []) if NO_MG5 in str(r.longrepr)
    ]
    if skipped:
        terminalreporter.section(
            f"{len(skipped)} TESTS WERE SKIPPED FOR WANT OF MG5", "!", red=True
        )
        terminalreporter.line("\n".join(sorted(skipped)))
        terminalreporter.line("Run `make mg5`, or set MG5_DIR, to run them.", red=True, bold=True)
