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
    "madnis_core": {
        "numpy", "torch", "vegas", "cffi",
        "madnis_plugin.standalone.files", "madnis_plugin.standalone.threads",
    },
    "fortran_bridge": {
        "numpy", "cffi", "isal", "cupy", "madnis_core.model.edges", "madnis_core.events.demand",
        "madnis_plugin.standalone",
    },
    "PLUGIN/madnis_plugin/standalone": {"internal"},
    "PLUGIN/madnis_plugin/exchange": {"madnis_plugin.standalone"},
    "PLUGIN/madnis_plugin/host": {"madnis_plugin.standalone", "madnis_plugin.exchange"},
    "PLUGIN/madnis_plugin/report": {"madnis_plugin.standalone.files"},
    "PLUGIN/madnis_plugin/jobs": {
        "numpy", "isal", "madnis_core",
        *(f"madnis_plugin.{name}" for name in ("report", "exchange", "standalone")),
        # No backend's own room: jobs do not know MadEvent.
        *(f"fortran_bridge.{name}" for name in (
            "BridgeError", "Points", "ProcessLibrary", "backend_for",
            "backend", "runtime", "collider", "files", "particles", "toolchain",
            "orders", "packing", "event_file",
        )),
    },
    "PLUGIN/madnis_plugin/cli": {"numpy", "madnis_core", "fortran_bridge", "madnis_plugin"},
}  # fmt: skip
# Each room may import only itself and those of earlier entries. Every module must be in one.
ROOMS = {
    "madnis_core": (
        "integrand margins", "settings", "model", "events", "history", "storage",
        "planning", "learning", "api",
    ),
    "fortran_bridge": (
        "errors files particles packing", "toolchain fortran_text",
        "amplitudes collider", "runtime gpu", "orders", "event_file", "backend",
        "madevent amcatnlo builtin",
    ),
    "PLUGIN/madnis_plugin/jobs": (
        "errors memory watch switches", "children request", "identity plugin spec", "state",
        "work output", "plan", "__main__",
    ),
    "PLUGIN/madnis_plugin/host": (
        "densities installation process_dir own_cuts scans", "wrapping run_card",
        "dispatch exit_status prompts", "launching multi_run",
        "madevent amcatnlo speedups", "attaching", "hooks",
    ),
    "PLUGIN/madnis_plugin/standalone": (
        "declarations errors files fortran threads version",
        "card_mends cards cores directories gpu lhe library", "gridpack steps written",
    ),
}  # fmt: skip


def dotted(path):
    return ".".join(part for part in path.with_suffix("").parts if part != "PLUGIN")


def modules(folder):
    """The file of each, by its full name."""
    paths = (ROOT / folder).rglob("*.py")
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
    }


def test_jobs_never_import_torch():
    code = "import sys, madnis_plugin.jobs.plan.pipeline; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_code_that_mg5_runs_under_dash_o_has_no_assert():
    folders = (f"PLUGIN/madnis_plugin/{name}" for name in ("host", "exchange", "standalone"))
    paths = [path for folder in folders for path in modules(folder).values()]
    nodes = [node for path in paths for node in ast.walk(ast.parse(path.read_text()))]
    assert nodes
    assert not any(isinstance(node, ast.Assert) for node in nodes)
