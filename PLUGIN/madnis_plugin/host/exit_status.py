"""Ends MG5 with a status other than 0 once a MadNIS launch, or a step on its events, has failed.

MG5 prints an error and ends with 0. Every command passes through one of its methods, where we
watch for errors, for Ctrl-C, and for the messages with which a step gives up and raises nothing.
`blocks.hand_on_status` sees to it that the status reaches the shell.
"""

from __future__ import annotations

import atexit
import contextlib
import logging
import os
import re
import signal
import sys
from pathlib import Path
from typing import Any, Iterator

from ..standalone.steps.commands import filtering
from . import process_dir
from .wrapping import ERROR_PREFIX, FLAG, wraps

_LAUNCHES = (
    "launch", "generate_events", "multi_run", "banner_run", "calculate_decay_widths",
    "calculate_xsect", "compile", "survey", "combine_events",
)  # fmt: skip
_STEPS = (
    "systematics", "syscalc", "reweight", "decay_events", "add_time_of_flight", "shower", "pythia",
    "pythia8", "pgs", "delphes", "rivet", "madanalysis5_parton", "madanalysis5_hadron",
)  # fmt: skip
_LOGGERS = ("madgraph.stdout", "madevent.stdout", "madevent.stderr")
_GAVE_UP = re.compile(
    r"Survey return zero cross section|Reweighting failed|MadSpin fails to create"
    r"|Fail to produce (a pythia8|pythia) output|Not running Pythia8|Do not run pythia6"
    r"|No \.top file has been generated|Fail to create LHCO|MadAnalysis5 failed to (run|start|comp)"
    r"|fail to run syscalc|SysCalc Failed|Unvalid options for systematics_program"
)
_SKIPPED_SYSTEMATICS = re.compile(r"can not run systematics|bypass systematics", re.IGNORECASE)
# MG5 can wait for ever if one of its parallel jobs has a status other than 0. So a job of a
# parallel reweighting tells of its failure with this file.
_JOB_FLAG = "--multicore="
_FAILED_JOB = "SubProcesses/madnis_failed_job"

_statuses: list[int] = []


def watch(base: Any) -> None:
    """Join a copy of MG5's `extended_cmd.Cmd`, from which all its interfaces derive."""

    # MadSpin's commands pass here too, and the run would take their kind of error for a bug.
    @wraps(base, "onecmd_orig", reports=False)
    def run_command(original: Any, self: Any, line: str, **options: Any) -> Any:
        words = line.partition("#")[0].split() or [""]
        try:
            with _watching_step(self, words):
                return original(line, **options)
        except BaseException as error:
            if str(error).startswith(ERROR_PREFIX) or _concerns_madnis(self, words):
                is_interrupt = isinstance(error, KeyboardInterrupt)
                _note_failure(self, words, 128 + signal.SIGINT if is_interrupt else 1)
            raise

    # A person at the prompt has seen each error, and has gone on from there.
    @wraps(base, "cmdloop")
    def prompt(original: Any, self: Any, *args: Any, **options: Any) -> Any:
        result = original(*args, **options)
        if sys.stdin and sys.stdin.isatty():
            _statuses.clear()
        return result


def _is_run_command(interface: Any, words: list[str]) -> bool:
    """Tell whether this is a command of a run. MadSpin and reweighting have a `launch` too."""
    return hasattr(interface, "do_decay_events") and words[0] in (*_LAUNCHES, *_STEPS)


def _concerns_madnis(interface: Any, words: list[str]) -> bool:
    if words[0] == "import":
        return _script_asks_for_madnis(words[-1])
    if FLAG in words:
        return True
    if not _is_run_command(interface, words):
        return False
    root = Path(interface.me_dir)
    if getattr(interface, "madnis_flag", False) or process_dir.card_asks_for_madnis(root):
        return True
    names = [*words[1:], interface.run_name or ""]
    return words[0] in _STEPS and any(_is_madnis_run(root, name) for name in names)


def _script_asks_for_madnis(path: str) -> bool:
    """Tell whether a script has a launch of ours, which any earlier error in it prevents."""
    asking = rb"(?im)^[^#\n]*(\s--madnis\b|\bmadnis[\s=]+(on|\.?true)\b)"
    return os.path.isfile(path) and bool(re.search(asking, Path(path).read_bytes()))


def _is_madnis_run(root: Path, name: str) -> bool:
    """Tell whether we have made a run, given its name or the path of its folder or its events."""
    folder = os.path.dirname(name) if os.path.isfile(name) else os.path.join(root, "Events", name)
    folder = re.sub(r"(_decayed_\d+)+$", "", folder)
    # The first run of a `multi_run` stands for the joined one.
    return any(os.path.exists(f"{folder}{end}/madnis/summary.json") for end in ("", "_0"))


@contextlib.contextmanager
def _watching_step(interface: Any, words: list[str]) -> Iterator[None]:
    """Note the failures of a command that raise no error."""
    if not _is_run_command(interface, words):
        yield
        return
    needs_weights = words[0] == "systematics" and _asks_for_weights(interface, words)

    def read(record: logging.LogRecord) -> bool:
        text = str(record.msg)
        has_failed = _GAVE_UP.search(text) or (needs_weights and _SKIPPED_SYSTEMATICS.search(text))
        if has_failed and _concerns_madnis(interface, words):
            _note_failure(interface, words, 1)
        return True

    try:
        with contextlib.ExitStack() as stack:
            for name in _LOGGERS:
                stack.enter_context(filtering(logging.getLogger(name), read))
            yield
    finally:
        failed_job = Path(interface.me_dir, _FAILED_JOB)
        if not _is_parallel_job(words) and failed_job.exists():
            failed_job.unlink()
            logging.getLogger(_LOGGERS[0]).error("MadNIS: a job of the reweighting has failed")
            _note_failure(interface, words, 1)


def _asks_for_weights(interface: Any, words: list[str]) -> bool:
    """Tell whether weights are required. MG5's default card takes them only if they can be had."""
    is_in_launch = getattr(interface, "madnis_launch", None) is not None
    options = (word.partition("=")[2] for word in words if word.startswith("--pdf="))
    sets = {name for option in options for name in option.split(",")}
    return not is_in_launch or bool(sets - {"errorset", "central"})


def _is_parallel_job(words: list[str]) -> bool:
    return words[0] == "reweight" and any(word.startswith(_JOB_FLAG) for word in words)


def _note_failure(interface: Any, words: list[str], status: int) -> None:
    if _is_parallel_job(words):
        Path(interface.me_dir, _FAILED_JOB).touch()
    else:
        _statuses.append(status)


# Registered as we load, so that what is registered later has run by then.
@atexit.register
def _end() -> None:
    if _statuses:
        logging.shutdown()
        with contextlib.suppress(OSError):
            sys.stdout.flush()
        os._exit(_statuses[0])
