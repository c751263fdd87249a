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

    def __init__(self, matrices: Dict[Tag, Matrix]) -> None:
        self._matrices = {(*own.order[0], *own.order[1]): own for own in matrices.values()}
        self.parameters: Parameters = {}

    def initialise(self, _: str) -> None:
        self.parameters = {}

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


def _without_compiling(interface: Any, matrices: Dict[Tag, Matrix], folder: Path) -> Any:
    """A subclass of MG5's `ReweightInterface`."""
    old, new = _Module(matrices), _Module(matrices)

    class Step(interface):  # type: ignore[misc]
        compile = load_model = _ignore
        # MG5 prints its summary when the step is deleted.
        __del__ = _ignore
        plan = Plan({}, [], [], by_helicity=True)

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
                self.plan = Plan(old.parameters, [], [], self.helicity_reweighting)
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
    results, command.results = command.results, _Ignoring()
    try:
        with _held_back(module.logger) as log:
            step = _without_compiling(module.ReweightInterface, matrices, folder)(
                str(file), mother=command
            )
            step.me_dir = str(folder)
            step.import_command_file(str(cards / "reweight_card.dat"))
    finally:
        command.results = results
    return Rehearsal(step.plan, header_of(str(file)), list(events_of(str(file))), log, step)
