"""Builds the native kernel. Everything else is in pyproject.toml."""

from pathlib import Path

from setuptools import Extension, setup

NATIVE = Path("madnis_core/native")
# Python adds -fwrapv, which fills the inner loops with index arithmetic.
FLAGS = ["-O3", "-g0", "-std=gnu11", "-fno-math-errno", "-fno-wrapv", "-Wno-parentheses"]

setup(
    ext_modules=[
        # A plain shared library that cffi opens; it does not use Python's C API.
        Extension(
            "madnis_core.native._kernel",
            sources=sorted(map(str, NATIVE.glob("*.c"))),
            depends=sorted(map(str, NATIVE.glob("*.h"))),
            extra_compile_args=FLAGS,
            libraries=["m"],
            py_limited_api=True,
        )
    ]
)
