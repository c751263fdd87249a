"""Events of stock MadEvent's own executable, each with the channel group that wrote it."""

import random
import re
import subprocess

from fortran_bridge import build
from fortran_bridge.toolchain import run

# Points, and most and least iterations; accuracy; an adaptive grid; channel weights on.
INPUT = "250 2 2\n0.1\n2\n1\n{nhel}\n{group}\n"
MOST_DIRECTORIES, MOST_GROUPS = 2, 5
# A group with next to no phase space searches for minutes, and is left out.
MOST_SECONDS, MOST_TIMEOUTS = 4, 3


def write_card(folder, settings):
    card = folder / "Cards/run_card.dat"
    text = card.read_text()
    for name, value in ({"nevents": 200, "iseed": 5, "use_syst": False} | settings).items():
        text = re.sub(rf"(?im)^[^#!\n]*=\s*{name}\b.*\n", "", text) + f"{value} = {name}\n"
    card.write_text(text)


def mend(folder):
    """Two faults of stock set a wrong scale now and then. This removes them, and nothing else.

    It carries its flags of resonances from a channel to the others of its group. And from 3.6.0 to
    3.8.1 it clusters the momenta before they are in the order of the diagram.
    """
    source, call = folder / "SubProcesses/cluster.f", "      call checkbw("
    assert source.read_text().count(call) == 1
    source.write_text(source.read_text().replace(call, f"      isbw = .false.\n{call}"))
    for permutations in folder.glob("SubProcesses/P*/symperms.inc"):
        source = permutations.with_name("auto_dsig.f")
        source.write_text(source.read_text().replace("SCALE_COUPLING(PP,", "SCALE_COUPLING(P1,"))


def _run_group(program, group, nhel):
    """The events' text, and what went wrong."""
    here, error = program.parent / f"G{group}", program.parents[2] / "error"
    here.mkdir(exist_ok=True)
    done = subprocess.run(
        [f"../{program.name}"], cwd=here, input=INPUT.format(nhel=nhel, group=group), text=True,
        capture_output=True, check=False, timeout=MOST_SECONDS,
    )  # fmt: skip
    stopped = done.returncode or error.exists()
    error.unlink(missing_ok=True)
    events = (here / "events.lhe").read_text() if (here / "events.lhe").exists() else ""
    return events, f"{here.name}: {(done.stdout + done.stderr)[-300:]}\n" if stopped else ""


def write_events(folder, target, nhel):
    """Fills `target/P*/G*.lhe` for some of the groups, and `target/stopped` with stock's faults."""
    rng, faults = random.Random(0), ""
    build.compile_source(folder)
    run(["make", "GLOBAL_FLAG=-O", "all"], folder / "Source")
    directories = build.subprocess_directories(folder)
    for directory in rng.sample(directories, min(MOST_DIRECTORIES, len(directories))):
        program = "madevent_forhel" if (directory / "matrix1_orig.f").exists() else "madevent"
        run(["make", "GLOBAL_FLAG=-O0", "gensym", program], directory)
        groups, files = run(["./gensym"], directory).split(), target / directory.name
        files.mkdir(parents=True)
        if not all(re.fullmatch(r"[\d.]+", group) for group in groups):
            continue
        timeouts = 0
        for group in rng.sample(groups, len(groups)):
            try:
                events, fault = _run_group(directory / program, group, nhel)
            except subprocess.TimeoutExpired:
                events, fault, timeouts = "", "", timeouts + 1
            faults += fault
            if "<event" in events:
                (files / f"G{group}.lhe").write_text(events)
            if len(list(files.iterdir())) == MOST_GROUPS or timeouts == MOST_TIMEOUTS:
                break
    (target / "stopped").write_text(faults)
