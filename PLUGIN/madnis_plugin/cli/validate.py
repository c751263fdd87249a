"""Runs stock MG5 and MadNIS on a user's own cards, in copies of the process directory."""

from __future__ import annotations

import shutil
import tempfile
import textwrap
from pathlib import Path

from fortran_bridge.amcatnlo.event_files import NLO_EVENTS
from fortran_bridge.event_file import EVENTS

from ..report.verdict import measurement
from ..standalone import cards
from ..standalone.directories import LISTING, is_nlo
from ..standalone.errors import MadnisError
from ..standalone.steps import mend_record
from . import install, tails
from .compare import LIMIT, EventFile, differences, resolution
from .mg5 import run_script

_PRODUCTS = shutil.ignore_patterns(
    "*.o", "*.a", "madnis", "RunWeb", "*gridpack.*", "results.pkl", "madnis_setup.json"
)
_AFTER_PARTONS = ("madspin", "reweight", "pythia", "pythia8", "delphes", "pgs", "rivet", "plot")


def _its_mg5(process: Path) -> Path:
    named = map(Path, cards.option(process / "Cards", "mg5_path"))
    return next(filter(install.is_mg5, named), install.default_mg5())


def _copy(process: Path, target: Path) -> None:
    """Copy a directory as if freshly written, with the cards that shape its parton-level events."""

    def ignored(folder: str, names: list[str]) -> set[str]:
        # MG5's programs there load our steps, also in a stock run.
        if Path(folder).is_relative_to(process / "bin"):
            return set()
        earlier_runs = Path(folder) in (process / "Events", process / "HTML")
        runs = {name for name in names if earlier_runs and Path(folder, name).is_dir()}
        # The loop libraries are links to MG5's own.
        links = {name for name in names if Path(folder, name).is_symlink()}
        return runs | (_PRODUCTS(folder, names) - links)

    shutil.copytree(process, target, symlinks=True, ignore=ignored)
    for name in _AFTER_PARTONS:
        (target / f"Cards/{name}_card.dat").unlink(missing_ok=True)
    for selection in target.glob("SubProcesses/P*/Hel"):
        shutil.rmtree(selection)


def _script(name: str, flag: str, events: int, seed: int, is_matched: bool) -> list[str]:
    """Write a launch that ends with the partons, and adds no weights."""
    settings = {"nevents": events, "iseed": seed, "madnis": False}
    if is_matched:
        flag += " --parton"
        settings |= {"req_acc": -1, "reweight_scale": False, "reweight_pdf": False}
    else:
        settings |= {"use_syst": False, "gridpack": False}
    sets = (f"set {key} {value}" for key, value in settings.items())
    return [f"launch {name} -n check {flag}", *sets, "done"]


def validate(process: Path, mg5: Path | None, events: int, seed: int) -> int:
    if not (process / LISTING).exists():
        raise MadnisError(f"{process} is not a process directory of MadEvent or aMC@NLO")
    if not 100 <= events <= 200_000:
        raise MadnisError("--events must be from 100 to 200000")
    if not 0 < seed <= cards.LARGEST_SEED:
        raise MadnisError(f"--seed must be from 1 to {cards.LARGEST_SEED}")
    mg5 = (mg5 or _its_mg5(process)).resolve()
    install.install(mg5)
    work = Path(tempfile.mkdtemp(prefix="madnis-validate-"))
    files = {}
    seconds = {}
    is_matched = is_nlo(process)
    for name, flag in (("madnis", "--madnis"), ("stock", "")):
        print(f"Running {name} in {work / name}", flush=True)
        _copy(process, work / name)
        seconds[name] = run_script(mg5, _script(name, flag, events, seed, is_matched), work, name)
        path = work / name / "Events/check" / (NLO_EVENTS if is_matched else EVENTS)
        if not path.exists():
            raise MadnisError(f"the {name} run wrote no events; see {work / name}.log")
        files[name] = EventFile.read(path)
        if not is_matched:
            _take_total_from_results(files[name], work / name)
    for name, file in files.items():
        value = measurement(file.cross_section, file.error)
        print(f"{name:8}{value}, {len(file.events):,} events, {seconds[name]:.0f} s of CPU")
    found = differences(files["madnis"], files["stock"])
    for name, sigmas in found.items():
        print(f"  {name:26}{sigmas:5.1f} σ{'  DIFFERS' * (sigmas > LIMIT)}")
    ends = list(tails.tails(files["madnis"], files["stock"]))
    if ends:
        print(*tails.table(ends), sep="\n")
    agree = max(*found.values(), *(tail.sigmas for tail in ends)) <= LIMIT
    print(f"Verdict: the two {'agree' if agree else 'DISAGREE'} (limit {LIMIT} σ).", end=" ")
    print(f"Stock took {seconds['stock'] / seconds['madnis']:.1f} times the CPU of MadNIS.")
    mended = mend_record.recorded(work / "madnis/Events/check")
    remarks = _remarks(files["madnis"], files["stock"], found, mended)
    for remark in (*remarks, *_remarks_on_tails(files["madnis"], ends)):
        print(textwrap.fill(remark, 100))
    if agree:
        shutil.rmtree(work)
    return int(not agree)


def _remarks(
    ours: EventFile, stock: EventFile, found: dict[str, float], mended: list[str]
) -> list[str]:
    """Say what the comparison could have seen, and what is known to set the two runs apart."""
    least = resolution(ours, stock)
    remarks = [
        f"The smallest difference that it could have seen: a cross section {least.below:.2%} below "
        f"stock's or {least.above:.2%} above, or about {least.tenth:.0%} in a bin with a tenth of "
        "the events. Four times the --events would about halve these."
    ]
    remarks += [f"Expect a difference, as MadNIS mends a fault of MG5. {text}" for text in mended]
    if found["cross section"] > LIMIT and abs(ours.cross_section) > abs(stock.cross_section):
        remarks.append(
            "Where its weights have long tails, stock can be low by a percent or more, far beyond "
            "its quoted error. If so, it tends to rise with --events."
        )
    return remarks


def _remarks_on_tails(ours: EventFile, ends: list[tails.Tail]) -> list[str]:
    if not ends:
        return ["No tail was compared, as that takes more --events."]
    repeats = 1 - sum(1 / count for count in ours.copies) / len(ours.events)
    remarks = [
        f"Of MadNIS's events, {repeats:.2%} repeat another, and all errors count such copies. "
        "Stock cuts off its largest weights instead, up to 1% of the cross section, so its own "
        "tails can be low."
    ]
    if any(tail.sigmas > LIMIT and abs(tail.ours.value) > abs(tail.stock.value) for tail in ends):
        remarks.append(
            "A tail lies above stock's here. To see which is right, run stock with a cut at that "
            "tail's threshold, where it cuts off little."
        )
    return remarks


def _take_total_from_results(file: EventFile, process: Path) -> None:
    """Replace the cross section of `<init>`, which MG5 3.5.7 can get wrong with many channels."""
    if len({abs(event.weight) for event in file.events}) == 1:
        row = (process / "SubProcesses/results.dat").read_text().split()
        file.init[1:] = [[float(row[9]), float(row[1])]]
