"""The decays of a gridpack's job, from the folder that the gridpack was made with."""

import itertools
from pathlib import Path
from typing import NamedTuple

from ... import cards, files, lhe
from ...errors import UnsuitedError
from .folder import FACTS, IN_GRIDPACK
from .run import Result, decay_file

CARD = "Cards/madspin_card.dat"


class DecayedRun(NamedTuple):
    folder: Path
    result: Result


def decay(home: Path, source: Path, undecayed: Path, seed: int, cores: int) -> DecayedRun:
    """Decay events with the gridpack in `home`. As in stock, they become a run of their own.

    Args:
        undecayed: the file of the undecayed run, which need not exist. It names the new one.
        seed: the job's, for a card that sets none.

    Raises:
        UnsuitedError: if the gridpack has no decays for its present cards.
    """
    if not (home / IN_GRIDPACK / FACTS).exists():
        raise UnsuitedError("as the gridpack was made without these decays")
    run = undecayed.parent
    names = (run.with_name(f"{run.name}_decayed_{number}") for number in itertools.count(1))
    folder = next(name for name in names if not name.exists())
    name = f"{undecayed.name.partition('.')[0]}.lhe.gz"
    draft = source.with_name(f"decayed_{name}")
    result = decay_file(home / IN_GRIDPACK, source, draft, cards.read(home / CARD), seed, cores)
    folder.mkdir(parents=True)
    draft.replace(folder / name)
    files.update(folder / f"{folder.name}_tag_1_banner.txt", result.header + lhe.FOOTER)
    return DecayedRun(folder, result)
