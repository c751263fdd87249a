"""Builds the native code. Everything else is in pyproject.toml."""

from pathlib import Path

from setuptools import Extension, setup

# Python adds -fwrapv, which fills the inner loops with index arithmetic.
FLAGS = ["-O3", "-g0", "-std=gnu11", "-fno-math-errno", "-fno-wrapv", "-Wno-parentheses"]
HEADERS = ["madnis_core/model/native", "templates/library"]
# Plain shared libraries that cffi and ctypes open; they do not use Python's C API.
SOURCES = {
    "madnis_core.model.native._kernel": "madnis_core/model/native/*.c",
    "madnis_plugin.jobs._trials": "templates/gridpack/trials.c",
    "madnis_plugin.host.weights._weights": "PLUGIN/madnis_plugin/host/weights/systematics.c",
}

setup(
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
    ]
)
