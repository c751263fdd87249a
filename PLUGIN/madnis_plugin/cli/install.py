"""Put the plugin into an MG5 installation, or take it out. MG5's own files are never touched."""

from __future__ import annotations

import json
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from ..host.installation import RECORD, code_of
from ..host.madevent import layout
from .errors import CommandError

_PACKAGE = Path(__file__).resolve().parents[1]
CACHE = Path("~/.cache/mg5-madnis/mg5")


def reference_mg5() -> Path:
    """Where `download` puts one."""
    return Path(os.environ.get("MG5_DIR") or CACHE).expanduser()


def users_mg5() -> Path:
    """`$MG5_DIR`, the one on the PATH, that of the active conda environment, or the reference."""
    if os.environ.get("MG5_DIR"):
        return reference_mg5()
    program, conda = shutil.which("mg5_aMC"), os.environ.get("CONDA_PREFIX")
    places = [Path(program).resolve().parents[1]] if program else []
    places += [Path(conda, "MG5_aMC")] if conda else []
    return next(filter(is_mg5, places), reference_mg5())


def default_mg5() -> Path:
    """For the demo, tests and benchmarks: the reference if it is there, and else the user's."""
    return reference_mg5() if is_mg5(reference_mg5()) else users_mg5()


def is_mg5(folder: Path) -> bool:
    return (folder / "bin/mg5_aMC").is_file() and (folder / "VERSION").is_file()


def plugin_folder(mg5: Path) -> Path:
    if not is_mg5(mg5):
        raise CommandError(f"{mg5} is not an MG5 installation: it has no bin/mg5_aMC and VERSION")
    return mg5 / "PLUGIN/madnis_plugin"


def supported_version(mg5: Path) -> str:
    plugin_folder(mg5)
    found = re.search(r"version\s*=\s*(\S+)", (mg5 / "VERSION").read_text(errors="replace"))
    if (mg5 / layout.INTERFACE).exists() and (complaint := layout.unknown(mg5 / layout.INTERFACE)):
        raise CommandError(complaint)
    return found[1] if found else "of an unknown version"


def record() -> dict[str, Any]:
    from ..jobs import plugin

    return plugin.record()


def _files() -> dict[str, bytes]:
    return code_of(_PACKAGE) | {f"host/{RECORD}": json.dumps(record(), indent=1).encode()}


def is_current(mg5: Path) -> bool:
    plugin = plugin_folder(mg5)
    if not (plugin / "host" / RECORD).exists():
        return False
    return code_of(plugin) | {f"host/{RECORD}": (plugin / "host" / RECORD).read_bytes()} == _files()


def _python_of(plugin: Path) -> str | None:
    try:
        return str(json.loads((plugin / "host" / RECORD).read_bytes())["python"])
    except (OSError, ValueError, KeyError):
        return None


def install(mg5: Path) -> Path:
    supported_version(mg5)
    target = plugin_folder(mg5)
    if is_current(mg5):
        return target
    before = _python_of(target)
    if before not in (None, sys.executable):
        print(f"The plugin in {mg5} ran its jobs on {before}. From now on: {sys.executable}")
    with tempfile.TemporaryDirectory(prefix=".madnis", dir=target.parent) as scratch:
        staged = Path(scratch, "plugin")
        for name, text in _files().items():
            (staged / name).parent.mkdir(parents=True, exist_ok=True)
            (staged / name).write_bytes(text)
        uninstall(mg5)
        return staged.replace(target)


def uninstall(mg5: Path) -> bool:
    """Whether there was a plugin to remove."""
    target = plugin_folder(mg5)
    if not target.exists():
        return False
    if not (target / "host" / RECORD).exists():
        raise CommandError(f"{target} was not put there by mg5-madnis; move it away yourself")
    shutil.rmtree(target)
    return True
