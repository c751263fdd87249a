"""Builds the native code. Everything else is in pyproject.toml."""

import importlib
import re
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# Python adds -fwrapv, which fills the inner loops with index arithmetic.
FLAGS = ["-O3", "-g0", "-std=gnu11", "-fno-math-errno", "-fno-wrapv", "-Wno-parentheses"]
HEADERS = ["madnis_core/model/native", "templates/library", "PLUGIN/madnis_plugin/standalone/steps"]
# Plain shared libraries that cffi and ctypes open; they do not use Python's C API.
SOURCES = {
    "madnis_core.model.native._kernel": "madnis_core/model/native/*.c",
    "madnis_plugin.standalone.gridpack._trials": "PLUGIN/*/standalone/gridpack/trials.c",
    "madnis_plugin.standalone.steps._weights": "PLUGIN/*/standalone/steps/systematics*.c",
}
# `standalone` has neither cffi nor the headers: the experiments delete each `*.h` of a gridpack.
# So we write this module for ctypes, with these structures, and the constants and calls of
# `interface.h`.
DECLARATIONS = "madnis_plugin/standalone/declarations.py"
INTERFACE = "templates/library/interface.h"
STRUCTURES = {
    INTERFACE: ("mn_shape", "mn_matrices"),
    "madnis_core/model/native/kernel.h": ("nis_net", "nis_flow", "nis_weights", "nis_generator"),
    "PLUGIN/madnis_plugin/standalone/gridpack/trials.c": ("subprocess",),
    "PLUGIN/madnis_plugin/standalone/steps/systematics.h": ("factor", "plan"),
}


def without_comments(file: str) -> str:
    return re.sub(r"(?s)/\*.*?\*/", "", Path(file).read_text())


def variables(declaration: str) -> list[tuple[str, str]]:
    """List the name and the ctypes type of each variable, as in `const double *a, b[2]`."""
    if function := re.search(r"\(\*(\w+)\)", declaration):
        return [(function[1], "ctypes.c_void_p")]
    kind, names = re.sub(r"\bconst\b", "", declaration).split(maxsplit=1)
    if not any(kind in structures for structures in STRUCTURES.values()):
        kind = "ctypes.c_" + re.sub(r"(?<=\d)_t$", "", kind)
    return [
        (name, ("ctypes.c_void_p" if stars else kind) + (f" * {length}" if length else ""))
        for stars, name, length in re.findall(r"(\*[* ]*)?(\w+)(?:\[(\w+)\])?", names)
    ]


def declarations() -> Iterator[str]:
    """Yield the lines of the module `DECLARATIONS`."""
    yield '"""The C structures and calls for ctypes. `setup.py` writes this file."""'
    yield "import ctypes"
    yield "from typing import Any, Dict, List"
    for file, names in STRUCTURES.items():
        found = re.findall(r"typedef struct \{([^}]*)\} (\w+);", without_comments(file))
        members = {name: body.split(";")[:-1] for body, name in found}
        for name in names:
            fields = (field for member in members[name] for field in variables(member))
            yield f"class {name}(ctypes.Structure):"
            yield "    _fields_ = [" + ", ".join(f"({n!r}, {kind})" for n, kind in fields) + "]"
    yield from re.findall(r"\bMN_\w+ = \d+", without_comments(INTERFACE))
    yield "ARGUMENTS: Dict[str, List[Any]] = {"
    for name, listed in re.findall(r"(?m)^int (mn_\w+)\(([^()]*)\);", without_comments(INTERFACE)):
        arguments = [] if listed == "void" else listed.split(",")
        kinds = (kind for argument in arguments for _, kind in variables(argument))
        yield f"    {name!r}: [{', '.join(kinds)}],"
    yield "}"


def prebuild(target: Path) -> None:
    """Compile the objects that no process changes, which spares a user's first launch."""
    # The package itself would import NumPy, which its toolchain does not need.
    package = sys.modules["fortran_bridge"] = ModuleType("fortran_bridge")
    package.__path__ = [str(Path("fortran_bridge").resolve())]
    sys.path.insert(0, str(Path("PLUGIN").resolve()))
    try:
        importlib.import_module("fortran_bridge.toolchain.common").prebuild(target.resolve())
    except RuntimeError as error:
        print(f"warning: the bridge is left to be compiled at the first launch: {error}")


class WithGenerated(build_ext):
    def run(self) -> None:
        super().run()
        module = Path("PLUGIN" if self.inplace else self.build_lib, DECLARATIONS)
        module.write_text("".join(f"{line}\n" for line in declarations()))
        if shutil.which("gfortran"):
            prebuild(
                Path("." if self.inplace else self.build_lib, "fortran_bridge/toolchain/objects")
            )


setup(
    cmdclass={"build_ext": WithGenerated},
    options={"bdist_wheel": {"py_limited_api": "cp310"}},
    ext_modules=[
        Extension(
            name,
            sources=sorted(map(str, Path().glob(pattern))),
            depends=sorted(str(file) for folder in HEADERS for file in Path(folder).glob("*.h")),
            include_dirs=[*HEADERS],
            extra_compile_args=FLAGS,
            libraries=["m"],
            py_limited_api=True,
        )
        for name, pattern in SOURCES.items()
    ],
)
