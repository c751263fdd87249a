"""Whole jobs as users run them: from `generate` to decayed events with scale and PDF weights.

Each is all of one `mg5_aMC` on one core, without the cache of objects. A ratio is given only if
the two decayed files agree and have the same weights. LHAPDF must have the set of the default run
card at leading order, NNPDF23_lo_as_0130_qed.
"""

from __future__ import annotations

import argparse
import re
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from madnis_plugin.cli import compare, install
from madnis_plugin.cli.mg5 import run_script

from .plots import markdown
from .processes import CASES, Case, mg5, turn_off_cache

SIZES = {"quick": 10_000, "full": 100_000}
_LEADING_ORDER_WEIGHTS = {"use_syst": True}
_NLO_WEIGHTS = {"reweight_scale": True, "reweight_pdf": True, "pdlabel": "lhapdf", "lhaid": 247000}
_SEMILEPTONIC = ("t > w+ b, w+ > l+ vl", "t~ > w- b~, w- > j j")


@dataclass(frozen=True)
class Job:
    case: Case
    decays: tuple[str, ...]

    def script(self, events: int, madnis: bool) -> list[str]:
        """Return the commands. The decays take the place of those in MadSpin's default card."""
        weights = _NLO_WEIGHTS if self.case.is_nlo else _LEADING_ORDER_WEIGHTS
        *lines, done = self.case.script(events, madnis, **weights)
        answers = next(k for k, line in enumerate(lines) if line.startswith("launch")) + 1
        # `-p` would skip the question that takes the switches.
        launch = lines[answers - 1].replace(" -p", "")
        switches = ["shower=OFF", "madspin=ON"]
        decays = (f"decay {line}" for line in self.decays)
        return [*lines[: answers - 1], launch, *switches, *lines[answers:], *decays, done]


JOBS = {
    "tops": Job(
        Case(("p p > t t~ @0", "p p > t t~ j @1"), {"ickkw": 1, "xqcut": 20}), _SEMILEPTONIC
    ),
    "bosons": Job(Case(("p p > w+ z",)), ("w+ > all all", "z > l+ l-")),
    "nlo_tops": Job(CASES["nlo_tt"], _SEMILEPTONIC),
}


class Result(NamedTuple):
    seconds: float
    file: compare.EventFile

    @property
    def weight_ids(self) -> list[str]:
        return re.findall(r"<wgt id=.([^'\"]*)", self.file.events[0].tags)


def run(job: Job, events: int, folder: Path, lhapdf: str, madnis: bool) -> Result:
    shutil.rmtree(folder, ignore_errors=True)
    script = job.script(events, madnis)
    seconds = run_script(mg5(), [f"set lhapdf {lhapdf} --no_save", *script], folder, "run", madnis)
    decayed = next(folder.glob("proc/Events/run_01_decayed_1/*events.lhe.gz"), None)
    if not decayed:
        raise SystemExit(f"no decayed events were made: see {folder / 'run.log'}")
    return Result(seconds, compare.EventFile.read(decayed))


def row(name: str, events: int, output: Path, lhapdf: str) -> tuple[str, ...]:
    job = JOBS[name]
    ours = run(job, events, output / f"{name}-madnis", lhapdf, madnis=True)
    stock = run(job, events, output / f"{name}-stock", lhapdf, madnis=False)
    differences = compare.differences(ours.file, stock.file)
    faults = [what for what, sigmas in differences.items() if sigmas >= compare.LIMIT]
    if not ours.weight_ids or ours.weight_ids != stock.weight_ids:
        faults.append("the weights' ids")
    ratio = f"**{stock.seconds / ours.seconds:.1f}**"
    return (
        f"`{job.case.title}`",
        "; ".join(f"`{decay}`" for decay in job.decays),
        f"{events:,}",
        str(len(ours.weight_ids)),
        f"{ours.seconds:,.0f}",
        f"{stock.seconds:,.0f}",
        f"DISAGREES in {', '.join(faults)}" if faults else ratio,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", choices=SIZES, default="quick")
    parser.add_argument("--only", nargs="+", choices=JOBS, default=list(JOBS))
    parser.add_argument("--lhapdf", default="lhapdf-config")
    parser.add_argument("--output", type=Path, default=Path("out/bench"))
    args = parser.parse_args()
    install.install(mg5())
    turn_off_cache()
    output = args.output.resolve() / "jobs"
    rows = [row(name, SIZES[args.size], output, args.lhapdf) for name in args.only]
    print(markdown(("Process", "Decays", "Events", "Weights", "Ours, s", "MG5, s", "Ratio"), rows))


if __name__ == "__main__":
    main()
