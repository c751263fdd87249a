"""Which folder may import which."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
ALLOWED = {
    "madnis_core": {"numpy", "torch", "vegas", "cffi"},
    "fortran_bridge": {"numpy", "cffi"},
    "templates": {"lhe", "sampler", "cards", "encoding", "job", "internal"},
    "PLUGIN/madnis_plugin/host": set(),
    "PLUGIN/madnis_plugin/report": set(),
    "PLUGIN/madnis_plugin/jobs": {
        "numpy",
        "isal",
        "madnis_core",
        "fortran_bridge",
        "..report",
        "..version",
        "..host",
    },
    "PLUGIN/madnis_plugin/cli": {
        "numpy",
        "madnis_core",
        "fortran_bridge",
        "..report",
        "..version",
        "..jobs",
        "..host",
    },
}


def imports(path, folder):
    depth = len(path.relative_to(folder).parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not 0 < node.level <= depth:
            yield ".." * bool(node.level) + (node.module or "").partition(".")[0]


@pytest.mark.parametrize("name", ALLOWED)
def test_imports(name):
    found = {
        module for path in (ROOT / name).rglob("*.py") for module in imports(path, ROOT / name)
    }
    assert found
    assert found - set(sys.stdlib_module_names) <= ALLOWED[name]


def test_jobs_never_import_torch():
    code = "import sys, madnis_plugin.jobs.pipeline; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("pattern", "version"),
    [
        ("PLUGIN/madnis_plugin/host/*.py", 7),
        ("templates/gridpack/*.py", 6),
        ("PLUGIN/*/jobs/lhe.py", 6),
        ("PLUGIN/*/host/encoding.py", 6),
        ("PLUGIN/*/host/weights.py", 6),
    ],
)
def test_code_for_other_pythons_keeps_to_their_syntax(pattern, version):
    trees = [
        ast.parse(path.read_text(), feature_version=(3, version)) for path in ROOT.glob(pattern)
    ]
    assert trees
    assert not any(
        isinstance(node, ast.Assert) for tree in trees for node in ast.walk(tree)
    )  # MG5 runs -O
