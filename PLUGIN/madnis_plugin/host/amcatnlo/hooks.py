"""Where we join `amcatnlo_run_interface`. Without MadNIS each wrapper steps aside."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from .. import run_card
from ..wrapping import running, wraps
from . import collecting, showering
from .launch import Launch


def attach(module: Any) -> None:
    """Join a copy of the module: MG5's own, or that of a process directory."""
    command = module.aMCatNLOCmd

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
        if not is_ours:
            return original(mode, options)
        return self.madnis_launch.compile(original, mode, options)

    # With `-r`, MG5 only adds weights to the events that the last launch has left.
    @wraps(command, "run")
    def run(original: Any, self: Any, mode: str, options: dict[str, Any]) -> Any:
        if options["reweightonly"] or not run_card.is_wanted(self, self.run_card):
            return original(mode, options)
        return self.madnis_launch.run(mode, options)

    # The next two go by who made the events, as they also serve later commands.
    @wraps(command, "reweight_and_collect_events")
    def collect(original: Any, self: Any, options: dict[str, Any], *args: Any) -> Any:
        if options["reweightonly"] and collecting.made_last_events(Path(self.me_dir)):
            return self.madnis_launch.add_weights()
        return original(options, *args)

    @wraps(command, "run_mcatnlo")
    def shower(original: Any, self: Any, events: str, *args: Any, **options: Any) -> Any:
        if not collecting.is_stamped(Path(events)):
            return original(events, *args, **options)
        with showering.mended_script(self):
            return original(events, *args, **options)
