"""Runs one process with VEGAS and with MadNIS, side by side."""

from __future__ import annotations

import shutil
import tempfile
from dataclasses import asdict
from pathlib import Path

from fortran_bridge.builtin import muon_pair
from fortran_bridge.event_file import EVENTS

from ..jobs.errors import explain
from ..jobs.plan import pipeline
from ..jobs.request import Request, write_json
from ..report import summary, verdict
from ..standalone.errors import MadnisError
from ..standalone.version import VERSION
from .install import install, is_mg5
from .mg5 import run_script

_PROCESS = "u d~ > w+ w+ w-"
_RUNS = {"vegas": {"preset": "vegas", "vegas_points": "5000"}, "madnis": {}}


def run_built_in(root: Path, name: str, events: int, seed: int, switches: dict[str, str]) -> Path:
    """Run the built-in process through the same jobs as any other, and return the run's folder."""
    beams: dict[str, float] = {
        f"{key}{k}": 0 for key in ("idbmup", "pdfgup", "pdfsup") for k in (1, 2)
    }
    beams |= {"ebmup1": muon_pair.BEAM_ENERGY, "ebmup2": muon_pair.BEAM_ENERGY}
    output = root / "Events" / name
    request = Request(
        version=VERSION,
        root=str(root),
        output=str(output),
        title=muon_pair.TITLE,
        events=events,
        seed=seed,
        beams=beams,
        switches=switches,
        built_in=True,
    )
    root.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".work", dir=root) as work:
        write_json(Path(work, "request.json"), asdict(request))
        Path(work, "banner.txt").write_text(
            f'<LesHouchesEvents version="3.0">\n<header>\n<!-- mg5-madnis {VERSION}: '
            f"{muon_pair.TITLE}, seed {seed} -->\n<MGGenerationInfo>\n"
            f"#  Number of Events        :       {events}\n#  Integrated weight (pb)  :       0\n"
            "</MGGenerationInfo>\n</header>\n"
        )
        try:
            pipeline.run_here(Path(work))
        except Exception as error:
            message = explain(error)
            if not message:
                raise
            raise MadnisError(message) from None
    return output


def _run_mg5(mg5: Path, folder: Path, events: int) -> Path:
    install(mg5)
    print(f"Running {_PROCESS} in the MG5 at {mg5}; its output is in {folder / 'demo.log'}")
    lines = [f"generate {_PROCESS}", "output www -nojpeg -f"]
    for name, switches in _RUNS.items():
        chosen = {"preset": "auto", "vegas_points": "auto"} | switches
        lines += [f"launch www --madnis -n {name}", f"set nevents {events}", "set use_syst False"]
        lines += [*(f"set madnis_{key} {value}" for key, value in chosen.items()), "done"]
    run_script(mg5, lines, folder, "demo")
    if not (folder / "www/Events/madnis" / EVENTS).exists():
        last = "\n".join((folder / "demo.log").read_text(errors="replace").splitlines()[-12:])
        raise MadnisError(f"MG5 wrote no events. The end of {folder / 'demo.log'} says:\n{last}")
    return folder / "www"


def demo(mg5: Path, folder: Path, events: int) -> None:
    if not 0 < events <= 10**6:
        raise MadnisError("--events must be from 1 to 1000000")
    if is_mg5(mg5):
        root = _run_mg5(mg5, folder, events)
    else:
        print(f"There is no MG5 at {mg5}, so this uses the built-in process {muon_pair.TITLE}.")
        root = folder / "built_in"
        shutil.rmtree(root, ignore_errors=True)
        for name, switches in _RUNS.items():
            run_built_in(root, name, events, 1, switches)
    runs = [summary.load(root / "Events" / name) for name in _RUNS]
    stages = ("vegas", "training", "generation")
    table = {
        "": ["VEGAS", "MadNIS"],
        "Cross section (pb)": [verdict.measurement(r["cross_section"], r["error"]) for r in runs],
        "σ/I": [f"{r['relative_std']:.2f}" for r in runs],
        "Unweighting efficiency": [f"{r['efficiency']:.1%}" for r in runs],
        "CPU, without compiling": [
            f"{sum(r['cpu_seconds'][s] for s in stages):.1f} s" for r in runs
        ],
    }
    print("", *(f"{name:24}{a:>24}{b:>24}" for name, (a, b) in table.items()), sep="\n")
    print(f"\n{events:,} events: {root / 'Events/madnis' / EVENTS}")
    print(f"Report: {root / 'Events/madnis/madnis/report.html'}")
