"""Which folder may import which, and which room of the core."""

import ast
import importlib.util
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# What each folder may import, besides the standard library and itself.
ALLOWED = {
    "madnis_core": {"numpy", "torch", "vegas", "cffi"},
    "fortran_bridge": {"numpy", "cffi", "madnis_core.planning.tuning"},
    "templates": {
        "lhe", "sampler", "cards", "checksums", "disk", "param_card", "encoding", "job", "internal",
        "cores",
    },
    "PLUGIN/madnis_plugin/host": set(),
    "PLUGIN/madnis_plugin/report": set(),
    "PLUGIN/madnis_plugin/jobs": {
        "numpy", "isal", "madnis_core",
        *(f"madnis_plugin.{name}" for name in ("report", "version", "host")),
        # No backend's own room: jobs do not know MadEvent.
        *(f"fortran_bridge.{name}" for name in (
            "BridgeError", "Points", "ProcessLibrary", "backend_for",
            "backend", "runtime", "collider", "files", "particles", "toolchain",
        )),
    },
    "PLUGIN/madnis_plugin/cli": {"numpy", "madnis_core", "fortran_bridge", "madnis_plugin"},
}  # fmt: skip
# Each room may import only itself and those of earlier entries. Every module must be in one.
ROOMS = {
    "madnis_core": (
        "renamed integrand", "settings", "planning.tuning", "model", "events", "history", "storage",
        "planning", "learning", "api",
    ),
    "fortran_bridge": (
        "errors files particles", "toolchain", "amplitudes collider", "runtime", "backend",
        "madevent amcatnlo builtin",
    ),
    "PLUGIN/madnis_plugin/jobs": (
        "errors memory watch switches", "request", "identity plugin", "work output", "plan",
        "__main__",
    ),
    "PLUGIN/madnis_plugin/host": (
        "arrival blocks encoding leftovers limits installation progress", "weights",
        "reports display wrapping run_card process_dir mend_record", "commands dispatch prompts",
        "madspin multi_run",
        "madevent amcatnlo", "hooks",
    ),
}  # fmt: skip


def dotted(path):
    return ".".join(part for part in path.with_suffix("").parts if part != "PLUGIN")


def modules(folder):
    """The file of each, by its full name. Those in `former` serve earlier releases alone."""
    paths = (path for path in (ROOT / folder).rglob("*.py") if "former" not in path.parts)
    return {dotted(path.relative_to(ROOT)): path for path in paths}


def imports(name, path):
    """The full names of all that a module takes from others."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            relative = "." * node.level + (node.module or "")
            source = importlib.util.resolve_name(relative, name.rpartition(".")[0])
            yield from (f"{source}.{alias.name}" for alias in node.names)


def lies_in(name, packages):
    return any(f"{name}.".startswith(f"{package}.") for package in packages)


@pytest.mark.parametrize("folder", ALLOWED)
def test_imports(folder):
    allowed = {*ALLOWED[folder], dotted(Path(folder)), *sys.stdlib_module_names}
    found = {(name, own) for name, path in modules(folder).items() for own in imports(name, path)}
    assert found
    assert {(name, own) for name, own in found if not lies_in(own, allowed)} == set()


@pytest.mark.parametrize("folder", ROOMS)
def test_rooms_import_one_way(folder):
    package = dotted(Path(folder))
    floors = {
        f"{package}.{room}": floor
        for floor, rooms in enumerate(ROOMS[folder])
        for room in rooms.split()
    }

    def room_of(name):
        return max((room for room in floors if lies_in(name, [room])), key=len)

    for name, path in modules(folder).items():
        if name != f"{package}.__init__":
            own = room_of(name)
            used = {room_of(other) for other in imports(name, path) if lies_in(other, [package])}
            assert [room for room in used - {own} if floors[room] >= floors[own]] == [], name


def test_templates_lie_in_their_rooms():
    found = {path.name for path in (ROOT / "templates").iterdir()} - {"__pycache__"}
    assert found == {
        "library",
        "madevent",
        "amcatnlo",
        "phase_space",
        "amplitudes",
        "builtin",
        "gridpack",
    }


def test_our_code_uses_no_former_module():
    old = [
        dotted(path.relative_to(ROOT)).replace(".former", "")
        for folder in ROOMS
        for path in (ROOT / folder / "former").glob("*.py")
    ]
    assert "fortran_bridge.sources" in old
    for folder in ("madnis_core", "fortran_bridge", "PLUGIN", "benchmarks", "examples"):
        for name, path in modules(folder).items():
            assert [own for own in imports(name, path) if lies_in(own, old)] == [], name


def test_importing_the_packages_loads_nothing_of_earlier_releases():
    code = """import sys, madnis_plugin.jobs.plan.pipeline, madnis_plugin.host.hooks
sys.exit(any("/former/" in (getattr(m, "__file__", "") or "") for m in sys.modules.values()))"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_jobs_never_import_torch():
    code = "import sys, madnis_plugin.jobs.plan.pipeline; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("pattern", "version"),
    [
        ("PLUGIN/madnis_plugin/host/**/*.py", 7),
        ("templates/gridpack/*.py", 6),
        ("PLUGIN/*/jobs/output/lhe.py", 6),
        ("PLUGIN/*/host/encoding.py", 6),
        ("PLUGIN/*/host/weights/*.py", 6),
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
