"""What each heuristic earns: the same launches with and without it, in counted work.

No clock is read, so the machine may be busy. Each launch leaves a file, and is skipped if that
exists.
"""

from __future__ import annotations

import argparse
import contextlib
import multiprocessing
import tempfile
from dataclasses import asdict, dataclass, field
from itertools import product
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from madnis_plugin.cli import install
from madnis_plugin.cli.mg5 import run_script
from madnis_plugin.jobs.identity import GENERATORS, collider_of
from madnis_plugin.jobs.plan import pipeline
from madnis_plugin.jobs.request import Request, read_json, write_json
from madnis_plugin.jobs.work.evaluation import Process
from madnis_plugin.report import summary
from madnis_plugin.standalone.version import VERSION

from fortran_bridge import ProcessLibrary
from fortran_bridge.madevent import build
from fortran_bridge.madevent.backend import MadEvent
from fortran_bridge.madevent.directory import subprocess_directories
from fortran_bridge.runtime.manifest import read_manifest
from madnis_core import storage
from madnis_core.learning import holes
from madnis_core.storage import Saved

from .plots import markdown
from .processes import CASES, mg5

_CASES = "www", "vbs", "ee4f", "helicities", "zq3j", "zjj"
_BEAMS = {f"{key}{k}": 0.0 for key in ("idbmup", "ebmup", "pdfgup", "pdfsup") for k in (1, 2)}


@dataclass(frozen=True)
class Without:
    """The numbers, by their full names, or the run card's switches that turn a heuristic off."""

    numbers: dict[str, object] = field(default_factory=dict)
    switches: dict[str, str] = field(default_factory=dict)


HEURISTICS = {
    "nothing": Without(),
    "outliers": Without({"madnis_core.events.summary.capped": lambda values, _: values}),
    "rising-power": Without({"madnis_core.learning.update.FIRST_POWER": 4.0}),
    "tail-loss": Without(switches={"loss": "madnis"}),
    "control-variate": Without(switches={"control_variate": "False"}),
    "learned-odds": Without(switches={"learn_choices": "False"}),
    "early-drops": Without(switches={"drop_cutoff": "0.001"}),
    "tight-bound": Without(switches={"cwnet_limit": "4"}),
    "guard": Without(switches={"guard": "0"}),
    "tempering": Without(switches={"tempering": "0"}),
}
# This acts only on a sample that shows its tails.
FOR_TAILS = {"filling": Without({"madnis_plugin.jobs.plan.listing.may_fill": lambda *_: False})}
# These act only where scouting chooses the groups, as in `vbsl` and `ee6f`. The other two are part
# of the first, as they come with a balanced prior.
FOR_SCOUTED = {
    "balance": Without({"madnis_core.learning.coverage.BALANCING_POWER": 0}),
    "fixed-prior": Without(switches={"learn_weights": "True"}),
    "weight-decay": Without(switches={"weight_decay": "0"}),
}
_KNOWN = HEURISTICS | FOR_TAILS | FOR_SCOUTED
_SEARCHED = 200_000


def _result_file(output: Path, case: str, heuristic: str, events: int, seed: int) -> Path:
    return output / case / f"{heuristic}-{events}-{seed}.json"


def _prepare(case: str, folder: Path) -> list[Path]:
    """Configure the directory with a real launch, and make the build that all others share."""
    if not (folder / "proc/Events/run_01/madnis").exists():
        script = CASES[case].script(100, madnis=True)
        run_script(mg5(), script, folder, "prepare")
    return build.build(subprocess_directories(folder / "proc"))


def _launch(folders: list[Path], without: Without, events: int, seed: int, target: Path) -> None:
    """Make one launch, in a process of its own."""
    root = target.with_name("proc")
    for name, value in without.numbers.items():
        patch(name, value).start()
    groups = sum(len(read_manifest(folder)["groups"]) for folder in folders)
    with (
        tempfile.TemporaryDirectory(dir=root) as scratch,
        target.with_suffix(".log").open("w") as log,
        contextlib.redirect_stdout(log),
        patch.multiple(
            MadEvent,
            prepare=lambda backend, *_: list(map(backend.stream_in, folders)),
            size=lambda *_: None,
        ),
    ):
        work, switches = Path(scratch), without.switches | {"from": "none"}
        request = Request(
            version=VERSION,
            root=str(root),
            output=str(work / "run"),
            title=target.stem,
            events=events,
            seed=seed,
            beams=_BEAMS,
            switches=switches,
            diagram_groups=groups,
        )
        write_json(work / "request.json", asdict(request))
        (work / "banner.txt").touch()
        pipeline.run_here(work)
        facts = summary.load(work / "run")
        saved = {file.stem: storage.load(file) for file in (work / "run" / GENERATORS).iterdir()}
    tasks = [task for listed in facts["task_seconds"] for task in listed.items()]
    seconds = sum(times[0] for name, times in tasks if name.startswith("generate"))
    seconds += sum(trained.history.work for trained in saved.values()) / 1e6
    noise = _noise(folders, saved, facts) if request.demand.shows_tails else 1.0
    write_json(target, {"seconds": seconds, "value": facts["cross_section"], "noise": noise})


def _noise(folders: list[Path], saved: dict[str, Saved], facts: dict[str, Any]) -> float:
    """Return a tail's variance over Poisson's, if the worst tails of all directories were one."""
    noise, rng, total = 1.0, np.random.default_rng(0), facts["absolute"]
    for folder in (folder for folder in folders if folder.parent.name in saved):
        trained = saved[folder.parent.name]
        maximum = total * facts["subprocesses"][folder.parent.name]["trials"] / facts["events"]
        with ProcessLibrary(folder, channels=collider_of(trained) or "diagrams") as library:
            process = Process(library, print, estimate=library.has_estimate)
            noise += holes.search(process, trained.generator, maximum, total, _SEARCHED, rng).noise
    return noise


def _run_case(output: Path, case: str, events: int, runs: list[tuple[str, int]]) -> None:
    folders = _prepare(case, output / case)
    for heuristic, seed in runs:
        target = _result_file(output, case, heuristic, events, seed)
        if not target.exists():
            arguments = folders, _KNOWN[heuristic], events, seed, target
            child = multiprocessing.get_context("fork").Process(target=_launch, args=arguments)
            child.start()
            child.join()
            if child.exitcode:
                raise SystemExit(f"a launch failed: see {target.with_suffix('.log')}")


def _row(output: Path, heuristic: str, cases: list[str], events: int, seeds: range) -> list[str]:
    def log_ratios(key: str) -> np.typing.NDArray[np.float64]:
        runs = product((heuristic, "nothing"), cases, seeds)
        files = (_result_file(output, case, name, events, seed) for name, case, seed in runs)
        values = [read_json(file)[key] for file in files]
        without, usual = np.log(values).reshape(2, len(cases), len(seeds))
        return np.asarray(without - usual)

    work, value = log_ratios("seconds"), 100 * log_ratios("value")
    mean, error = np.exp(work.mean()), work.std(ddof=1) / work.size**0.5
    worst = int(work.mean(axis=1).argmax())
    return [
        f"`{heuristic}`",
        f"{mean:.2f} ± {mean * error:.2f}",
        f"{np.exp(work[worst].mean()):.2f} (`{cases[worst]}`)",
        f"{value.mean():+.2f} ± {value.std(ddof=1) / value.size**0.5:.2f}",
        f"{np.exp(log_ratios('noise').mean()):.2f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(_CASES))
    parser.add_argument("--without", nargs="+", choices=_KNOWN, default=list(HEURISTICS)[1:])
    parser.add_argument("--events", type=int, default=10_000)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--output", type=Path, default=Path("out/bench"))
    args = parser.parse_args()
    output, seeds = args.output.resolve() / "heuristics", range(1, args.seeds + 1)
    install.install(mg5())
    runs = [(name, seed) for seed in seeds for name in ("nothing", *args.without)]
    for case in args.only:
        print(f"{case}: {len(runs)} launches", flush=True)
        _run_case(output, case, args.events, runs)
    header = "Without", "Work", "In the worst process", "Cross section, %", "Variance of tails"
    rows = [_row(output, name, args.only, args.events, seeds) for name in args.without]
    print(markdown(header, rows))


if __name__ == "__main__":
    main()
