"""Stock MadEvent as a precise reference.

A stock launch weights its iterations by their own errors, which biases it. One long iteration on
a grid that no longer adapts is a plain Monte Carlo sum, with an honest error.
"""

import math
import re
import shutil
import subprocess

from fortran_bridge.madevent.directory import subprocess_directories
from fortran_bridge.madevent.makefiles import treat_cards
from fortran_bridge.toolchain import run

from ..sweep.case import write_run_card

# Points, and most and least iterations; accuracy; the grid; channel weights on; all helicities.
INPUT = "{points} {iterations} {iterations}\n1e-9\n{grid}\n1\n0\n{group}\n"
ADAPTING, FROZEN = 2, 0


def _iterate(program, folder, **settings):
    subprocess.run(
        [f"../{program}"], cwd=folder, input=INPUT.format(**settings), text=True, check=True,
        stdout=subprocess.DEVNULL,
    )  # fmt: skip
    row = (folder / "results.dat").read_text().split()
    (folder / "results.dat").unlink()
    (folder / "events.lhe").unlink(missing_ok=True)
    return float(row[9]), float(row[1])


def frozen_grid(process, points, **settings):
    """The cross section and its error, from `points` inside the cuts in each channel group."""
    process.reset_cards()
    write_run_card(process.folder, settings)
    treat_cards(process.folder)
    run(["make", "GLOBAL_FLAG=-O", "all"], process.folder / "Source")
    results = []
    for directory in subprocess_directories(process.folder):
        program = "madevent_forhel" if (directory / "matrix1_orig.f").exists() else "madevent"
        run(["make", "GLOBAL_FLAG=-O", "gensym", program], directory)
        for group in run(["./gensym"], directory).split():
            folder = directory / f"G{group}"
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            _iterate(program, folder, points=2000, iterations=5, grid=ADAPTING, group=group)
            (folder / "ftn26").rename(folder / "ftn25")
            results.append(
                _iterate(program, folder, points=points, iterations=1, grid=FROZEN, group=group)
            )
    values, errors = zip(*results, strict=True)
    return sum(values), math.hypot(*errors)


def edit(file, pattern, replacement):
    """Changes the first match in a file of a process directory, also through a link."""
    text, found = re.subn(pattern, replacement, file.read_text(), count=1)
    assert found, (file, pattern)
    file.write_text(text)


def put_at_rest(process):
    """Makes stock's `me_frame` leave a single particle with no momentum at all."""
    edit(
        process.folder / "SubProcesses/genps.f",
        r" +call boostx\(p1\(0,i\), pboost, p2\(0,i\)\)\n",
        r"\g<0>         if (ids(i).eq.1 .and. sum(ids).eq.1) p2(1:3,i) = 0\n",
    )
