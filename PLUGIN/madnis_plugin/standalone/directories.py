"""What a process directory and a gridpack's folder `madevent` have in common."""

from pathlib import Path
from typing import List

from . import files

# Where either has its copy of this package.
COPY = "bin/internal/madnis"
# What makes either a gridpack, and the program in `bin` that runs a job.
MANIFEST = "gridpack.json"
RUN = "madnis_run"
# MG5's list of the subprocess directories.
LISTING = "SubProcesses/subproc.mg"


def is_nlo(root: Path) -> bool:
    return (root / "bin/internal/amcatnlo_run_interface.py").exists()


def listed(root: Path) -> List[Path]:
    """List the subprocess directories in MG5's order."""
    return [root / "SubProcesses" / name for name in (root / LISTING).read_text().split()]


def package_files(package: Path) -> List[Path]:
    """List the files of a package that are needed to run it."""
    return sorted(path for path in package.rglob("*") if path.suffix in (".py", ".so", ".sh"))


def copy_package(root: Path) -> None:
    """Give a directory a copy of this package, in place of any older one."""
    package = Path(__file__).parent
    copies = {root / COPY / file.relative_to(package): file for file in package_files(package)}
    for copy, file in copies.items():
        copy.parent.mkdir(parents=True, exist_ok=True)
        files.update(copy, file.read_bytes())
    for outdated in set(package_files(root / COPY)).difference(copies):
        outdated.unlink()
