"""What reweighting and MadSpin share, as commands of MG5 that work on a run's events."""

import functools
import importlib
import sys
from pathlib import Path
from typing import Any, Callable, Optional

from ..encoding import decode
from .event_files import StepError, header_of, is_from_madnis

FROM_CARDS = "-from_cards"
# It takes MG5's own command, the interface, the command's line, and the path of the events.
Step = Callable[[Callable[[Any, str], Any], Any, str, str], Any]


def take_over(interface: Any, name: str, card: str, step: Step) -> None:
    """Have the command `name` of an interface's class run `step` if MadNIS made the events.

    This replaces an earlier call, so the plugin prevails over a directory's older copy.
    """
    present = getattr(interface, name)
    original = getattr(present, "madnis_original", present)

    @functools.wraps(original, updated=())
    def run(command: Any, line: str) -> Any:
        if FROM_CARDS in line and not Path(command.me_dir, "Cards", card).exists():
            return original(command, line)
        try:
            path = _events_of_madnis(command, line)
            return step(original, command, line, path) if path else original(command, line)
        except StepError as error:
            raise command.InvalidCmd(f"MadNIS: {error}") from None

    vars(run)["madnis_original"] = original
    setattr(interface, name, run)


def _events_of_madnis(command: Any, line: str) -> Optional[str]:
    """Find the file that a command means. If MadNIS made it, make its run the current one."""
    names = [word for word in command.split_arg(line) if not word.startswith("-")]
    name = names[0] if names else command.run_name or command.results.lastrun
    if not name:
        return None
    path = Path(command.get_events_path(name)).resolve()
    if not path.is_file() or not is_from_madnis(header_of(str(path)).decode("latin-1")):
        return None
    command.check_decay_events([name])
    return str(path)


def recode(card: Path) -> None:
    """Convert a card to plain UTF-8, which is all that MG5 reads, and keep the original."""
    raw = card.read_bytes()
    plain = decode(raw).encode("utf-8")
    if plain != raw:
        card.with_suffix(".original").write_bytes(raw)
        card.write_bytes(plain)


def module_of_mg5(command: Any, name: str) -> Any:
    """Import a module of MG5's installation. Return None if a process directory knows of none."""
    home = command.options.get("mg5_path")
    if home and home not in sys.path:
        sys.path.append(home)
    try:
        return importlib.import_module(name)
    except ImportError:
        return None
