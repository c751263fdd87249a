"""MG5's reweighting step on the events of MadNIS, from the libraries that made them.

That serves a card which changes only parameters. MG5's code runs first on a few events
(`rehearsal.py`), and our loop (`ratios.py`) must give the same weights for them. Anything else is
left to MG5, and the log says why.
"""

import contextlib
import importlib
import itertools
import logging
import math
import os
import sys
import tempfile
from pathlib import Path
from typing import Any, Callable, Dict, Iterable, Iterator, List, Optional, Tuple

from . import event_files, matrices
from .event_files import END, FOOTER, UnsuitedError, events_of, header_of, weights_of
from .ratios import AmbiguityError, Patterns, Plan, Sums, Weigher
from .rehearsal import Rehearsal, rehearse

logger = logging.getLogger("madevent.stdout")
# With this variable of the environment set to "mg5", MG5's own code runs for any card.
CHOICE = "MADNIS_REWEIGHT"
_FROM_CARDS = "-from_cards"
# The rehearsal has so many events, from among the first.
_REHEARSED, _SEARCHED = 8, 2000
# Of a weight, and of the event's own weight, which allows for what cancels.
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
    """In their order: events of unlike matrix elements, the first ambiguous one, and the first."""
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
    write: Callable[[Iterable[bytes]], None],
) -> Sums:
    """`events` and `write` start from the beginning each time that they are called."""
    weigher = Weigher(plan, patterns, None)
    try:
        write(weigher.blocks(events()))
    except AmbiguityError as ambiguity:
        weigher = Weigher(plan, patterns, ambiguity.row)
        write(weigher.blocks(events()))
    return weigher.sums


def _compare(rehearsal: Rehearsal, given: List[bytes], patterns: Patterns, parser: Any) -> None:
    texts: List[bytes] = []

    def keep(blocks: Iterable[bytes]) -> None:
        texts[:] = b"".join(blocks).split(END)[:-1]

    _weigh(rehearsal.plan, patterns, lambda: iter(given), keep)
    for ours, theirs in itertools.zip_longest(texts, rehearsal.events, fillvalue=b""):
        found, expected = weights_of(ours), weights_of(theirs)
        if [name for name, _ in found] != [name for name, _ in expected]:
            raise UnsuitedError("to replace weights")
        slack = _ABSOLUTE * abs(parser.Event((ours + END).decode()).wgt)
        for (name, value), (_, wanted) in zip(found, expected):
            if not math.isclose(value, wanted, rel_tol=_RELATIVE, abs_tol=slack):
                raise UnsuitedError(f"as the Fortran has {wanted} for {name}, and we {value}")
        if event_files.all_but_weights(ours, parser) != event_files.all_but_weights(theirs, parser):
            raise UnsuitedError("as this MG5 changes more of an event than its weights")


def _rewrite(path: str, rehearsal: Rehearsal, patterns: Patterns) -> Sums:
    """The file keeps its old content until the new one is whole."""
    folder, name = os.path.split(path)
    draft = os.path.join(folder, f".{name}.{os.getpid()}.part")

    def write(blocks: Iterable[bytes]) -> None:
        with event_files.open_file(draft, "wb", packed=path.endswith(".gz")) as file:
            file.writelines(itertools.chain([rehearsal.header], blocks, [FOOTER]))

    try:
        sums = _weigh(rehearsal.plan, patterns, lambda: events_of(path), write)
        os.replace(draft, path)
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.remove(draft)
    # MG5 unpacks a run that it finds new, and would later pack that copy over our file.
    if path.endswith(".gz") and os.path.exists(path[:-3]):
        os.remove(path[:-3])
    return sums


def _report(rehearsal: Rehearsal, sums: Sums, log: logging.Logger) -> None:
    """MG5's messages and its formulae, with the figures of all events."""
    step, n = rehearsal.step, sums.events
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
    step.all_cross_section = {(name, ""): own for name, own in zip(rehearsal.plan.names, results)}
    step.all_cross_section["orig"] = sums.original / divisor, 0.0
    step.do_quit("")


def _reweight(command: Any, path: str) -> None:
    """Raises `UnsuitedError` before it has changed the file."""
    root = Path(command.me_dir)
    _check_card(root / "Cards/reweight_card.dat")
    module = _reweight_interface(command)
    parser = module.lhe_parser
    permutes = "get_all_momenta" in Path(module.__file__).read_text("utf-8", "replace")
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="madnis")))
        found = stack.enter_context(matrices.opened(root, folder / "fortran.log"))
        patterns = Patterns(found, parser, permutes)
        given = _sample(path, patterns)
        try:
            rehearsal = rehearse(module, command, found, header_of(path) + END.join(given), folder)
        except UnsuitedError:
            raise
        except Exception as error:  # MG5 raises even a bare Exception
            raise UnsuitedError(f"as ours cannot be checked against it: {error!r}") from None
        if not rehearsal.plan.names:
            raise UnsuitedError("as the card asks for no weight")
        _compare(rehearsal, given, patterns, parser)
        command.update_status("Running Reweighting", level="madspin")
        count = len(rehearsal.plan.names)
        logger.info("MadNIS: adding %d weights to each event, from the amplitude tables", count)
        _report(rehearsal, _rewrite(path, rehearsal, patterns), module.logger)


def _reweight_interface(command: Any) -> Any:
    home = command.options.get("mg5_path")
    if home and home not in sys.path:
        sys.path.append(home)
    try:
        return importlib.import_module("madgraph.interface.reweight_interface")
    except ImportError:
        raise UnsuitedError("as mg5_path names no MG5") from None


def _our_events(command: Any, line: str) -> Optional[str]:
    """The file that the command means, if MadNIS has made it and its libraries are here."""
    root = Path(command.me_dir)
    switch = getattr(command, "switch", {}).get("reweight", "ON")
    has_options = "--" in line or switch not in ("ON", "OFF")
    has_card = _FROM_CARDS not in line or (root / "Cards/reweight_card.dat").exists()
    if has_options or not has_card or not matrices.library_folders(root):
        return None
    arguments = command.split_arg(line)
    command.check_decay_events(arguments)
    is_ours = event_files.is_from_madnis(header_of(arguments[0]).decode("utf-8", "replace"))
    return os.path.realpath(arguments[0]) if is_ours else None


def attach(module: Any) -> None:
    """Join a copy of MG5's `common_run_interface`."""
    original = module.CommonRunCmd.do_reweight

    def do_reweight(command: Any, line: str) -> Any:
        path = os.environ.get(CHOICE) != "mg5" and _our_events(command, line)
        if not path:
            return original(command, line)
        if _FROM_CARDS not in line:
            command.keep_cards(["reweight_card.dat"], ignore=["*"])
            command.ask_edit_cards(["reweight_card.dat"], "fixed", plot=False)
            line += f" {_FROM_CARDS}"
        try:
            return _reweight(command, path)
        except UnsuitedError as reason:
            logger.info("MadNIS: taking MG5's slower reweighting %s", reason)
        # MG5 goes on in other processes, which must not try again.
        os.environ[CHOICE] = "mg5"
        try:
            return original(command, line)
        finally:
            del os.environ[CHOICE]

    if not getattr(original, "madnis_wrapper", False):
        do_reweight.__dict__["madnis_wrapper"] = True
        do_reweight.__doc__ = original.__doc__
        module.CommonRunCmd.do_reweight = do_reweight
