"""Spares `auto` widths most of the time that MG5 takes to load a model with its decays.

MG5 loads that model anew for each point of a scan. It means to keep it in a pickle, but in the
session that first imported the model the pickling fails in silence, as Python no longer finds the
model's classes. Without the pickle each load renames the parameters again, by trying a thousand
names at every character of megabytes of formulae. Looking each word up in a set gives the same.
"""

from __future__ import annotations

import re
from typing import Any, Callable, ContextManager
from unittest import mock

# MG5's pattern for "one of these names, as a whole word".
_ONE_OF = re.compile(r"\\b\\b\((\w+(?:\\b\|\\b\w+)*)\)\\b\\b")
_WORD = re.compile(r"(\w+)")


class _Names:
    """Stands in for such a pattern, of which MG5 only calls `sub`."""

    def __init__(self, names: list[str]) -> None:
        self._names = frozenset(names)

    def sub(self, rename: Callable[[Any], str], text: str) -> str:
        return _WORD.sub(lambda word: rename(word) if word[1] in self._names else word[1], text)


class _QuickPatterns:
    """The module `re`, but for that one kind of pattern."""

    def __getattr__(self, name: str) -> Any:
        return getattr(re, name)

    def compile(self, pattern: Any, *flags: Any) -> Any:
        found = isinstance(pattern, str) and not flags and _ONE_OF.fullmatch(pattern)
        return _Names(found[1].split(r"\b|\b")) if found else re.compile(pattern, *flags)


def quick_renaming(base_objects: Any) -> ContextManager[Any]:
    """Have MG5's module `madgraph.core.base_objects` rename parameters quickly, for a while."""
    return mock.patch.object(base_objects, "re", _QuickPatterns())
