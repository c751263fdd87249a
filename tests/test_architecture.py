"""Which folder may import which, and which room of the core."""

import ast
import importlib.util
import re
import subprocess
import sys
from pathlib import Path

import pytest

from madnis_core import former

ROOT = Path(__file__).parents[1]
ALLOWED = {
    "madnis_core": {"numpy", "torch", "vegas", "cffi"},
    "fortran_bridge": {"numpy", "cffi"},
    "templates": {
        "lhe",
        "sampler",
        "cards",
        "checksums",
        "disk",
        "param_card",
        "encoding",
        "job",
        "internal",
    },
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


# Each may import only those before it, and each part of the core must be here.
ROOMS = (
    "integrand", "settings", "planning.tuning", "model", "events", "history", "storage",
    "planning", "learning", "api", "former",
)  # fmt: skip


def room(module):
    name = module.removeprefix("madnis_core.")
    return ROOMS.index(name if name in ROOMS else name.partition(".")[0])


def core_imports(path):
    """The full names of what a file takes from the core."""
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            source = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            if source.partition(".")[0] == "madnis_core":
                yield from (f"{source}.{alias.name}" for alias in node.names)


def test_the_rooms_of_the_core_import_one_way():
    files = set((ROOT / "madnis_core").rglob("*.py")) - {ROOT / "madnis_core/__init__.py"}
    assert len(files) > len(ROOMS)
    for path in files:
        own = room(".".join(path.relative_to(ROOT).with_suffix("").parts))
        assert [name for name in core_imports(path) if room(name) > own] == [], path


def test_templates_lie_in_their_rooms():
    found = {path.name for path in (ROOT / "templates").iterdir()} - {"__pycache__"}
    assert found == {"library", "madevent", "phase_space", "amplitudes", "builtin", "gridpack"}


def test_our_code_uses_no_former_module_or_class():
    gone = "|".join(map(re.escape, former.MODULES))
    classes = "|".join(name for name in former.NAMES if name[0].isupper())
    for folder in ("madnis_core", "PLUGIN", "benchmarks"):
        for path in (ROOT / folder).rglob("*.py"):
            if path.parent.name != "former":
                text = "\n".join([*core_imports(path), path.read_text()])
                assert not re.findall(rf"madnis_core\.(?:{gone})\b|\b(?:{classes})\b", text), path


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
