"""How a class or a function keeps the names that an earlier release gave it. Internal."""

from __future__ import annotations

import functools
import importlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

# The first release's names of arguments, and today's.
ARGUMENTS = {
    "effort": "trial_shares",
    "lesson": "batch",
    "owed": "least_shares",
    "thrift": "warm_start_share",
}
_Callable = TypeVar("_Callable", bound=Callable[..., Any])


def alias(name: str) -> property:
    """An attribute that reads and sets the one called `name`."""
    return property(lambda own: getattr(own, name), lambda own, value: setattr(own, name, value))


def later(module: str) -> Any:
    """A module of a later room of the core, for a method whose work has moved there."""
    return importlib.import_module(f"{__package__}.{module}")


def takes_old_arguments(function: _Callable) -> _Callable:
    """For a function or a class that also takes the keywords in `ARGUMENTS`."""
    if isinstance(function, type):
        function.__init__ = takes_old_arguments(vars(function)["__init__"])  # type: ignore[misc]
        return function

    @functools.wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        # `dataclasses.replace` gives the new name too, with the value to be replaced.
        old = {ARGUMENTS[key]: named.pop(key) for key in ARGUMENTS.keys() & named.keys()}
        return function(*arguments, **named | old)

    return cast(_Callable, call)
