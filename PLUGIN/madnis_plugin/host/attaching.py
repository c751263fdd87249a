"""Where we join MG5. Its classes are wrapped in memory; without MadNIS each wrapper steps aside."""

from __future__ import annotations

import html
import importlib
import os
import sys
from pathlib import Path
from typing import Any, Callable
from urllib.parse import quote

from ..standalone.directories import is_nlo
from ..standalone.errors import MadnisError
from ..standalone.steps import matrices, reweighting, systematics
from ..standalone.steps.commands import logger, module_of_mg5
from ..standalone.steps.madspin import step as madspin
from . import exit_status, multi_run, process_dir, prompts, run_card, scans
from .amcatnlo import hooks as amcatnlo
from .decays import step as decays
from .installation import jobs_python
from .madevent import layout, widths
from .madevent.launch import Launch
from .run_card import is_wanted
from .speedups import commands as speedups
from .wrapping import FLAG, requested, running, take_flag, wraps

# The packages that hold MG5's own interfaces, and a process directory's copies of them.
_PACKAGES = ("madgraph.interface.", "internal.", "")


def attach_to_loaded_modules() -> Any:
    """Join whichever MG5 imported the plugin. Return the interface for `--mode`, if any."""
    for package in _PACKAGES:
        if hasattr(sys.modules.get(f"{package}madevent_interface"), "MadEventCmd"):
            attach_to_madevent(sys.modules[f"{package}madevent_interface"])
        if hasattr(sys.modules.get(f"{package}amcatnlo_run_interface"), "aMCatNLOCmd"):
            attach_to_amcatnlo(sys.modules[f"{package}amcatnlo_run_interface"])
    master = getattr(sys.modules.get("madgraph.interface.master_interface"), "MasterCmd", None)
    if master:
        _attach_to_prompt(master)
    return master


def _attach_to_prompt(master: Any) -> None:
    exit_status.watch(sys.modules["madgraph.interface.extended_cmd"].Cmd)
    speedups.attach(master)

    @wraps(master, "do_launch")
    def launch(original: Any, self: Any, line: str, *args: Any, **options: Any) -> Any:
        line, flagged = take_flag(line)
        if not flagged:
            return original(line, *args, **options)
        requested.append(_directory(self, line))
        try:
            return original(line, *args, **options)
        finally:
            requested.pop()

    @wraps(master, "help_launch")
    def help_launch(original: Any, self: Any) -> None:
        original()
        logger.info("   %s: integrate and generate with MadNIS instead of MadEvent", FLAG)

    # Called inside `output`, so this also serves the very command that imports the plugin.
    @wraps(master, "finalize")
    def finalize(original: Any, self: Any, *args: Any, **options: Any) -> None:
        original(*args, **options)
        if self._export_format in ("madevent", "NLO"):
            process_dir.equip(Path(self._export_dir))


def _directory(prompt: Any, line: str) -> str:
    """Resolve the directory as `launch` will, refusing other kinds of output before any work."""
    interface = sys.modules["madgraph.interface.madgraph_interface"]
    if _launches_nlo(prompt, line, interface):
        nlo = sys.modules["madgraph.interface.amcatnlo_interface"]
        options, args = nlo._launch_parser.parse_args(prompt.split_arg(line))
        nlo.CheckFKS.check_launch(prompt, args, vars(options))
        return os.path.realpath(str(args[0]))
    complaint = layout.unknown(Path(str(interface.madevent_interface.__file__)))
    if complaint:
        raise MadnisError(complaint)
    options, args = interface._launch_parser.parse_args(prompt.split_arg(line))
    error = interface.MadGraphCmd.check_launch(prompt, args, options)
    if error:
        raise error
    if args[0] == "aMC@NLO":
        raise MadnisError("at NLO, name the directory first: `launch DIRECTORY --madnis`")
    if args[0] != "madevent":
        raise MadnisError(f"'{args[0]}' output is not supported; write it with `output NAME`")
    return os.path.realpath(str(args[1]))


def _launches_nlo(prompt: Any, line: str, interface: Any) -> bool:
    """Decide as MG5 does: by the directory that starts the line, or else by the last process."""
    for first in prompt.split_arg(line)[:1]:
        for path in (Path(first), Path(interface.MG5DIR, first)):
            if path.is_dir():
                return is_nlo(path)
    return bool(prompt.current_interface == "aMC@NLO")


def _attach_to_run(module: Any, command: Any, menu: Any, card: Any) -> None:
    """Join what both orders have: the prompts, the flag, and the steps on finished events."""
    exit_status.watch(module.common_run.cmd.Cmd)
    prompts.attach(module, menu, card)
    reweighting.attach(module.common_run)
    madspin.attach(module.common_run)
    for iterator in scans.iterator_classes(module.common_run):
        wraps(iterator, "iterate")(scans.iterate)

    @wraps(command, "__init__")
    def start(original: Any, self: Any, *args: Any, **options: Any) -> None:
        original(*args, **options)
        self.madnis_flag = os.path.realpath(self.me_dir) in requested
        self.madnis_python = jobs_python
        self.madnis_decays = decays.launch
        # Stored results keep the classes of whichever copy of the pages wrote them first.
        for name in {"madgraph.madevent.gen_crossxhtml", module.gen_crossxhtml.__name__}:
            if name in sys.modules:
                _link_reports(sys.modules[name])

    # A process directory's own copy of the step is equipped already.
    @wraps(command, "do_systematics")
    def add_weights(original: Any, self: Any, line: str) -> Any:
        if not module.common_run.MADEVENT:
            systematics.attach(importlib.import_module("madgraph.various.systematics"))
        return original(line)


def attach_to_amcatnlo(module: Any) -> None:
    """Join a copy of `amcatnlo_run_interface`: MG5's own, or that of a process directory."""
    _attach_to_run(module, module.aMCatNLOCmd, module.AskRunNLO, module.banner_mod.RunCardNLO)
    amcatnlo.attach(module)


def attach_to_madevent(module: Any) -> None:
    """Join a copy of `madevent_interface`: MG5's own, or that of a process directory."""
    # If we stay out, the directory's makefile stops a card that asks for MadNIS.
    if layout.unknown(Path(module.__file__)):
        return
    command = module.MadEventCmd
    _attach_to_run(module, command, module.AskRun, module.banner_mod.RunCardLO)

    # MG5 offers reweighting only with f2py, which ours does not need.
    @wraps(module.AskRun, "check_available_module")
    def find_modules(original: Any, self: Any, options: Any) -> None:
        original(options)
        if self.madnis_at_first and "MadSpin" in self.available_module:
            self.available_module.add("reweight")

    def run_command(original: Any, self: Any, line: str) -> Any:
        try:
            with running(self, line, madnis_whole_run=True) as bare_line:
                return original(bare_line)
        finally:
            self.madnis_launch = None

    for name in ("do_generate_events", "do_calculate_decay_widths"):
        wraps(command, name)(run_command)

    @wraps(command, "do_multi_run")
    def run_several(original: Any, self: Any, line: str) -> Any:
        with multi_run.merging(self):
            return run_command(original, self, line)

    # Every run starts here, once its cards are final. A scan comes here for each of its points.
    @wraps(command, "do_survey")
    def survey(original: Any, self: Any, line: str) -> Any:
        if not getattr(self, "madnis_whole_run", False):
            if is_wanted(self, run_card.on_disk(module, self)):
                raise MadnisError("`survey` on its own is not supported; use generate_events")
            return original(line)
        if not run_card.settle(self):
            return original(line)
        self.madnis_launch = getattr(self, "madnis_launch", None) or Launch(self, module)
        with matrices.building(Path(self.me_dir)):
            return self.madnis_launch.generate(line)

    def replace_step(name: str, step: Callable[..., Any]) -> None:
        @wraps(command, name)
        def call(original: Any, self: Any, *args: Any, **options: Any) -> Any:
            launch = getattr(self, "madnis_launch", None)
            return step(launch, *args, **options) if launch else original(*args, **options)

    replace_step("do_refine", lambda launch, line: None)
    replace_step("do_combine_events", Launch.hand_back)
    replace_step("do_create_gridpack", Launch.announce_gridpack)
    replace_step("get_Gdir", Launch.result_folders)

    # A gridpack's launch has no events, so MadSpin waits for its jobs.
    @wraps(command, "do_decay_events")
    def decay(original: Any, self: Any, line: str) -> Any:
        packing = getattr(self, "madnis_launch", None) and self.run_card["gridpack"]
        return None if packing else original(line)

    @wraps(command, "do_compute_widths")
    def compute_widths(original: Any, self: Any, line: str) -> Any:
        is_ours = is_wanted(self, run_card.on_disk(module, self))
        models = is_ours and module_of_mg5(self, "madgraph.core.base_objects")
        if not models:
            return original(line)
        with widths.quick_renaming(models):
            return original(line)


def _link_reports(pages: Any) -> None:
    @wraps(pages.OneTagResults, "get_links")
    def links(original: Any, self: Any, level: str) -> Any:
        report = f"Events/{self['run_name']}/madnis/report.html"
        if level != "parton" or not Path(self.me_dir, report).exists():
            return str(original(level))
        return f'{original(level)} <a href="./{html.escape(quote(report))}">MadNIS report</a>'
