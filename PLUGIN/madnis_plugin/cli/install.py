"""Puts the plugin into an MG5 installation or a folder for the PYTHONPATH, or takes it out.

Of MG5's own files only `bin/mg5_aMC` changes: MG5 itself loads plugins too late for a `launch`,
and drops its exit status.
"""

from __future__ import annotations

import json
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

from ..exchange import blocks
from ..exchange.fingerprint import code_of
from ..host.installation import RECORD
from ..host.madevent import layout
from ..standalone.errors import MadnisError

_PACKAGE = Path(__file__).resolve().parents[1]
CACHE = Path("~/.cache/mg5-madnis/mg5")
# The folder that MG5 looks for on the PYTHONPATH.
OUTSIDE = "MG5aMC_PLUGIN"
_PROGRAM = "bin/mg5_aMC"
_HOOK = """
if os.path.exists(os.path.join(root_path, 'PLUGIN/madnis_plugin/host/installation.json')):
    __import__('PLUGIN.madnis_plugin')
"""
_BEFORE_HOOK = "\nif options.plugin:"


def reference_mg5() -> Path:
    """Return the folder where `download` puts an MG5."""
    return Path(os.environ.get("MG5_DIR") or CACHE).expanduser()


def users_mg5() -> Path:
    """Take `$MG5_DIR`, the MG5 on the PATH, that of the conda environment, or the reference."""
    if os.environ.get("MG5_DIR"):
        return reference_mg5()
    program = shutil.which("mg5_aMC")
    conda = os.environ.get("CONDA_PREFIX")
    places = [Path(program).resolve().parents[1]] if program else []
    places += [Path(conda, "MG5_aMC")] if conda else []
    return next(filter(is_mg5, places), reference_mg5())


def default_mg5() -> Path:
    """Choose the MG5 for the demo, tests and benchmarks: the reference, or else the user's."""
    return reference_mg5() if is_mg5(reference_mg5()) else users_mg5()


def is_mg5(folder: Path) -> bool:
    return (folder / "bin/mg5_aMC").is_file() and (folder / "VERSION").is_file()


def plugin_folder(mg5: Path) -> Path:
    if not is_mg5(mg5):
        raise MadnisError(f"{mg5} is not an MG5 installation: it has no bin/mg5_aMC and VERSION")
    return mg5 / "PLUGIN/madnis_plugin"


def supported_version(mg5: Path) -> str:
    plugin_folder(mg5)
    found = re.search(r"version\s*=\s*(\S+)", (mg5 / "VERSION").read_text(errors="replace"))
    complaint = (mg5 / layout.INTERFACE).exists() and layout.unknown(mg5 / layout.INTERFACE)
    if complaint:
        raise MadnisError(complaint)
    return found[1] if found else "of an unknown version"


def _files() -> dict[str, bytes]:
    from ..jobs.plugin import record

    return code_of(_PACKAGE) | {f"host/{RECORD}": json.dumps(record(), indent=1).encode()}


def is_current(mg5: Path) -> bool:
    """Tell whether this MG5 has the present plugin, in its own folder or on the PYTHONPATH."""
    places = (Path(top, OUTSIDE) for top in os.environ.get("PYTHONPATH", "").split(os.pathsep))
    plugins = plugin_folder(mg5), *(place / "madnis_plugin" for place in places)
    return _is_current(next(filter(Path.exists, plugins), plugins[0]))


def _is_current(plugin: Path) -> bool:
    if not (plugin / "host" / RECORD).exists():
        return False
    return code_of(plugin) | {f"host/{RECORD}": (plugin / "host" / RECORD).read_bytes()} == _files()


def _python_of(plugin: Path) -> str | None:
    try:
        return str(json.loads((plugin / "host" / RECORD).read_bytes())["python"])
    except (OSError, ValueError, KeyError):
        return None


def install(mg5: Path) -> Path:
    """Put the plugin into an MG5, and return its folder there."""
    supported_version(mg5)
    target = plugin_folder(mg5)
    if not _is_current(target) and not os.access(target.parent, os.W_OK):
        raise MadnisError(
            f"{target.parent} is read-only. Run `mg5-madnis install --outside FOLDER`, and put "
            "that folder on the PYTHONPATH"
        )
    _put(target)
    if os.access((mg5 / _PROGRAM).parent, os.W_OK):
        blocks.add(mg5 / _PROGRAM, _HOOK, before=_BEFORE_HOOK)
        blocks.hand_on_status(mg5 / _PROGRAM)
    return target


def install_outside(folder: Path) -> Path:
    """Put the plugin where a read-only MG5 finds it, with `folder` on the PYTHONPATH."""
    (folder / OUTSIDE).mkdir(parents=True, exist_ok=True)
    return _put(folder / OUTSIDE / "madnis_plugin")


def _put(target: Path) -> Path:
    if _is_current(target):
        return target
    before = _python_of(target)
    if before not in (None, sys.executable):
        home = target.parents[1]
        print(f"The plugin in {home} ran its jobs on {before}. From now on: {sys.executable}")
    with tempfile.TemporaryDirectory(prefix=".madnis", dir=target.parent) as scratch:
        staged = Path(scratch, "plugin")
        for name, text in _files().items():
            (staged / name).parent.mkdir(parents=True, exist_ok=True)
            (staged / name).write_bytes(text)
        _remove(target)
        return staged.replace(target)


def uninstall(mg5: Path) -> bool:
    """Remove the plugin, and tell whether it was there."""
    was_there = _remove(plugin_folder(mg5))
    blocks.remove(mg5 / _PROGRAM)
    return was_there


def uninstall_outside(folder: Path) -> bool:
    return _remove(folder / OUTSIDE / "madnis_plugin")


def _remove(target: Path) -> bool:
    if not target.exists():
        return False
    if not (target / "host" / RECORD).exists():
        raise MadnisError(f"{target} was not put there by mg5-madnis; move it away yourself")
    shutil.rmtree(target)
    return True
