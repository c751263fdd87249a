"""Run MG5 on a script, and count its CPU time."""

from __future__ import annotations

import importlib.util
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

from ..jobs.tasks import cpu_seconds


def mg5_command(mg5: Path) -> list[str]:
    """On our own interpreter if that can run MG5, and else on the one MG5 names."""
    python = [sys.executable] if importlib.util.find_spec("six") else []
    return [*python, str(mg5 / "bin/mg5_aMC")]


def run_script(
    mg5: Path, lines: Iterable[str], folder: Path, name: str, plugin: bool = True
) -> float:
    """Runs on one core in `folder`, with its output in `NAME.log`. Returns the CPU seconds."""
    folder.mkdir(parents=True, exist_ok=True)
    setup = ["set automatic_html_opening False --no_save", "set run_mode 0 --no_save"]
    (folder / f"{name}.mg5").write_text("\n".join([*setup, *lines]) + "\n")
    command = [*mg5_command(mg5), *["--mode=madnis_plugin"] * plugin, f"{name}.mg5"]
    start = cpu_seconds()
    with (folder / f"{name}.log").open("w") as log:
        subprocess.run(
            command, cwd=folder, stdin=subprocess.DEVNULL, stdout=log, stderr=log, check=False
        )
    return cpu_seconds() - start
