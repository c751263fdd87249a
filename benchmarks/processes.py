"""The paper's processes, and their libraries."""

from __future__ import annotations

from pathlib import Path

from madnis_plugin.cli import install
from madnis_plugin.cli.mg5 import run_script

from fortran_bridge import build

PROCESSES = {
    "www": "u d~ > w+ w+ w-",
    "vbs": "u c > w+ w+ d s QED<=4 QCD<=2",
    "w2j": "g g > w+ d u~",
    "w3j": "g g > w+ d u~ g",
    "w4j": "g g > w+ d u~ g g",
    "ttg": "g g > t t~ g",
    "ttgg": "g g > t t~ g g",
    "ttggg": "g g > t t~ g g g",
    "gg": "g g > g g",
}


def mg5() -> Path:
    folder = install.default_mg5()
    if not install.is_mg5(folder):
        raise SystemExit(f"this needs MG5, and there is none at {folder}: run `make mg5`")
    return folder


def library_folder(name: str, output: Path) -> Path:
    """Write and build a process under `output`, unless that has been done."""
    root = output / "processes" / name
    if not (root / "SubProcesses/done").exists():
        lines = [f"generate {PROCESSES[name]}", f"output {name} -nojpeg -f"]
        run_script(mg5(), lines, root.parent, name, plugin=False)
    if not (root / "lib/libbias.a").exists():
        build.compile_source(root)
    return build.build(build.subprocess_directories(root))[0]
