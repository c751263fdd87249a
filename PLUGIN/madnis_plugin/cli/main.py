"""Parses the command line. Each command imports what it needs, so that --help is quick."""

from __future__ import annotations

import argparse
import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..exchange import limits
from ..report.summary import SummaryError
from ..standalone.errors import MadnisError
from ..standalone.version import VERSION
from . import install


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mg5-madnis", description="Neural importance sampling for MadGraph5_aMC@NLO."
    )
    parser.add_argument("--version", action="version", version=f"mg5-madnis {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, text: str, folder: str | None = None) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=text, description=text)
        if folder == "MG5_DIR":
            found = (
                "" if name == "download" else "the MG5 on the PATH or in the conda environment, "
            )
            text = f"default: $MG5_DIR, {found}or {install.CACHE}"
            command.add_argument("folder", metavar=folder, type=Path, nargs="?", help=text)
        elif folder:
            command.add_argument("folder", metavar=folder, type=Path)
        return command

    for command in (
        add("install", "put the plugin into an MG5 installation", "MG5_DIR"),
        add("uninstall", "remove the plugin from it", "MG5_DIR"),
    ):
        text = "in place of an MG5 that is read-only: a folder for the PYTHONPATH"
        command.add_argument("--outside", metavar="FOLDER", type=Path, help=text)
    add("doctor", "check the installation, and name the cure for each problem", "MG5_DIR")
    download = add("download", "download MG5 3.5.7 and install the plugin there", "MG5_DIR")
    download.add_argument("--url", help="another source of the tarball")
    download.add_argument("--sha256", help="the checksum of another tarball")
    download.add_argument("--if-none", action="store_true", help="do nothing if an MG5 is found")
    demo = add("demo", "compare VEGAS and MadNIS on one process, with or without MG5")
    demo.add_argument(
        "--output", type=Path, default=Path("madnis-demo"), help="the folder to write"
    )
    demo.add_argument("--events", type=int, default=10_000)
    add("report", "write a run's report.html again", "RUN_DIR")
    validate = add("validate", "compare MadNIS with stock MadEvent on your own cards", "PROC_DIR")
    validate.add_argument("--events", type=int, default=10_000)
    validate.add_argument("--seed", type=int, default=1)
    validate.add_argument("--mg5", type=Path, help="default: the MG5 that wrote PROC_DIR")
    return parser


def _run(args: argparse.Namespace) -> int:
    defaults = {"download": install.reference_mg5, "demo": install.default_mg5}
    folder = getattr(args, "folder", None) or defaults.get(args.command, install.users_mg5)()
    folder = folder.expanduser().resolve()
    outside = args.outside.expanduser().resolve() if getattr(args, "outside", None) else None
    if args.command == "install" and outside:
        print(
            f"Installed in {install.install_outside(outside)}. Put {outside} on the PYTHONPATH, "
            "start `mg5_aMC --mode=madnis_plugin`, and type `launch --madnis`."
        )
    elif args.command == "install":
        print(f"Installed in {install.install(folder)}. In MG5, type `launch --madnis`.")
    elif args.command == "uninstall":
        removed = install.uninstall_outside(outside) if outside else install.uninstall(folder)
        print("Removed the plugin." if removed else "The plugin was not installed.")
    elif args.command == "doctor":
        from .doctor import doctor

        return doctor(folder)
    elif args.command == "download":
        from .download import download

        if not (args.if_none and install.is_mg5(install.default_mg5())):
            download(folder, args.url, args.sha256)
    elif args.command == "demo":
        from .demo import demo

        demo(folder, args.output.resolve(), args.events)
    elif args.command == "report":
        from ..report import page

        print(page.write(folder.parent if (folder / "summary.json").exists() else folder))
    else:
        from .validate import validate

        return validate(folder, args.mg5, args.events, args.seed)
    return 0


@contextmanager
def _ending_in_order() -> Iterator[None]:
    """Turn SIGTERM into an exception, so that scratch folders and drafts are removed."""
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _require_room_for_numpy() -> None:
    """Import NumPy in a child first, as its BLAS ends the whole program if it gets no memory."""
    limit = limits.memory_limit()
    if limit is None:
        return
    # Each further thread would take its own buffers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if subprocess.call([sys.executable, "-c", "import numpy"], stderr=subprocess.DEVNULL):
        raise MadnisError(
            f"NumPy cannot be loaded under the memory limit of {limit}. "
            "Raise that limit, or remove it"
        )


def main(arguments: list[str] | None = None) -> int:
    try:
        with _ending_in_order():
            args = _parser().parse_args(arguments)
            if args.command not in ("uninstall", "report"):
                _require_room_for_numpy()
            return _run(args)
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except Exception as error:
        message = limits.explain(error)
        if not message and not isinstance(error, MadnisError | SummaryError):
            raise
        print(f"mg5-madnis: {message or error}", file=sys.stderr)
        return 2
