"""Runs MG5 on a script, and counts its CPU time."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

from ..jobs.request import cpu_seconds


def mg5_command(mg5: Path) -> list[str]:
    """Return the command that starts MG5: on `python3` if that can run it, and else on ours."""
    python = shutil.which("python3")
    usable = python and not subprocess.call([python, "-c", "import six"], stderr=subprocess.DEVNULL)
    return [python if python and usable else sys.executable, str(mg5 / "bin/mg5_aMC")]


def run_script(
    mg5: Path, lines: Iterable[str], folder: Path, name: str, plugin: bool = True
) -> float:
    """Run on one core in `folder`, with the output in `NAME.log`, and return the CPU seconds.

    Without `plugin`, MG5's `generate` and `output` are its own too.
    """
    folder.mkdir(parents=True, exist_ok=True)
    setup = [
        "set automatic_html_opening False --no_save",
        "set run_mode 0 --no_save",
        "set nb_core 1 --no_save",
    ]
    (folder / f"{name}.mg5").write_text("\n".join([*setup, *lines]) + "\n")
    mode = ["--mode=madnis_plugin"] if plugin else []
    command = [*mg5_command(mg5), *mode, f"{name}.mg5"]
    variables = os.environ | ({} if plugin else {"MADNIS_OUTPUT": "mg5"})
    start = cpu_seconds()
    with (folder / f"{name}.log").open("w") as log:
        subprocess.run(
            command,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            check=False,
            env=variables,
        )
    return cpu_seconds() - start
