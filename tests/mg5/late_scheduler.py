"""Stands in for Slurm's `sbatch` on a disk that lags. It runs the job before it returns.

The files of `LATE_FOLDER` that the job wrote show `LATE_SECONDS` late, and the smallest first.
A job's list of tasks is as late for the job. With `LATE_SECONDS=never`, no job runs.
"""

import os
import subprocess
import sys
import time
from pathlib import Path


def contents():
    files = (p for p in Path(os.environ["LATE_FOLDER"]).rglob("*") if not p.is_symlink())
    return {p: p.read_bytes() for p in files if p.is_file() and p.name != "owner"}


def show_later(files, seconds):
    if os.fork():
        return
    for stream in range(3):
        os.close(stream)
    ordered = sorted(files, key=lambda path: len(files[path]))
    for half in (ordered[: len(ordered) // 2], ordered[len(ordered) // 2 :]):
        time.sleep(seconds / 2)
        for path in half:
            path.with_name(f".late{os.getpid()}").write_bytes(files[path])
            path.with_name(f".late{os.getpid()}").replace(path)
    os._exit(0)


def run(command, seconds):
    before = contents()
    for listing in Path.cwd().glob("tasks.json"):
        listing.write_text("{}")
        show_later({listing: before[listing]}, 1)
    subprocess.run(command, stdout=subprocess.DEVNULL, check=False)
    written = {path: data for path, data in contents().items() if before.get(path) != data}
    for path in written:
        path.write_bytes(before[path]) if path in before else path.unlink()
    show_later(written, seconds)


if __name__ == "__main__":
    with Path(os.environ["LATE_LOG"]).open("a") as log:
        print(sys.argv[-1], file=log)
    if os.environ["LATE_SECONDS"] != "never":
        run(sys.argv[sys.argv.index("-e") + 2 :], float(os.environ["LATE_SECONDS"]))
    print(f"Submitted batch job {os.getpid()}")
