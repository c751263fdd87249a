"""The command `decay_events`, which runs a mended copy of MadSpin on the events of MadNIS."""

from pathlib import Path
from typing import Any, Callable, List

from ... import cards, lhe
from ...errors import MadnisError
from .. import commands, mend_record
from . import copies, ms_dir, refusals

_CARD = "madspin_card.dat"


def attach(module: Any) -> None:
    """Join a copy of MG5's `common_run_interface`."""
    commands.take_over(module.CommonRunCmd, "do_decay_events", _CARD, _step)


def _step(original: Callable[[Any, str], Any], command: Any, line: str, path: str) -> None:
    package = commands.module_of_mg5(command, "MadSpin")
    if not package:
        raise MadnisError(
            "MadSpin needs an MG5: name one as mg5_path in Cards/me5_configuration.txt"
        )
    lhe.check_whole(path)
    undecayed = command.run_name
    mended: List[str] = []
    with copies.in_place_of(package) as copy:
        _watch_interface(command, copy, mended)
        original(command, line)
    if command.run_name == undecayed:
        raise MadnisError(
            f"MadSpin has written no events. {_CARD} must have a `decay` of a particle that the "
            "process makes, and then `launch`"
        )
    mend_record.record(Path(command.me_dir, "Events", command.run_name), mended)


def _watch_interface(command: Any, copy: copies.Copy, mended: List[str]) -> None:
    """Wrap how the copy reads its card and launches. A launch puts its mends into `mended`."""
    interface = copy.interface
    read_card = interface.import_command_file
    launch = interface.do_launch

    def read_plain_card(madspin: Any, card: str) -> Any:
        cards.recode(Path(card))
        return read_card(madspin, card)

    def launch_mended(madspin: Any, line: str) -> Any:
        refusals.check(madspin, copy.interface_text)
        mode = madspin.options["spinmode"]
        mended[:] = [mend.text for mend in copy.mends if mode in mend.modes]
        mend_record.announce(command, "MadSpin", mended)
        mend_record.stamp(madspin.banner, mended)
        with ms_dir.kept_fresh(madspin, mended):
            return launch(madspin, line)

    interface.import_command_file = read_plain_card
    interface.do_launch = launch_mended
