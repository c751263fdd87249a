"""How we put a function of ours around a method of MG5's, and how its errors reach the user."""

from __future__ import annotations

import atexit
import functools
import logging
import os
import sys
from typing import Any, Callable

from .installation import MadnisError

FLAG = "--madnis"
# The directory of the `launch --madnis` under way. MG5 may launch others meanwhile, for widths.
requested: list[str] = []


def take_flag(line: str) -> tuple[str, bool]:
    words = line.split(" ")
    return " ".join(word for word in words if word != FLAG), FLAG in words


def wraps(owner: Any, name: str) -> Callable[[Callable[..., Any]], None]:
    """Replace a method, once, by a function that takes the original as its first argument."""

    def install(function: Callable[..., Any]) -> None:
        original = getattr(owner, name)
        if getattr(original, "madnis_wrapper", False):
            return

        @functools.wraps(original)
        def wrapper(self: Any, *args: Any, **options: Any) -> Any:
            try:
                return function(functools.partial(original, self), self, *args, **options)
            except MadnisError as error:
                raise _failure(self, str(error)) from None

        wrapper.__dict__["madnis_wrapper"] = True
        setattr(owner, name, wrapper)

    return install


def _failure(interface: Any, message: str) -> Exception:
    """MG5's error for users. MG5 would end a failed script with status 0, so we end it with 1.

    That reaches the shell only under `python -O`: otherwise MG5's scripts start themselves again,
    and drop the status.
    """
    top = interface
    while getattr(top, "mother", None):
        top = top.mother
    scripted = not (top.use_rawinput and sys.stdin and sys.stdin.isatty())
    if scripted and interface.options.get("crash_on_error") != "never":
        atexit.register(_exit_with_failure)
    error: Exception = interface.InvalidCmd(f"MadNIS: {message}")
    return error


def _exit_with_failure() -> None:
    logging.shutdown()
    sys.stdout.flush()
    os._exit(1)
