"""python -m benchmarks.paper --size quick. It can be stopped and started again."""

from __future__ import annotations

import argparse
import multiprocessing
import os
from dataclasses import replace
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from ..processes import PROCESSES, library_folder
from . import figures, runs


def _wanted(process: str, size: runs.Size) -> list[tuple[str, int]]:
    if process == "gg":
        return [("+ stratified training", 1)]
    if process not in runs.LADDER_PROCESSES:
        return [(rung, 1) for rung in runs.COMPARED]
    return [(rung, seed) for seed in range(1, size.seeds + 1) for rung in runs.LADDER]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", choices=runs.SIZES, default="quick")
    parser.add_argument("--output", type=Path, default=Path("out/paper"))
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument(
        "--only", nargs="+", choices=PROCESSES, help="leave out the other processes"
    )
    parser.add_argument(
        "--rungs", nargs="+", choices=runs.LADDER, help="only these, as a table without figures"
    )
    parser.add_argument("--seeds", type=int, help="in place of the size's own number")
    args = parser.parse_args()
    size, output = runs.SIZES[args.size], args.output.resolve() / args.size
    size = replace(size, seeds=args.seeds or size.seeds)
    (output / "runs").mkdir(parents=True, exist_ok=True)
    for process in args.only or PROCESSES:
        chosen = [(rung, seed + 1) for seed in range(size.seeds) for rung in args.rungs or ()]
        wanted = chosen or _wanted(process, size)
        files = {run: runs.result_file(output, process, *run) for run in wanted}
        missing = {run: file for run, file in files.items() if not file.exists()}
        print(f"{process}: {len(missing)} of {len(files)} trainings to do", flush=True)
        if missing:
            folder = library_folder(process, output.parent)
            tasks = [(folder, file, process, *run, size) for run, file in missing.items()]
            with multiprocessing.get_context("fork").Pool(args.jobs, maxtasksperchild=1) as pool:
                pool.starmap(runs.run, tasks, chunksize=1)
    if args.rungs:
        print(figures.listing(output, size, args.only or list(PROCESSES), args.rungs))
    else:
        figures.write(output, size, args.only or list(PROCESSES))
        print(f"Tables and figures are in {output}")


if __name__ == "__main__":
    main()
