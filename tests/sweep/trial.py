"""One case from end to end: stock's events, our launch, and the checks."""

import shutil
from dataclasses import dataclass, replace

from ..mg5.support import Process
from . import checks, stock

# A short launch, as the checks do not need a good generator.
QUICK = {"madnis_accuracy": 0.05, "madnis_overweight": 0.1}


@dataclass
class Outcome:
    """`stale` counts stock's events that differed only through its own fault: see `stock.mend`."""

    faults: list
    replayed: int = 0
    stale: int = 0


def prepare(mg5, case, folder, mended=False):
    """Writes the process and stock's events, unless an earlier call has left them."""
    if not (folder / "stock/stopped").exists():
        shutil.rmtree(folder, ignore_errors=True)
        process = mg5.output(case.lines, folder / "proc")
        stock.write_card(process.folder, case.card)
        if mended:
            stock.mend(process.folder)
        stock.write_events(process.folder, folder / "stock", case.card.get("nhel", 0))
    return Process(mg5, folder / "proc")


def libraries(folder):
    return [path.parent for path in sorted(folder.glob("proc/SubProcesses/P*/madnis/process.json"))]


def replay(folder, events, shift=0):
    found = [
        checks.replay_faults(library, events / "stock" / library.parent.name, shift)
        for library in libraries(folder)
    ]
    return Outcome([fault for faults, _ in found for fault in faults], sum(n for _, n in found))


def run(mg5, case, folder, switches=None):
    process = prepare(mg5, case, folder)
    shutil.rmtree(process.folder / "Events/sweep", ignore_errors=True)
    stock.write_card(process.folder, case.card | QUICK | {"madnis_from": "none"} | (switches or {}))
    done = mg5.run(["launch proc -n sweep --madnis", "done"], folder)
    (folder / "launch.log").write_text(done.log)
    written = (process.folder / "Events/sweep/unweighted_events.lhe.gz").exists()
    if not written and "no point has a non-zero weight" not in done.log:
        return Outcome([f"the launch failed:\n{done.log[-1500:]}"])
    outcome = replay(folder, folder)
    if stale := len(outcome.faults):
        prepare(mg5, case, folder / "mended", mended=True)
        outcome = replace(replay(folder, folder / "mended"), stale=stale)
    if outcome.replayed and not written:
        outcome.faults.append("stock has events, and we have none")
    for library in libraries(folder):
        outcome.faults += checks.history_faults(library) + checks.table_faults(library)
    return outcome
