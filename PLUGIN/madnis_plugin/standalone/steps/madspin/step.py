"""The command `decay_events` on the events of MadNIS.

MadSpin's interface reads the header and the card. Then the plugin decays the events, or else a
mended copy of MadSpin does, and the log says why.
"""

import os
import tempfile
from pathlib import Path
from typing import Any, Callable, List

from ... import cards, lhe
from ...directories import is_nlo
from ...errors import MadnisError, UnsuitedError
from .. import commands, mend_record
from ..commands import logger
from ..decays import job
from . import copies, ms_dir, refusals

CARD = "madspin_card.dat"
# With this variable of the environment set to "mg5", the mended MadSpin runs for any card.
CHOICE = "MADNIS_DECAYS"


def attach(module: Any) -> None:
    """Join a copy of MG5's `common_run_interface`."""
    commands.take_over(module.CommonRunCmd, "do_decay_events", CARD, _step)


def package_of(command: Any) -> Any:
    package = commands.module_of_mg5(command, "MadSpin")
    if not package:
        raise MadnisError(
            "MadSpin needs an MG5: name one as mg5_path in Cards/me5_configuration.txt"
        )
    return package


def _step(original: Callable[[Any, str], Any], command: Any, line: str, path: str) -> None:
    undecayed = command.run_name
    # An NLO directory that only generates is a gridpack.
    if getattr(command, "madnis_job", False) and commands.FROM_CARDS in line:
        try:
            return _decay_job(command, Path(path))
        except UnsuitedError as reason:
            logger.info("MadNIS: the decays need MG5, %s", reason)
    with copies.in_place_of(package_of(command)) as copy:
        watch = _Watch(command, copy, Path(path))
        original(command, line)
    if command.run_name == undecayed:
        raise MadnisError(
            f"MadSpin has written no events. {CARD} must have a `decay` of a particle that the "
            "process makes, and then `launch`"
        )
    return mend_record.record(Path(command.me_dir, "Events", command.run_name), watch.mended)


def cores_of(command: Any) -> int:
    """Count the cores that MG5 uses on this machine."""
    if int(command.options["run_mode"]) != 2:
        return 1
    return int(command.options["nb_core"] or os.cpu_count() or 1)


def _decay_job(command: Any, events: Path) -> None:
    """Decay with the gridpack's folder, and make the new run the current one as MG5 would."""
    home = Path(command.me_dir)
    folder, result = job.decay(home, events, events, command.get_randinit_seed(), cores_of(command))
    logger.info("MadNIS: %s", result.summary())
    mode = command.results.current["run_mode"]
    command.results.add_run(folder.name, command.run_card)
    command.results.add_detail("nb_event", result.written)
    command.results.add_detail("cross", result.scaled.cross_section)
    command.results.add_detail("error", result.scaled.error)
    command.results.add_detail("run_mode", mode)
    command.run_name = folder.name
    command.banner = type(command.banner)(result.header_lines())


def import_header(do_import: Callable[[Any, str], Any], madspin: Any, header: bytes) -> None:
    """Have MadSpin's interface read a header. Given the events, it would unpack them all."""
    working = madspin.options["curr_dir"]
    with tempfile.TemporaryDirectory(prefix="madnis") as folder:
        file = Path(folder, "header.lhe")
        file.write_bytes(header + lhe.FOOTER)
        do_import(madspin, str(file))
        madspin.events_file.close()
    madspin.options["curr_dir"] = working


class _Watch:
    """Wraps how a copy of MadSpin's interface reads its input, and how it launches.

    Attributes:
        mended: the mends of the last launch.
    """

    def __init__(self, command: Any, copy: copies.Copy, events: Path) -> None:
        self.mended: List[str] = []
        self._command = command
        self._copy = copy
        self._events = events
        self._has_only_header = False
        interface = copy.interface
        do_import = interface.do_import
        read_card = interface.import_command_file
        self._launch_madspin = interface.do_launch

        def import_lazily(madspin: Any, line: str) -> Any:
            if not madspin.events_file:
                self._has_only_header = True
                madspin.options["curr_dir"] = os.path.realpath(command.me_dir)
                return import_header(do_import, madspin, lhe.header_of(str(events)))
            # A card that was written for the program `madspin` may name these very events.
            if os.path.realpath(line) in (str(events), f"{events}.gz", str(events)[: -len(".gz")]):
                return None
            self._has_only_header &= line.split()[:1] == ["model"]
            return do_import(madspin, line)

        def read_plain_card(madspin: Any, card: str) -> Any:
            cards.recode(Path(card))
            return read_card(madspin, card)

        def launch(madspin: Any, line: str) -> Any:
            return self._launch(madspin, line)

        interface.do_import = import_lazily
        interface.import_command_file = read_plain_card
        interface.do_launch = launch

    def _launch(self, madspin: Any, line: str) -> Any:
        refusals.check(madspin, self._copy.interface_text, str(self._events))
        # The plugin gives a command this.
        decay = getattr(self._command, "madnis_decays", None)
        try:
            if os.environ.get(CHOICE) == "mg5":
                raise UnsuitedError(f"as {CHOICE} is mg5")
            if not decay:
                raise UnsuitedError("as only the plugin can prepare our decays")
            if not self._has_only_header:
                raise UnsuitedError("as the card imports other events, or launches twice")
            if self._must_fill_ms_dir(madspin):
                raise UnsuitedError("as scripts expect an NLO launch to fill its ms_dir once")
            madspin.check_launch([])
            madspin.me_run_name = madspin.parse_launch(line)[0].name
            self._events = _present(self._events)
            return decay(self._command, madspin, self._events)
        except UnsuitedError as reason:
            logger.info("MadNIS: taking the slower MadSpin %s", reason)
        return self._launch_mended(madspin, line)

    def _mends(self, madspin: Any) -> List[str]:
        return [mend.text for mend in self._copy.mends if madspin.options["spinmode"] in mend.modes]

    def _must_fill_ms_dir(self, madspin: Any) -> bool:
        """Tell whether this sets up jobs that may start the program `madspin` with that folder."""
        is_launch = getattr(self._command, "madnis_launch", None)
        if not (madspin.options["ms_dir"] and is_launch and is_nlo(Path(self._command.me_dir))):
            return False
        return not ms_dir.is_filled(madspin, self._mends(madspin))

    def _launch_mended(self, madspin: Any, line: str) -> Any:
        if self._has_only_header:
            self._open_events(madspin)
        self.mended = self._mends(madspin)
        mend_record.announce(self._command, "MadSpin", self.mended)
        mend_record.stamp(madspin.banner, self.mended)
        with ms_dir.kept_fresh(madspin, self.mended):
            return self._launch_madspin(madspin, line)

    def _open_events(self, madspin: Any) -> None:
        """Leave the interface as its own `import` would: in the unpacked file, past the header."""
        self._has_only_header = False
        events = _present(self._events)
        lhe.check_whole(str(events))
        madspin.inputfile = str(events)
        if events.suffix == ".gz":
            commands.module_of_mg5(self._command, "madgraph.various.misc").gunzip(str(events))
            events = events.with_suffix("")
        madspin.events_file = events.open()
        type(madspin.banner)(madspin.events_file)


def _present(events: Path) -> Path:
    """Find an event file that an earlier launch may have packed."""
    return events if events.exists() else Path(f"{events}.gz")
