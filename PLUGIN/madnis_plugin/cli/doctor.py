"""Checks each thing that a run needs, and names the cure for what is wrong."""

from __future__ import annotations

import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from ..exchange import limits
from ..host.madevent import layout
from ..standalone import cards, gpu
from ..standalone.errors import MadnisError
from . import install


def _output(*command: str) -> str:
    """Return the first line that a command prints, or nothing if it fails."""
    if not shutil.which(command[0]):
        return ""
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    return "" if done.returncode else done.stdout.partition("\n")[0].strip()


def _found(text: str, cure: str) -> str:
    if not text:
        raise MadnisError(cure)
    return text


def _mg5(mg5: Path) -> str:
    if not install.is_mg5(mg5):
        raise MadnisError(f"none at {mg5}. Pass its folder, or run `mg5-madnis download`")
    version = install.supported_version(mg5)
    return ". ".join(filter(None, (f"{version} at {mg5}", layout.untested(version))))


def _plugin(mg5: Path) -> str:
    if not (install.is_mg5(mg5) and install.is_current(mg5)):
        raise MadnisError(
            "missing, outdated, or tied to another Python. Run `mg5-madnis install MG5_DIR`"
        )
    return f"installed, with jobs on {sys.executable}"


def _kernel() -> str:
    try:
        from madnis_core.model import native

        return native.available()[0]
    except (ImportError, OSError) as error:
        raise MadnisError(f"{error}. Install mg5-madnis again, with a C compiler at hand") from None


def _module(name: str, python: str = sys.executable) -> str:
    version = _output(python, "-c", f"import {name}; print({name}.__version__)")
    cure = f"{python} cannot import it. Run `{python} -m pip install {name}`"
    limit = limits.memory_limit()
    if limit:
        cure += f", or raise the memory limit of {limit}"
    return _found(version, cure)


def _program(name: str) -> str:
    return _found(
        _output(name, "--version"), f"not on the PATH. On Debian or Ubuntu: apt-get install {name}"
    )


def _gfortran() -> str:
    from fortran_bridge import BridgeError
    from fortran_bridge.toolchain.programs import gfortran_version

    try:
        return gfortran_version(shlex.split(os.environ.get("FC") or "gfortran")).splitlines()[0]
    except BridgeError as error:
        raise MadnisError(str(error)) from None


def _cxx() -> str:
    version = _output(*shlex.split(os.environ.get("CXX") or "g++"), "--version")
    return _found(version, "not found. Only NLO and LHAPDF need it: apt-get install g++")


def _lhapdf(mg5: Path) -> str:
    config = ["lhapdf-config", *cards.option(mg5 / "input", "lhapdf(?:_py3)?")][-1]
    cure = "not found. Only pdlabel = lhapdf and systematics need it: in MG5, `install lhapdf6`"
    return _found(_output(config, "--version"), cure)


def _gpu() -> str:
    with gpu.started(sys.executable) as server:
        return server.gpu


def doctor(mg5: Path) -> int:
    checks: dict[str, Callable[[], str]] = {
        "MG5": lambda: _mg5(mg5),
        "plugin": lambda: _plugin(mg5),
        "six (for MG5)": lambda: _module("six", "python3"),
        "gfortran": _gfortran,
        "g++": _cxx,
        "make": lambda: _program("make"),
        "kernel": _kernel,
        "vegas": lambda: _module("vegas"),
        "torch": lambda: _module("torch"),
        "GPU": _gpu,
        "LHAPDF": lambda: _lhapdf(mg5),
    }
    failed = False
    for name, check in checks.items():
        try:
            state = "ok"
            text = check()
        except MadnisError as error:
            state = "note" if name in ("LHAPDF", "torch", "g++", "GPU") else "PROBLEM"
            text = str(error)
        failed |= state == "PROBLEM"
        print(f"{state:8}{name:15}{text}")
    return int(failed)
