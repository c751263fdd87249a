"""Events of stock MadEvent's own executable, each with the channel group that wrote it."""

import random
import re
import resource
import signal
import subprocess

from fortran_bridge.madevent.directory import subprocess_directories
from fortran_bridge.madevent.makefiles import treat_cards
from fortran_bridge.toolchain import run

# Points, and most and least iterations; accuracy; an adaptive grid; channel weights on.
INPUT = "250 2 2\n0.1\n2\n1\n{nhel}\n{group}\n"
MOST_DIRECTORIES, MOST_GROUPS = 2, 16
# A group with next to no phase space searches for minutes of CPU, and is left out.
MOST_SECONDS, MOST_TIMEOUTS = 3, 2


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


def _limit_cpu():
    resource.setrlimit(resource.RLIMIT_CPU, (MOST_SECONDS, MOST_SECONDS))


def _run_group(program, group, nhel, target):
    """Writes the events and their absolute cross section. Returns what went wrong."""
    here, error = program.parent / f"G{group}", program.parents[2] / "error"
    here.mkdir(exist_ok=True)
    done = subprocess.run(
        [f"../{program.name}"], cwd=here, input=INPUT.format(nhel=nhel, group=group), text=True,
        capture_output=True, check=False, preexec_fn=_limit_cpu,
    )  # fmt: skip
    if done.returncode == -signal.SIGKILL:
        raise TimeoutError
    stopped = done.returncode or error.exists()
    error.unlink(missing_ok=True)
    events = (here / "events.lhe").read_text() if (here / "events.lhe").exists() else ""
    if "<event" in events and (here / "results.dat").exists():
        (target / f"G{group}.lhe").write_text(events)
        (target / f"G{group}.pb").write_text((here / "results.dat").read_text().split()[0])
    return f"{here.name}: {(done.stdout + done.stderr)[-300:]}\n" if stopped else ""


def write_events(folder, target, nhel):
    """Fills `target/P*/` for some of the groups, and `target/stopped` with stock's faults."""
    rng, faults = random.Random(0), ""
    treat_cards(folder)
    run(["make", "GLOBAL_FLAG=-O", "all"], folder / "Source")
    directories = subprocess_directories(folder)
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
                faults += _run_group(directory / program, group, nhel, files)
            except TimeoutError:
                timeouts += 1
            if len(list(files.glob("*.lhe"))) == MOST_GROUPS or timeouts == MOST_TIMEOUTS:
                break
    (target / "stopped").write_text(faults)
