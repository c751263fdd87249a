"""Builds the native code. Everything else is in pyproject.toml."""

import importlib
import shutil
import sys
from pathlib import Path
from types import ModuleType

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# Python adds -fwrapv, which fills the inner loops with index arithmetic.
FLAGS = ["-O3", "-g0", "-std=gnu11", "-fno-math-errno", "-fno-wrapv", "-Wno-parentheses"]
HEADERS = ["madnis_core/model/native", "templates/library"]
# Plain shared libraries that cffi and ctypes open; they do not use Python's C API.
SOURCES = {
    "madnis_core.model.native._kernel": "madnis_core/model/native/*.c",
    "madnis_plugin.standalone.gridpack._trials": "PLUGIN/*/standalone/gridpack/trials.c",
    "madnis_plugin.standalone.steps._weights": "PLUGIN/*/standalone/steps/systematics.c",
}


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


class WithObjects(build_ext):
    def run(self) -> None:
        super().run()
        if shutil.which("gfortran"):
            prebuild(
                Path("." if self.inplace else self.build_lib, "fortran_bridge/toolchain/objects")
            )


setup(
    cmdclass={"build_ext": WithObjects},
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
