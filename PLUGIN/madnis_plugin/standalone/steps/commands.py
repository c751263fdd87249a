"""What reweighting and MadSpin share, as commands of MG5 that work on a run's events."""

import contextlib
import functools
import importlib
import logging
import os
import sys
from pathlib import Path
from typing import Any, Callable, Dict, Iterator, Optional

from ..errors import MadnisError
from ..lhe import header_of, is_from_madnis

logger = logging.getLogger("madevent.stdout")
FROM_CARDS = "-from_cards"
# Both steps may call f2py, which before Python 3.12 needs the standard library's distutils.
FOR_F2PY = {"SETUPTOOLS_USE_DISTUTILS": "stdlib"} if sys.version_info < (3, 12) else {}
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
            if not path:
                return original(command, line)
            with variables({k: os.environ.get(k, value) for k, value in FOR_F2PY.items()}):
                return step(original, command, line, path)
        except MadnisError as error:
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
    if not path.is_file() or not is_from_madnis(header_of(str(path))):
        return None
    command.check_decay_events([name])
    return str(path)


@contextlib.contextmanager
def filtering(source: logging.Filterer, passes: Callable[[Any], Any]) -> Iterator[None]:
    """Show each record of a logger or handler to `passes`, and hold it back unless that is true."""
    source.addFilter(passes)
    try:
        yield
    finally:
        source.removeFilter(passes)


@contextlib.contextmanager
def variables(values: Dict[str, str]) -> Iterator[None]:
    """Set variables of the environment for a while. Others that MG5 sets meanwhile stay set."""
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            del os.environ[name]
        os.environ.update(before)


def module_of_mg5(command: Any, name: str) -> Any:
    """Import a module of MG5's installation. Return None if a process directory knows of none."""
    home = command.options.get("mg5_path")
    if home and home not in sys.path:
        sys.path.append(home)
    try:
        return importlib.import_module(name)
    except ImportError:
        return None
