"""The CPU time of making a gridpack and of one job from it: ours against stock's.

Each side leaves its times and its events, and is skipped if they are there. With `--lhapdf`, the
job is one of top pairs at NLO as CMS runs it, with its systematics step. LHAPDF must then have the
set NNPDF23_lo_as_0130_qed.
"""

from __future__ import annotations

import argparse
import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

from madnis_plugin.cli import compare, install
from madnis_plugin.cli.mg5 import run_script
from madnis_plugin.jobs.request import cpu_seconds, read_json, write_json
from madnis_plugin.report import summary

from .plots import markdown
from .processes import CASES, mg5, turn_off_cache

SIZES = {"quick": "w2j", "full": "dy3j"}
SIDES = ("madnis", "stock")
_JOB, _LONG_JOB = 5000, 100_000
_SET = 247000
_VARIATIONS = (
    f"--start_id=1001 --pdf={_SET} --mur=1,2,0.5 --muf=1,2,0.5 --together=muf,mur --dyn=-1"
)
# The `req_acc` of the pilot run. Most of CMS's cards have the second.
_ACCURACIES = {"quick": 0.003, "full": 0.001}


def _seconds(command: list[str], folder: Path, answers: str = "") -> float:
    # Stock's scripts take the first Python on the PATH, and it needs `six`.
    path = os.pathsep.join((str(Path(sys.executable).parent), os.environ["PATH"]))
    variables = os.environ | {"PATH": path}
    start = cpu_seconds()
    with (folder / "job.log").open("a") as log:
        subprocess.run(
            command, cwd=folder, env=variables, input=answers, text=True, stdout=log, stderr=log,
            check=True,
        )  # fmt: skip
    return cpu_seconds() - start


def _job(pack: Path, events: int) -> float:
    return _seconds(["./run.sh", str(events), "42"], pack)


def _measure_nlo(ours: bool, folder: Path, lhapdf: str, accuracy: float) -> dict[str, float]:
    shutil.rmtree(folder, ignore_errors=True)
    card = {"req_acc": accuracy, "pdlabel": "lhapdf", "lhaid": _SET, "store_rwgt_info": True}
    script = CASES["nlo_tt"].script(1000, ours, **card)
    if ours:
        script.insert(-1, "set madnis True")
    script.insert(0, f"set lhapdf {lhapdf} --no_save")
    making = run_script(mg5(), script, folder, "make", ours)
    pack = (folder / "proc").rename(folder / "pack")
    with (pack / "Cards/amcatnlo_configuration.txt").open("a") as options:
        print(f"lhapdf_py3 = {lhapdf}\nrun_mode = 2\nnb_core = 1", file=options)
    answers = f"shower=OFF\ndone\nset nevents {_JOB}\nset iseed 42\nset nevt_job {_JOB}\ndone\n"
    events = _seconds(["bin/generate_events", "-ox", "-n", "job"], pack, answers)
    shutil.copy(pack / "Events/job/events.lhe.gz", pack)
    events += _seconds(["gzip", "-d", "Events/job/events.lhe.gz"], pack)
    weights = _seconds(["bin/aMCatNLO"], pack, f"systematics job {_VARIATIONS}\n")
    return {"making": making, "job": events + weights, "systematics": weights}


def _measure(name: str, ours: bool, folder: Path) -> dict[str, float]:
    shutil.rmtree(folder, ignore_errors=True)
    script = CASES[name].script(10_000, ours, gridpack=True)
    seconds = {"making": run_script(mg5(), script, folder, "make", ours)}
    shutil.unpack_archive(folder / "proc/run_01_gridpack.tar.gz", folder / "pack")
    if ours:
        seconds["long job"] = _job(folder / "pack", _LONG_JOB)
        card = ("gridpack False", f"nevents {_LONG_JOB}", "madnis_from run_01")
        again = ["launch proc --madnis", *(f"set {entry}" for entry in card), "done"]
        run_script(mg5(), again, folder, "launch")
        stages = summary.load(folder / "proc/Events/run_02")["cpu_seconds"]
        seconds["launch"] = stages["generation"] + stages["writing"]
    return seconds | {"job": _job(folder / "pack", _JOB)}


def _report(folders: list[Path]) -> str:
    ours, stock = (read_json(folder / "result.json") for folder in folders)
    files = [compare.EventFile.read(folder / "pack/events.lhe.gz") for folder in folders]
    worst = max(compare.differences(*files).items(), key=lambda found: found[1])
    titles = {
        "making": "Making the gridpack",
        "job": f"A job of {_JOB:,} events",
        "systematics": "Of which its systematics step",
    }
    rows = [
        (title, f"{ours[key]:.1f}", f"{stock[key]:,.0f}", f"{stock[key] / ours[key]:.1f}")
        for key, title in titles.items()
        if key in stock
    ]
    text = (
        f"{markdown(('', 'Ours, s', 'Stock, s', 'Ratio'), rows)}\n\n"
        f"The jobs wrote {len(files[0].events):,} and {len(files[1].events):,} events. They differ "
        f"most in {worst[0]}, by {worst[1]:.1f} σ (limit {compare.LIMIT})."
    )
    if "long job" in ours:
        rate = ours["launch"] / ours["long job"]
        text += (
            f"\nA job of {_LONG_JOB:,} takes {ours['long job']:.1f} s, and a launch's generation "
            f"and writing {ours['launch']:.1f} s: {rate:.0%} of the rate."
        )
    return text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", choices=SIZES, default="quick")
    parser.add_argument("--side", choices=SIDES, help="leave out the other side")
    parser.add_argument("--lhapdf", help="an lhapdf-config, to run the NLO job")
    parser.add_argument("--output", type=Path, default=Path("out/bench"))
    args = parser.parse_args()
    turn_off_cache()
    name = f"nlo_tt_{args.size}" if args.lhapdf else SIZES[args.size]
    measure = partial(_measure, name)
    if args.lhapdf:
        measure = partial(_measure_nlo, lhapdf=args.lhapdf, accuracy=_ACCURACIES[args.size])
    folders = [args.output.resolve() / f"gridpack_{name}_{side}" for side in SIDES]
    install.install(mg5())
    for side, folder in zip(SIDES, folders, strict=True):
        if args.side in (None, side) and not (folder / "result.json").exists():
            print(f"Gridpack of {name}: {side}", flush=True)
            write_json(folder / "result.json", measure(side == "madnis", folder))
    if not args.side:
        print(_report(folders))


if __name__ == "__main__":
    main()
