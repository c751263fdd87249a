"""`generate_events -o` in an NLO directory that MadNIS has set up, with or without the plugin.

Such a directory is a gridpack. MG5 asks its questions and runs the later steps as ever. In between,
the gridpack's program takes the place of `compile` and `run`.
"""

import contextlib
import functools
import json
import logging
import math
import re
import subprocess
import sys
import traceback
from pathlib import Path
from typing import Any, Callable, Dict

from .. import cards, cores, directories
from ..errors import MadnisError

logger = logging.getLogger("madgraph.stdout")
BORN_MODES = ("aMC@LO", "noshowerLO")
# What stock's own set-up leaves for `-o`.
STOCK_SET_UP = "SubProcesses/job_status.pkl"
# Tells `-r` that the points in this folder are no longer those of the last events.
AFTER_JOB = "SubProcesses/madnis_events/after_job"
_LATER_STEPS = {"MadSpin": "madspin_card.dat", "reweight": "reweight_card.dat"}


def is_job(command: Any, options: Dict[str, Any]) -> bool:
    """Tell whether a launch only generates, and from a set-up of ours.

    A card need not ask for MadNIS, as the flag `--madnis` leaves none that does.
    """
    root = Path(command.me_dir)
    if not options.get("only_generation") or options.get("reweightonly"):
        return False
    switch = cards.entries(cards.read(root / "Cards/run_card.dat")).get("madnis")
    is_implied = switch is None and not (root / STOCK_SET_UP).exists()
    is_wanted = getattr(command, "madnis_flag", False) or cards.is_true(switch or "")
    return (root / directories.MANIFEST).exists() and bool(is_wanted or is_implied)


def manifest(root: Path) -> Any:
    try:
        return json.loads((root / directories.MANIFEST).read_text("utf-8"))
    except ValueError:
        raise MadnisError(f"{root / directories.MANIFEST} is damaged") from None


def _call(command: Any, *arguments: object) -> None:
    """Run the directory's own program, and log what it says."""
    program = Path(command.me_dir, "bin", directories.RUN)
    done = subprocess.run(
        [sys.executable, "-EsS", *map(str, (program, *arguments))],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        preexec_fn=cores.end_with_parent,
        check=False,
    )
    said = done.stdout.decode("utf-8", "replace").strip()
    if done.returncode:
        raise MadnisError(re.split(r"(?m)^error: ", said, maxsplit=1)[-1] or "the job was killed")
    # The other lines are LHAPDF's, from each stream.
    for line in re.findall(r"(?m)^(?:warning:|note:|\d+ events) .*", said):
        (logger.warning if line.startswith("warning") else logger.info)("MadNIS: %s", line)


def _generate(command: Any, mode: str) -> str:
    """Make the events, and return their file as MG5's `run` does."""
    card = command.run_card
    run = Path(command.me_dir, "Events", command.run_name).resolve()
    run.mkdir()
    command.banner.write(str(run / f"{command.run_name}_{command.run_tag}_banner.txt"))
    command.setup_cluster_or_multicore()
    command.update_random_seed()
    command.update_status("Running MadNIS", level="parton")
    asked = card["nevents"], command.get_randinit_seed()
    parallel = int(command.nb_core) if int(command.cluster_mode) == 2 else 1
    order = "LO" if mode in BORN_MODES else "NLO"
    output = run / "events.lhe.gz"
    _call(command, *asked, "-p", parallel, "--order", order, "--output", output)
    processes = manifest(Path(command.me_dir))["processes"]
    cross = sum(value for _, value, _ in processes)
    error = math.sqrt(sum(spread**2 for _, _, spread in processes))
    with contextlib.suppress(FileNotFoundError):
        Path(command.me_dir, AFTER_JOB).touch()
    logger.info("Total cross section: %.3e +- %.1e pb", cross, error)
    logger.info("The %s file has been generated.", output)
    command.results.add_detail("cross", cross)
    command.results.add_detail("error", error)
    command.results.add_detail("nb_event", card["nevents"])
    command.update_status("Events generated", level="parton", update_results=True)
    return str(Path(command.me_dir, "Events", command.run_name, "events.lhe"))


def _around(owner: Any, name: str) -> Callable[[Callable[..., Any]], None]:
    """Replace a method by a function that takes the original as its first argument."""

    def install(function: Callable[..., Any]) -> None:
        original = getattr(owner, name)

        @functools.wraps(original)
        def wrapper(self: Any, *args: Any, **options: Any) -> Any:
            return function(functools.partial(original, self), self, *args, **options)

        setattr(owner, name, wrapper)

    return install


def attach(module: Any) -> None:
    """Join a copy of `amcatnlo_run_interface`, unless another copy of this file has."""
    command = module.aMCatNLOCmd
    if hasattr(command, "madnis_job"):
        return
    command.madnis_job = False

    @_around(command, "compile")
    def compile_code(original: Any, self: Any, mode: str, options: Dict[str, Any]) -> Any:
        self.madnis_job = is_job(self, options)
        if self.madnis_job and mode in ("LO", "NLO"):
            raise MadnisError("this directory was set up for events, not for a fixed-order run")
        return None if self.madnis_job else original(mode, options)

    @_around(command, "run")
    def run(original: Any, self: Any, mode: str, options: Dict[str, Any]) -> Any:
        return _generate(self, mode) if self.madnis_job else original(mode, options)

    @_around(command, "ask_run_configuration")
    def ask(original: Any, self: Any, mode: str, options: Dict[str, Any], *args: Any) -> Any:
        self.madnis_job = is_job(self, options)
        return original(mode, options, *args)

    @_around(module.AskRunNLO, "__init__")
    def start_menu(original: Any, self: Any, *args: Any, **options: Any) -> None:
        self.madnis_job = options["mother_interface"].madnis_job
        original(*args, **options)

    # Where MG5 is out of reach, the menu would put these cards aside without a word.
    @_around(module.AskRunNLO, "check_available_module")
    def find_modules(original: Any, self: Any, options: Any) -> None:
        original(options)
        for step, card in _LATER_STEPS.items():
            if self.madnis_job and Path(self.me_dir, "Cards", card).exists():
                self.available_module.add(step)

    home = Path(module.__file__).resolve().parents[2]
    if (home / directories.MANIFEST).exists():
        _stand_alone(module)


def _stand_alone(module: Any) -> None:
    """Fit a gridpack's own copy of the interface to a worker without plugin or compiler."""
    module.check_compiler = lambda *args, **options: None
    module.banner_mod.logger.addFilter(lambda record: "madnis" not in record.getMessage().lower())

    # MG5 would end with status 0, and without `python -O` ask for a bug report.
    @_around(module.aMCatNLOCmd, "do_launch")
    def launch(original: Any, self: Any, *args: Any, **options: Any) -> Any:
        try:
            return original(*args, **options)
        except (Exception, KeyboardInterrupt) as error:
            if not self.madnis_job:
                raise
            if not isinstance(error, (MadnisError, self.InvalidCmd, KeyboardInterrupt)):
                traceback.print_exc()
            self.do_quit("")
            sys.exit(130 if isinstance(error, KeyboardInterrupt) else f"error: {error}")
