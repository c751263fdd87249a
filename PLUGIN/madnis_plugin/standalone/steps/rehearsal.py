"""MG5's own reweighting, run on a few events. It reads the card, and checks our weights.

It gives the header, the ids and the parameters of each weight, scans and `auto` widths included.
In place of the modules that it would write and compile, it gets the Fortran matrix elements that
our libraries keep beside their tables. So its weights owe nothing to the tables or to our loop.
"""

import logging
import shutil
from array import array
from pathlib import Path
from typing import Any, Callable, Dict, Iterable, List, NamedTuple, Sequence, Tuple
from unittest import mock

from ..errors import UnsuitedError
from ..lhe import END, FOOTER, events_of, header_of
from . import frames
from .commands import filtering
from .matrices import Matrix, Parameters, Points, Tag
from .ratios import Plan


class Rehearsal(NamedTuple):
    """What MG5's reweighting has made of a few events.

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
    """Has every method, and does nothing in any."""

    def __getattr__(self, name: str) -> Callable[..., None]:
        return _ignore


class _Module(_Ignoring):
    """Stands in for one of MG5's two f2py modules: with the old parameters, or with the new."""

    def __init__(self, matrices: Dict[Tag, Matrix], of_run: Parameters) -> None:
        """Start from the events' inputs `of_run`, as a card may leave some out."""
        self._matrices = {(*m.order[0], *m.order[1]): m for m in matrices.values()}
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
        return matrix.directory.plain_square(matrix.subprocess, point, self.parameters)


class _Themselves:
    """MG5 looks up the number of an event's helicities, and we want the helicities."""

    def __getitem__(self, helicities: Tuple[int, ...]) -> Tuple[int, ...]:
        return helicities


def _check_masses(old: Parameters, new: Parameters, tags: Iterable[Tag]) -> None:
    """Leave a change of an outgoing particle's mass to MG5, which moves the momenta."""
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


def rehearse(
    module: Any, command: Any, matrices: Dict[Tag, Matrix], sample: bytes, folder: Path
) -> Rehearsal:
    """Run the reweight card of `command` on `sample`, a header with some events.

    `module` is MG5's `reweight_interface`, and `folder` is an empty one.
    """
    cards = Path(command.me_dir, "Cards")
    file = folder / "sample.lhe"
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
    log: List[logging.LogRecord] = []
    holding_back = filtering(module.logger, log.append)
    with mock.patch.object(command, "results", _Ignoring()), holding_back:
        step = interface(str(file), mother=command)
        step.me_dir = str(folder)
        step.import_command_file(str(cards / "reweight_card.dat"))
    return Rehearsal(step.plan, header_of(str(file)), list(events_of(str(file))), log, step)
