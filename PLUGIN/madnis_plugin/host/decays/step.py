"""Does the work of MadSpin's `launch`, once its interface has read the header and the card."""

from __future__ import annotations

import contextlib
import logging
import os
import random
import shutil
from pathlib import Path
from typing import Any, Iterator

from ...standalone import cards, lhe
from ...standalone.cards import LARGEST_SEED
from ...standalone.errors import UnsuitedError
from ...standalone.steps.commands import logger
from ...standalone.steps.decays import folder as stored
from ...standalone.steps.decays.run import decay_file
from ...standalone.steps.madspin import copies, refusals
from ...standalone.steps.madspin import step as madspin_step
from . import building
from .matrices import mg5

# Where a process directory keeps the folder of its last decays, and the widths.
_HOME = "lib/madnis_decays"
_TALKATIVE = ("madgraph", "cmdprint", "ALOHA", "aloha")


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    with mg5("madgraph.various.misc").MuteLogger(
        list(_TALKATIVE), [logging.ERROR] * len(_TALKATIVE)
    ):
        yield


def _folder(command: Any, madspin: Any, card: str, any_cpu: bool = False) -> Path:
    building.require_served(madspin)
    kept = "" if any_cpu else madspin.options["ms_dir"]
    home = Path(kept, "madnis").resolve() if kept else Path(command.me_dir, _HOME).resolve()
    with _quietly():
        folder = building.folder_for(command, madspin, card, home, any_cpu)
    if not kept:
        building.forget_others(folder)
    return folder


def launch(command: Any, madspin: Any, source: Path) -> None:
    """Decay the events in `source`, and leave the file and the figures where MadSpin would.

    Raises:
        UnsuitedError: before any event is written, if MadSpin must do the work.
    """
    card = "\n".join(madspin.history)
    folder = _folder(command, madspin, card)
    facts = stored.Folder(folder).facts
    madspin.update_status("Decaying events")
    target = source.with_name(f"{source.name.partition('.lhe')[0]}_decayed.lhe.gz")
    cores = madspin_step.cores_of(command)
    result = decay_file(folder, source, target, card, random.randint(1, LARGEST_SEED), cores)
    logger.info(
        "MadNIS: %d test points of the decays agree with MG5's Fortran", len(facts["checks"])
    )
    logger.info("MadNIS: %s", result.summary())
    madspin.banner = type(madspin.banner)(result.header_lines())
    madspin.branching_ratio = result.scaled.ratio
    madspin.cross = result.scaled.cross_section
    madspin.error = result.scaled.error
    # MG5 multiplies this by the number of events, and rounds down.
    madspin.efficiency = (result.written + 0.5) / result.read
    _archive(command, source)


def _archive(command: Any, source: Path) -> None:
    """Leave the undecayed run as MadSpin does: packed, and with a copy of the card."""
    name = f"madspin_card_for_{source.name.partition('.lhe')[0]}_decayed"
    earlier = len(list(source.parent.glob(f"{name}*.dat")))
    copy = source.with_name(f"{name}_{earlier}.dat" if earlier else f"{name}.dat")
    shutil.copy(Path(command.me_dir, "Cards/madspin_card.dat"), copy)
    if source.suffix != ".gz":
        events = (event + lhe.END for event in lhe.events_of(str(source)))
        lhe.write(f"{source}.gz", lhe.header_of(str(source)), events)
        source.unlink()


def prepare_gridpack(command: Any, banner: Path, target: Path) -> None:
    """Store in `target` the decays of the MadSpin card, if any, for events with this header."""
    shutil.rmtree(target, ignore_errors=True)
    card = Path(command.me_dir, "Cards", madspin_step.CARD)
    if not card.exists():
        return
    cards.recode(card)
    with copies.in_place_of(madspin_step.package_of(command)) as copy:
        do_import = copy.interface.do_import

        def import_models(madspin: Any, line: str) -> Any:
            return do_import(madspin, line) if line.split()[:1] == ["model"] else None

        def store(madspin: Any, line: str) -> None:
            if os.environ.get(madspin_step.CHOICE) == "mg5":
                raise UnsuitedError(f"as {madspin_step.CHOICE} is mg5")
            building.require_served(madspin)
            refusals.check(madspin, copy.interface_text, "")
            folder = _folder(command, madspin, cards.read(card), any_cpu=True)
            with stored.Folder(folder).opened():
                shutil.copytree(folder, target)

        def launch_once(madspin: Any, line: str) -> None:
            try:
                if not target.exists():
                    store(madspin, line)
            except UnsuitedError as reason:
                logger.info("MadNIS: the gridpack's jobs will need MG5's MadSpin, %s", reason)

        copy.interface.do_import = import_models
        copy.interface.do_launch = launch_once
        madspin = copy.interface()
        madspin_step.import_header(do_import, madspin, banner.read_bytes())
        madspin.import_command_file(str(card))
