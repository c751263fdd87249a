"""MG5's reweighting step on the events of MadNIS, from the libraries that made them.

That serves a card which changes only parameters. MG5's code runs first on a few events
(`rehearsal.py`), and our loop (`ratios.py`) must give the same weights for them. Anything else is
left to MG5 (`handover.py`), and the log says why.
"""

import contextlib
import itertools
import logging
import math
import os
import tempfile
from functools import partial
from pathlib import Path
from typing import Any, Callable, Dict, Iterable, Iterator, List, Tuple, TypeVar

from .. import cards, gpu, lhe
from ..errors import MadnisError, UnsuitedError
from ..lhe import END, events_of, header_of
from . import commands, comparing, frames, handover, matrices
from .commands import logger
from .handover import CHOICE as CHOICE
from .ratios import AmbiguityError, Patterns, Plan, Sums, Weigher
from .rehearsal import Rehearsal, rehearse

_Result = TypeVar("_Result")
_CARD = "reweight_card.dat"
# The rehearsal has so many events, from among the first.
_REHEARSED, _SEARCHED = 8, 2000
# The tolerance, as shares of a new weight and, since terms may cancel, of the event's own.
_RELATIVE, _ABSOLUTE = 1e-6, 1e-10


def _check_card(card: Path) -> None:
    launched = False
    for line in card.read_text(errors="replace").splitlines():
        for words in (command.split() for command in line.partition("#")[0].split(";")):
            launched |= words[:1] in (["launch"], ["set"])
            if words[:1] == ["change"] and not _is_harmless(words[1:], launched):
                raise UnsuitedError(f"as the card has `{' '.join(words)}`")


def _is_harmless(change: List[str], launched: bool) -> bool:
    option, value, *_ = *change, "", ""
    if option == "rwgt_dir":
        # Scripts expect MG5 to fill that folder once. It may then hold another model or process.
        made = sorted(path.name for path in Path(value).glob("rw_me*"))
        return made == ["rw_me"] and Path(value, "rw_me/rwgt.pkl").exists()
    return (
        option in ("mode", "multicore")
        or (option, value) == ("output", "default")
        or (option == "helicity" and not launched)
    )


def _sample(path: str, patterns: Patterns) -> List[bytes]:
    """Choose a few events: the first ambiguous one, those of unlike matrix elements, the first."""
    events = list(itertools.islice(events_of(path), _SEARCHED))
    if not events:
        raise UnsuitedError("as there are no events")
    firsts: Dict[Tuple[Any, ...], int] = {}
    for row, event in enumerate(events):
        pattern = patterns.read(event)[0]
        kind = ("ambiguous",) if pattern.is_ambiguous else pattern.matrix[:2]
        firsts.setdefault(kind, row)
    rows = [firsts.get(("ambiguous",), 0), *firsts.values(), *range(min(len(events), _REHEARSED))]
    return [events[row] for row in sorted(sorted(set(rows), key=rows.index)[:_REHEARSED])]


def _weigh(
    plan: Plan,
    patterns: Patterns,
    events: Callable[[], Iterator[bytes]],
    write: Callable[[Iterable[bytes]], _Result],
) -> Tuple[_Result, Sums]:
    """Hand the weighted `events` to `write`. Both start again if an ambiguous event turns up."""
    weigher = Weigher(plan, patterns, None)
    try:
        return write(weigher.blocks(events())), weigher.sums
    except AmbiguityError as ambiguity:
        weigher = Weigher(plan, patterns, ambiguity.args[0])
        return write(weigher.blocks(events())), weigher.sums


def _rewrite(path: str, rehearsal: Rehearsal, patterns: Patterns) -> Sums:
    write = partial(lhe.write, path, rehearsal.header)
    _, sums = _weigh(rehearsal.plan, patterns, lambda: events_of(path), write)
    # MG5 unpacks a run that it finds new, and would later pack that copy over our file.
    if path.endswith(".gz") and os.path.exists(path[:-3]):
        os.remove(path[:-3])
    return sums


def _report(rehearsal: Rehearsal, sums: Sums, log: logging.Logger) -> None:
    """Print MG5's messages and apply its formulae, with the figures of all events."""
    step = rehearsal.step
    n = sums.events
    divisor = n if step.run_card["event_norm"] in ("average", "bias") else 1
    cross_section, error = step.orig_cross
    results = []
    for weights, ratios, squares in zip(sums.weights, sums.ratios, sums.squares):
        spread = math.sqrt(max(0.0, (squares / n - (ratios / n) ** 2) / math.sqrt(n)))
        results.append((weights / divisor, spread * cross_section + ratios / n * error))
    to_print = iter(results)
    for record in rehearsal.log:
        message = record.getMessage()
        if message.startswith("new cross-section"):
            log.info("new cross-section is : %g pb (indicative error: %g pb)", *next(to_print))
        elif not message.startswith(("Event ", "All event")):
            log.handle(record)
    step.all_cross_section = {(name, ""): xs for name, xs in zip(rehearsal.plan.names, results)}
    step.all_cross_section["orig"] = sums.original / divisor, 0.0
    step.do_quit("")


def _move_to_gpu(
    command: Any, found: Iterable[matrices.Matrix], stack: contextlib.ExitStack
) -> bool:
    """Use a GPU where the run card asks for one and the tables gain, and tell whether any does."""
    entries = cards.entries(cards.read(Path(command.me_dir, "Cards/run_card.dat")))
    if not gpu.is_asked_for(entries.get("madnis_device", "")):
        return False
    directories = {matrix.directory for matrix in found if matrix.directory.gains_from_gpu}
    # The plugin gives a command this. A gridpack has no plugin, and no Python with CuPy.
    python = getattr(command, "madnis_python", None)
    if not (python and directories):
        reason = "the tables are too small for a GPU" if python else "only the plugin can use a GPU"
        logger.info("MadNIS: reweighting stays on the CPU, as %s", reason)
        return False
    server = stack.enter_context(gpu.serving(python()))
    for directory in directories:
        directory.use_gpu(server)
    logger.info("MadNIS: reweighting runs its larger tables on the %s", server.gpu)
    return True


def _reweight(command: Any, path: str) -> None:
    """Add the weights with our loop, or raise `UnsuitedError` before the file has changed."""
    root = Path(command.me_dir)
    header = header_of(path)
    _check_card(root / "Cards" / _CARD)
    matrices.check_process(root, header.decode("utf-8", "replace"))
    module = commands.module_of_mg5(command, "madgraph.interface.reweight_interface")
    if not module:
        raise UnsuitedError("as mg5_path names no MG5")
    parser = module.lhe_parser
    permutes = "get_all_momenta" in Path(module.__file__).read_text("utf-8", "replace")
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="madnis")))
        found = stack.enter_context(matrices.opened(root, folder / "fortran.log"))
        stack.enter_context(frames.mended(module))
        patterns = Patterns(found, parser, permutes)
        given = _sample(path, patterns)
        with comparing.rehearsing():
            rehearsal = rehearse(module, command, found, header + END.join(given), folder)
        if not rehearsal.plan.names:
            raise UnsuitedError("as the card asks for no weight")

        def check() -> None:
            ours, _ = _weigh(rehearsal.plan, patterns, lambda: iter(given), b"".join)
            comparing.compare(ours, rehearsal.events, parser, _RELATIVE, _ABSOLUTE)

        check()
        if _move_to_gpu(command, found.values(), stack):
            try:
                check()
            except UnsuitedError as reason:
                raise MadnisError(f"the GPU fails its check against MG5, {reason}") from None
        command.update_status("Running Reweighting", level="madspin")
        count = len(rehearsal.plan.names)
        logger.info("MadNIS: adding %d weights to each event, from the amplitude tables", count)
        _report(rehearsal, _rewrite(path, rehearsal, patterns), module.logger)


def _step(original: Callable[[Any, str], Any], command: Any, line: str, path: str) -> Any:
    if commands.FROM_CARDS not in line:
        command.keep_cards([_CARD], ignore=["*"])
        cards.recode(Path(command.me_dir, "Cards", _CARD))
        command.ask_edit_cards([_CARD], "fixed", plot=False)
        line += f" {commands.FROM_CARDS}"
    cards.recode(Path(command.me_dir, "Cards", _CARD))
    switch = getattr(command, "switch", {}).get("reweight", "ON")
    has_options = "--" in line or switch not in ("ON", "OFF")
    has_libraries = matrices.library_folders(Path(command.me_dir))
    if has_libraries and not has_options and os.environ.get(CHOICE) != "mg5":
        try:
            return _reweight(command, path)
        except UnsuitedError as reason:
            logger.info("MadNIS: taking MG5's slower reweighting %s", reason)
    return handover.run(original, command, line, path)


def attach(module: Any) -> None:
    """Join a copy of MG5's `common_run_interface`."""
    commands.take_over(module.CommonRunCmd, "do_reweight", _CARD, _step)
