"""Lists what a release offers to programs, command lines and run cards.

For a release, keep the output of `python tests/public_names.py` as `tests/data/names_COMMIT.json`.
`test_first_release.py` then holds every later state of the code against it.

A signature is written as its words: `a b= * c **` has a required `a`, an optional `b`, a `c` that
only a keyword can give, and takes any other keyword. `*rest` takes any more positional arguments.
"""

import argparse
import ast
import dataclasses
import functools
import importlib
import inspect
import json
from pathlib import Path

PACKAGES = ("madnis_core", "fortran_bridge", "madnis_plugin")


def modules():
    """The name and the source file of each."""
    for package in PACKAGES:
        folder = Path(importlib.import_module(package).__file__).parent
        for path in sorted(folder.rglob("*.py")):
            parts = path.relative_to(folder).with_suffix("").parts
            # `former` serves earlier releases' names, and has none of its own.
            if not {"templates", "former"} & set(parts):
                yield ".".join((package, *parts)).removesuffix(".__init__"), path


def _defined(statements):
    """The names that these statements give, but not by import, each with its statement."""
    for statement in statements:
        if isinstance(statement, ast.FunctionDef | ast.ClassDef):
            yield statement.name, statement
        elif isinstance(statement, ast.Assign | ast.AnnAssign):
            for target in getattr(statement, "targets", None) or [statement.target]:
                for node in ast.walk(target):
                    if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                        yield node.id, statement


@functools.cache
def instance_attributes(owner):
    """What only an instance has: annotated fields, and all that a method assigns to `self`."""
    found = set()
    for base in owner.__mro__:
        if base.__module__.partition(".")[0] in PACKAGES:
            found |= set(vars(base).get("__annotations__", ()))
            for node in ast.walk(ast.parse(inspect.getsource(base))):
                assigned = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
                if assigned and getattr(node.value, "id", "") == "self":
                    found.add(node.attr)
    return found


def signature(function):
    """Its words; None for what is not called, or has no signature."""
    if not callable(function):
        return None
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return None
    words = []
    for own in parameters:
        if own.kind is own.KEYWORD_ONLY and not {"*", "*rest"} & set(words):
            words.append("*")
        if own.kind in (own.VAR_POSITIONAL, own.VAR_KEYWORD):
            words.append("*rest" if own.kind is own.VAR_POSITIONAL else "**")
        else:
            words.append(own.name + ("" if own.default is own.empty else "="))
    return " ".join(words)


def member_signature(owner, name):
    """As an instance offers it, and so without the `self` of a method."""
    words = signature(getattr(owner, name, None))
    is_method = inspect.isfunction(inspect.getattr_static(owner, name, None))
    return words.partition(" ")[2] if words and is_method else words


def _members(owner):
    ours = [base for base in owner.__mro__ if base.__module__.partition(".")[0] in PACKAGES]
    names = instance_attributes(owner).union(*map(vars, ours))
    fields = (
        {own.name for own in dataclasses.fields(owner)} if dataclasses.is_dataclass(owner) else ()
    )
    for name in sorted(names):
        if not name.startswith("_") or name in ("__call__", "__enter__", "__len__"):
            yield name, None if name in fields else member_signature(owner, name)


def names_of(module_name, path):
    module, found = importlib.import_module(module_name), {}
    defined = dict(_defined(ast.parse(path.read_text()).body))
    for name in dict.fromkeys([*defined, *getattr(module, "__all__", ())]):
        if name.startswith("_") or not hasattr(module, name):
            continue
        is_variable = isinstance(defined.get(name), ast.Assign | ast.AnnAssign)
        found[name] = None if is_variable else signature(getattr(module, name))
        if isinstance(defined.get(name), ast.ClassDef):
            found |= {f"{name}.{own}": words for own, words in _members(getattr(module, name))}
    return found


def commands():
    """The words of each command of `mg5-madnis`, as for a signature. `--url=` takes a value."""
    from madnis_plugin.cli.main import _parser

    def words(parser):
        for action in parser._actions:
            if action.option_strings:
                yield from (
                    flag + ("" if action.nargs == 0 else "=") for flag in action.option_strings
                )
            elif not isinstance(action, argparse._SubParsersAction):
                yield action.dest + ("" if action.required else "=")

    top = _parser()
    (below,) = (own.choices for own in top._actions if isinstance(own, argparse._SubParsersAction))
    return {name: " ".join(words(parser)) for name, parser in {"": top, **below}.items()}


def switches():
    """For each switch of the run card: its default, and its choices or the ends of its range."""
    from madnis_plugin.jobs.switches import specs

    return {
        name: [str(value) for value in (spec.default, *spec.metadata["allowed"]) if value != ""]
        for name, spec, _ in specs()
    }


if __name__ == "__main__":
    names = {name: names_of(name, path) for name, path in modules()}
    print(json.dumps({"modules": names, "commands": commands(), "switches": switches()}, indent=1))
