"""Where we join `amcatnlo_run_interface`. Without MadNIS each wrapper steps aside."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ...standalone.errors import MadnisError
from ...standalone.gridpack import amcatnlo as gridpack
from ...standalone.steps import showering
from .. import run_card
from ..wrapping import running, wraps
from . import collecting
from .launch import Launch


def attach(module: Any) -> None:
    """Join a copy of the module: MG5's own, or that of a process directory."""
    command = module.aMCatNLOCmd
    gridpack.attach(module)
    showering.attach(module)

    # A scan comes here again for each further point.
    def run_command(original: Any, self: Any, line: str, *args: Any, **options: Any) -> Any:
        launch = getattr(self, "madnis_launch", None) or Launch(self, module)
        with running(self, line, madnis_launch=launch) as bare_line:
            return original(bare_line, *args, **options)

    for name in ("do_launch", "do_calculate_xsect", "do_compile"):
        wraps(command, name)(run_command)

    # Every run starts here, once its cards are final.
    @wraps(command, "compile")
    def compile_code(original: Any, self: Any, mode: str, options: dict[str, Any]) -> Any:
        is_ours = run_card.settle(self)
        if options["reweightonly"]:
            is_ours = collecting.made_last_events(Path(self.me_dir))
            if is_ours and Path(self.me_dir, gridpack.AFTER_JOB).exists():
                raise MadnisError(
                    "-r cannot add weights to the events of a job with -o. Run the job again, "
                    "with the weights in its run card"
                )
        elif gridpack.is_job(self, options):
            # For other weights, the job compiles and sets the directory up again.
            is_ours = self.madnis_flag = not self.madnis_launch.has_weights_of_gridpack(mode)
        if not is_ours:
            return original(mode, options)
        self.madnis_job = False
        return self.madnis_launch.compile(original, mode, options)

    # With `-r`, MG5 only adds weights to the events that the last launch has left.
    @wraps(command, "run")
    def run(original: Any, self: Any, mode: str, options: dict[str, Any]) -> Any:
        is_launch = not (options["reweightonly"] or self.madnis_job)
        if not (is_launch and run_card.is_wanted(self, self.run_card)):
            return original(mode, options)
        return self.madnis_launch.run(mode, options)

    # This goes by who made the events.
    @wraps(command, "reweight_and_collect_events")
    def collect(original: Any, self: Any, options: dict[str, Any], *args: Any) -> Any:
        if options["reweightonly"] and collecting.made_last_events(Path(self.me_dir)):
            return self.madnis_launch.add_weights()
        return original(options, *args)
