"""How we put a function of ours around a method of MG5's, and how its errors reach the user."""

from __future__ import annotations

import contextlib
import functools
from pathlib import Path
from typing import Any, Callable, Iterator

from ..standalone.errors import MadnisError
from . import process_dir, scans

FLAG = "--madnis"
ERROR_PREFIX = "MadNIS: "
# The directory of the `launch --madnis` under way. MG5 may launch others meanwhile, for widths.
requested: list[str] = []


def take_flag(line: str) -> tuple[str, bool]:
    words = line.split(" ")
    return " ".join(word for word in words if word != FLAG), FLAG in words


@contextlib.contextmanager
def running(interface: Any, line: str, **state: Any) -> Iterator[str]:
    """Yield a command's line without our flag. Meanwhile the interface has it, and `state`.

    What is entered into its `madnis_held` lasts until the command ends, through a whole scan.
    """
    line, flagged = take_flag(line)
    state["madnis_flag"] = flagged or getattr(interface, "madnis_flag", False)
    state["madnis_held"] = held = contextlib.ExitStack()
    before = {name: getattr(interface, name, None) for name in state}
    vars(interface).update(state)
    try:
        process_dir.recode_cards(Path(interface.me_dir), interface.madnis_flag)
        with scans.of_one_command(), held:
            yield line
    finally:
        vars(interface).update(before)


def wraps(owner: Any, name: str, reports: bool = True) -> Callable[[Callable[..., Any]], None]:
    """Replace a method, once, by a function that takes the original as its first argument.

    Args:
        reports: turn a `MadnisError` into the error that this interface prints as a plain message.
    """

    def install(function: Callable[..., Any]) -> None:
        original = getattr(owner, name)
        if getattr(original, "madnis_wrapper", False):
            return

        @functools.wraps(original)
        def wrapper(self: Any, *args: Any, **options: Any) -> Any:
            try:
                return function(functools.partial(original, self), self, *args, **options)
            except MadnisError as error:
                if not reports:
                    raise
                raise self.InvalidCmd(f"{ERROR_PREFIX}{error}") from None

        wrapper.__dict__["madnis_wrapper"] = True
        setattr(owner, name, wrapper)

    return install
