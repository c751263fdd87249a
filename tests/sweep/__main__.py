"""`make sweep`: python -m tests.sweep [--seeds FIRST END] [--set KEY=VALUE] [--output FOLDER]"""

import argparse
import os
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from madnis_plugin.cli import install

from ..mg5.support import Mg5
from . import cases, trial


def describe(mg5, output, switches, seed):
    case = cases.generate(seed)
    try:
        outcome = trial.run(mg5, case, output / str(seed), switches)
    except Exception as error:
        outcome = trial.Outcome([f"{type(error).__name__}: {error}"])
    state = f"{len(outcome.faults)} FAULTS" if outcome.faults else "clean"
    state += f" once stock is mended ({outcome.stale} differed)" * bool(outcome.stale)
    state += ", after the audit had it trained anew" * outcome.mended
    seen = f"{outcome.replayed} events replayed, {outcome.weighed} weighed"
    lines = f"{seed}: {state}, {seen}, {outcome.missed:.2%} missed: {case}", *outcome.faults[:3]
    print("\n    ".join(lines), flush=True)
    return outcome


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", nargs=2, type=int, default=(0, 100))
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--cores", type=int, default=os.cpu_count())
    parser.add_argument("--output", type=Path, default="out/sweep", help="keeps stock's events")
    args = parser.parse_args()
    output = args.output.resolve()
    home = output / f"mg5-{os.getpid()}"
    mg5 = Mg5.copy(install.default_mg5(), home)
    run = partial(describe, mg5, output, dict(text.split("=", 1) for text in args.set))
    try:
        with ProcessPoolExecutor(args.cores) as pool:
            outcomes = list(pool.map(run, range(*args.seeds)))
    finally:
        shutil.rmtree(home)
    clean, events = sum(not o.faults for o in outcomes), sum(o.replayed for o in outcomes)
    seen = f"{events:,} events replayed, {sum(o.weighed for o in outcomes):,} weighed"
    print(f"{clean} of {len(outcomes)} cases are clean; {seen}")
    return int(clean < len(outcomes))


if __name__ == "__main__":
    sys.exit(main())
