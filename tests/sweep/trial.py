"""One case from end to end: stock's events, our launch, and the checks."""

import shutil
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

from ..mg5 import outputs
from ..mg5.support import Process, Run
from . import checks, holes, stock

# The smallest launch with the usual limit on the overweight.
QUICK = {"madnis_accuracy": 0.05}


@dataclass
class Outcome:
    """`stale` counts stock's events that differed only through its own fault: see `stock.mend`.

    `missed` is the share of the cross section that our trials miss, by `weighed` stock events.
    """

    faults: list
    replayed: int = 0
    stale: int = 0
    weighed: int = 0
    missed: float = 0.0
    mended: bool = False


def output_faults(mg5, case, folder):
    """Write the process with our speed-ups, on two cores, and without. Name what differs."""
    lines = ["set nb_core 2 --no_save", *case.lines, "output proc -nojpeg"]
    unlike, _ = outputs.both(mg5, lines, folder)
    return [f"`output` differs from stock's in {', '.join(unlike[:5])}"] if unlike else []


def prepare(mg5, case, folder, fresh, mended=False):
    """Copies the `fresh` process and makes stock's events, unless an earlier call left them."""
    if not (folder / "stock/stopped").exists():
        shutil.rmtree(folder, ignore_errors=True)
        process = shutil.copytree(fresh, folder / "proc", symlinks=True)
        case.edit_fortran(process)
        case.write_cards(process)
        if mended:
            stock.mend(process)
        stock.write_events(process, folder / "stock", case.card.get("nhel", 0))
    return Process(mg5, folder / "proc")


def libraries(folder):
    return [path.parent for path in sorted(folder.glob("proc/SubProcesses/P*/madnis/process.json"))]


def replay(folder, events, shift=0):
    found = [
        checks.replay_faults(library, events / "stock" / library.parent.name, shift)
        for library in libraries(folder)
    ]
    return Outcome([fault for faults, _ in found for fault in faults], sum(n for _, n in found))


def _launch(process, case, name, switches):
    case.write_cards(process.folder, QUICK | (switches or {}), scanning=True)
    folder = process.folder.parent
    done = process.mg5.run([f"launch proc -n {name} --madnis", "done"], folder)
    (folder / f"{name}.log").write_text(done.log)
    points = sorted(path for path in process.folder.glob(f"Events/{name}*") if path.is_dir())
    return Run(points[-1] if points else process.folder / "Events" / name, done.status, done.log)


def _forget_launches(process):
    for name in ("before", "sweep"):
        for path in process.folder.glob(f"Events/{name}*"):
            shutil.rmtree(path)
    for path in process.folder.glob("SubProcesses/P*/madnis/generator.npz"):
        path.unlink()


def run(mg5, case, folder, switches=None):
    with tempfile.TemporaryDirectory() as scratch:
        faults = output_faults(mg5, case, Path(scratch))
        outcome = _check_launch(mg5, case, folder, Path(scratch, "ours/proc"), switches)
    return replace(outcome, faults=faults + outcome.faults)


def _check_launch(mg5, case, folder, fresh, switches):
    process = prepare(mg5, case, folder, fresh)
    _forget_launches(process)
    if case.before:
        _launch(process, case.before, "before", switches)
    launch = _launch(process, case, "sweep", switches)
    written = (launch.folder / "unweighted_events.lhe.gz").exists()
    if not written and "no point has a non-zero weight" not in launch.log:
        return Outcome([f"the launch failed:\n{launch.log[-1500:]}"])
    outcome = replay(folder, folder)
    if stale := len(outcome.faults):
        prepare(mg5, case, folder / "mended", fresh, mended=True)
        outcome = replace(replay(folder, folder / "mended"), stale=stale)
    if outcome.replayed and not written:
        outcome.faults.append("stock has events, and we have none")
    for library in libraries(folder):
        outcome.faults += checks.history_faults(library)
    if written:
        summary = launch.summary
        outcome.mended = any(part["mended"] for part in summary["audit"].values())
        outcome.weighed, outcome.missed = holes.missed_share(libraries(folder), folder, summary)
        if outcome.missed > holes.LIMIT:
            outcome.faults.append(f"by stock's events, the generator misses {outcome.missed:.1%}")
    # This builds the libraries again, and so comes last.
    for library in libraries(folder):
        outcome.faults += checks.table_faults(library, bool(case.card.get("nhel")))
    return outcome
