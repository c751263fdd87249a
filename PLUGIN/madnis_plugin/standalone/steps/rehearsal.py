"""MG5's own reweighting, run on a few events. It reads the card, and checks our weights.

It gives the header, the ids and the parameters of each weight, scans and `auto` widths included.
In place of the modules that it would write and compile, it gets the Fortran matrix elements that
our libraries keep beside their tables. So its weights owe nothing to the tables or to our loop.
"""

import contextlib
import logging
import shutil
from array import array
from pathlib import Path
from typing import Any, Callable, Dict, Iterable, Iterator, List, NamedTuple, Sequence, Tuple

from . import frames
from .event_files import END, FOOTER, UnsuitedError, events_of, header_of
from .matrices import Matrix, Parameters, Points, Tag
from .ratios import Plan


class Rehearsal(NamedTuple):
    """
    Attributes:
        header, events: as MG5 has written them.
        log: its messages, which have been held back.
        step: MG5's `ReweightInterface`, which has not yet printed its summary.
    """

    plan: Plan
    header: bytes
    events: List[bytes]
    log: List[logging.LogRecord]
    step: Any


def _ignore(*_: object, **__: object) -> None:
    pass


class _Ignoring:
    """Takes any call."""

    def __getattr__(self, name: str) -> Callable[..., None]:
        return _ignore


class _Module(_Ignoring):
    """Stands in for one of MG5's two f2py modules: with the old parameters, or with the new."""

    def __init__(self, matrices: Dict[Tag, Matrix], of_run: Parameters) -> None:
        """
        Args:
            of_run: every input as the events had it. A card may leave some out, and the libraries
                would then keep those of the last launch.
        """
        self._matrices = {(*own.order[0], *own.order[1]): own for own in matrices.values()}
        self._of_run = of_run
        self.parameters: Parameters = {}

    def initialise(self, _: str) -> None:
        self.parameters = dict(self._of_run)

    def change_para(self, name: str, value: float) -> None:
        self.parameters[name] = float(value)

    def smatrixhel(
        self,
        codes: Sequence[int],
        _: int,
        components: Sequence[Sequence[float]],
        alphas: float,
        scale_squared: float,
        helicities: Any,
    ) -> float:
        matrix = self._matrices[tuple(codes)]
        point = Points(
            array("d", [scale_squared**0.5, alphas]),
            array("d", [x for momentum in zip(*components) for x in momentum]),
            array("i", helicities) if isinstance(helicities, tuple) else None,
        )
        return matrix.library.plain_square(matrix.subprocess, point, self.parameters)


class _Themselves:
    """MG5 looks up the number of an event's helicities, and we want the helicities."""

    def __getitem__(self, helicities: Tuple[int, ...]) -> Tuple[int, ...]:
        return helicities


def _check_masses(old: Parameters, new: Parameters, tags: Iterable[Tag]) -> None:
    """MG5 would move the momenta."""
    for code in sorted({abs(code) for _, outgoing in tags for code in outgoing}):
        if old.get(f"MASS_{code}") != new.get(f"MASS_{code}"):
            raise UnsuitedError(f"as the card changes the mass of the outgoing {code}")


def _parameters(module: Any, text: str) -> Parameters:
    """Read a param card, without the values that are no numbers, such as a width of `auto`."""
    card = module.check_param_card.ParamCard(text.splitlines())
    return {
        "_".join([block.upper(), *map(str, entry.lhacode)]): float(entry.value)
        for block in card
        for entry in card[block]
        if isinstance(entry.value, (int, float))
    }


def _without_compiling(
    interface: Any, matrices: Dict[Tag, Matrix], of_run: Parameters, folder: Path
) -> Any:
    """Make a subclass of MG5's `ReweightInterface`."""
    old = _Module(matrices, of_run)
    new = _Module(matrices, of_run)

    class Step(interface):  # type: ignore[misc]
        compile = load_model = _ignore
        # MG5 prints its summary when the step is deleted.
        __del__ = _ignore
        plan = Plan({}, [], [], by_helicity=True, frame=[])

        def create_standalone_directory(self) -> None:
            self.has_standalone_dir = True
            self.model: Dict[str, List[str]] = {"running_elements": []}

        def load_module(self) -> None:
            place = str(folder / "rw_me/SubProcesses")
            self.id_to_path = {tag: (m.order, place, _Themselves()) for tag, m in matrices.items()}
            self.f2pylib = {("rw_me", 2): old, ("rw_me", 3): new}

        def do_change(self, line: str) -> None:
            if line.split()[0] != "rwgt_dir":
                super().do_change(line)

        def handle_param_card(self, *arguments: Any) -> Any:
            scan, name = super().handle_param_card(*arguments)
            _check_masses(old.parameters, new.parameters, matrices)
            if not self.plan.names:
                frame = frames.members_of(self.banner)
                self.plan = Plan(old.parameters, [], [], self.helicity_reweighting, frame)
            self.plan.names.append(name)
            self.plan.parameters.append(new.parameters)
            return scan, name

    return Step


@contextlib.contextmanager
def _held_back(logger: logging.Logger) -> Iterator[List[logging.LogRecord]]:
    records: List[logging.LogRecord] = []

    def hold(record: logging.LogRecord) -> bool:
        records.append(record)
        return False

    logger.addFilter(hold)
    try:
        yield records
    finally:
        logger.removeFilter(hold)


def rehearse(
    module: Any, command: Any, matrices: Dict[Tag, Matrix], sample: bytes, folder: Path
) -> Rehearsal:
    """
    Args:
        module: MG5's `reweight_interface`.
        command: the `MadEventCmd` whose reweight card it is.
        sample: a header and some events.
        folder: an empty one.
    """
    cards, file = Path(command.me_dir, "Cards"), folder / "sample.lhe"
    file.write_bytes(sample + END + FOOTER)
    for name in ("Cards", "SubProcesses"):
        (folder / "rw_me" / name).mkdir(parents=True)
    for name in ("ident_card.dat", "param_card_default.dat"):
        shutil.copy(str(cards / name), str(folder / "rw_me/Cards"))
    # A launch takes the model's default for an input that its card leaves out.
    defaults = _parameters(module, (cards / "param_card_default.dat").read_text("utf-8", "replace"))
    banner = module.banner.Banner(header_of(str(file)).decode("utf-8", "replace"))
    of_run = {**defaults, **_parameters(module, banner["slha"])}
    interface = _without_compiling(module.ReweightInterface, matrices, of_run, folder)
    results, command.results = command.results, _Ignoring()
    try:
        with _held_back(module.logger) as log:
            step = interface(str(file), mother=command)
            step.me_dir = str(folder)
            step.import_command_file(str(cards / "reweight_card.dat"))
    finally:
        command.results = results
    return Rehearsal(step.plan, header_of(str(file)), list(events_of(str(file))), log, step)
