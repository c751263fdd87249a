"""A speed-up names the code of MG5 that it relies on, and acts only where that code is known."""

from __future__ import annotations

import functools
import hashlib
import importlib
import inspect
import linecache
from types import CodeType, ModuleType
from typing import Any, Callable, Dict, NamedTuple, Tuple

# What to put in the place of an attribute, by its class or module and its name.
Replacements = Dict[Tuple[Any, str], Any]

# The modules of MG5 that we touch, by the last part of their names.
_MODULES = {
    name.rpartition(".")[2]: name
    for name in (
        "aloha.aloha_parsers",
        "madgraph.core.base_objects",
        "madgraph.core.color_amp",
        "madgraph.core.diagram_generation",
        "madgraph.core.drawing",
        "madgraph.core.helas_objects",
        "madgraph.fks.fks_common",
        "madgraph.fks.fks_helas_objects",
        "madgraph.iolibs.export_v4",
        "madgraph.iolibs.file_writers",
        "madgraph.iolibs.files",
        "madgraph.iolibs.group_subprocs",
        "madgraph.iolibs.helas_call_writers",
        "madgraph.loop.loop_diagram_generation",
        "madgraph.various.misc",
        "vendor.ply.lex",
        "vendor.ply.yacc",
    )
}


def mg5(name: str) -> Any:
    """Return a module, class or function of MG5, such as `base_objects.Leg.default_setup`."""
    module, *path = name.split(".")
    return functools.reduce(getattr, path, importlib.import_module(_MODULES[module]))


class Speedup(NamedTuple):
    """`make` returns the replacements for one command, with empty caches.

    Only that of `several_cores` takes an argument: MG5's prompt.
    """

    make: Callable[..., Replacements]
    names: tuple[str, ...]

    @property
    def name(self) -> str:
        return self.make.__name__

    def digest(self) -> str:
        """Return one digest of all the code that this speed-up relies on, as it is now."""
        try:
            text = "\n".join(_source(mg5(name)) for name in self.names)
        except (AttributeError, ImportError):
            return "absent"
        return hashlib.sha256(text.encode()).hexdigest()[:16]


def relies_on(*names: str) -> Callable[[Callable[..., Replacements]], Speedup]:
    """Make a `Speedup` of a function. A name is that of a function, a class or a module."""
    return lambda make: Speedup(make, names)


def _source(thing: Any) -> str:
    """Return a module's file, a function's text, or the texts of the methods of a class.

    A function is found by its code, so we also notice one that another plugin has wrapped.
    """
    if isinstance(thing, ModuleType):
        return "".join(linecache.getlines(str(thing.__file__)))
    if isinstance(thing, type):
        members = (getattr(thing, name) for name in sorted(vars(thing)))
        return "\n".join(_source(member) for member in members if hasattr(member, "__code__"))
    return _text(thing.__code__)


@functools.lru_cache(maxsize=None)
def _text(code: CodeType) -> str:
    """Leave out blank lines and comments: Pythons disagree on those that end a function."""
    rest = linecache.getlines(code.co_filename)[code.co_firstlineno - 1 :]
    lines = (line.rstrip() for line in inspect.getblock(rest))
    return "\n".join(line for line in lines if line and not line.lstrip().startswith("#"))
