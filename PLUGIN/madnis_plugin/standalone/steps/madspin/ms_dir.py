"""The folder `ms_dir`, in which MadSpin keeps its programs and largest weights for later runs.

Stock uses whatever it finds there: for other decays, other widths or another process, and with the
faults of the MadSpin that has filled it. We use it only if we have filled it for the same input.
"""

import contextlib
import hashlib
import json
import random
import shutil
from pathlib import Path
from typing import Any, Iterator, List

from ...cards import LARGEST_SEED
from ..commands import logger

_RECORD = "madnis_input.sha256"
_FILES = ("madspin.pkl", "max_wgt", _RECORD)
_FOLDERS = ("production_me", "full_me", "decay_me", "madspin_me", "decay_*[0-9]_[0-9]*")
# These options change nothing that is kept, or follow from the number of events.
_FREE_OPTIONS = ("seed", "ms_dir", "curr_dir", "nevents_for_max_weight", "nb_sigma")


def _digest(madspin: Any, mends: List[str]) -> str:
    """Sum up all that decides what MadSpin keeps."""
    options = {k: v for k, v in madspin.options.items() if k.lower() not in _FREE_OPTIONS}
    cards = [madspin.banner[tag].split() for tag in ("slha", "mg5proccard")]
    beams = [madspin.banner.get("run_card", name) for name in ("ebeam1", "ebeam2")]
    decays = [madspin.list_branches, madspin.mg5cmd._multiparticles]
    text = json.dumps([options, cards, beams, decays, mends], sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()


def is_filled(madspin: Any, mends: List[str]) -> bool:
    """Tell whether we have had MadSpin fill the folder for this input."""
    record = Path(madspin.options["ms_dir"], _RECORD)
    return record.exists() and record.read_text() == _digest(madspin, mends)


def _empty(folder: Path) -> None:
    """Remove what MadSpin has put there, and nothing else."""
    for pattern in _FILES:
        for file in folder.glob(pattern):
            file.unlink()
    for pattern in _FOLDERS:
        for inner in filter(Path.is_dir, folder.glob(pattern)):
            shutil.rmtree(str(inner))


@contextlib.contextmanager
def kept_fresh(madspin: Any, mends: List[str]) -> Iterator[None]:
    """Empty the folder before a `MadSpinInterface` launches, unless it fits this input."""
    if not madspin.options["ms_dir"]:
        yield
        return
    folder = Path(madspin.options["ms_dir"]).resolve()
    record = folder / _RECORD
    digest = _digest(madspin, mends)
    # In that mode MadSpin learns the partial widths only while it fills the folder.
    is_onshell = madspin.options["spinmode"] == "onshell"
    if is_onshell or not is_filled(madspin, mends):
        logger.info("MadNIS: MadSpin fills %s for these events and decays", folder)
        _empty(folder)
    elif not madspin.options["seed"]:
        # Else all copies of a gridpack would go on from the same random numbers.
        madspin.options["seed"] = random.randint(1, LARGEST_SEED)
        madspin.history.insert(0, f"set seed {madspin.options['seed']}")
    yield
    if folder.is_dir():
        record.write_text(digest)
