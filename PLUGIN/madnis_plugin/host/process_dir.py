"""What we change in a process directory: it learns of `True = madnis`, and cards get readable."""

from __future__ import annotations

import json
import os
import re
from pathlib import Path
from typing import Any

from . import blocks
from .blocks import without_our_block as without_our_block
from .encoding import decode
from .installation import RECORD, MadnisError, installation
from .weights import LIBRARY
from .weights.steps import recode

_LOADER = """
def _load_madnis(folder={folder!r}):
    import importlib, importlib.util
    if os.path.isdir(folder):
        spec = importlib.util.spec_from_file_location('_madnis_host', folder + '/__init__.py')
        sys.modules.setdefault(spec.name, importlib.util.module_from_spec(spec))
        importlib.import_module('_madnis_host.hooks').{attach}(sys.modules[__name__])
_load_madnis()
"""
# MG5 starts the interface as a script to reweight, so the loader stands before these last lines.
_INTERFACE_AS_SCRIPT = "\nif '__main__' == __name__:"

# The steps on finished events also run where the plugin is not: in cluster jobs and in gridpacks.
# So a directory has a copy of these files of the host, and a block joins MG5's modules to it.
_COPIED = ("encoding.py", "installation.py", "mend_record.py", "weights/*.py", "madspin/*.py")
_STEPS = """
def _load_madnis():
    import importlib, importlib.util
    path = os.path.join(os.path.dirname(os.path.realpath(__file__)), 'madnis/__init__.py')
    spec = importlib.util.spec_from_file_location('_madnis_steps', path)
    sys.modules.setdefault(spec.name, importlib.util.module_from_spec(spec))
    for step in {steps!r}:
        importlib.import_module('_madnis_steps.' + step).attach(sys.modules[__name__])
_load_madnis()
"""
# Jobs start `systematics.py` as a script, so its block stands before these last lines.
_SCRIPT = '\nif __name__ == "__main__":'

# MG5 passes run-card entries that it does not know on to Fortran. With the plugin it knows ours.
_GUARD = """
ifneq ($(shell grep -is '^ *madnis *= *.true' run_card.inc),)
$(error The run card asks for MadNIS, but the plugin is not loaded. Install it with \\
`mg5-madnis install MG5_DIR` and start `mg5_aMC --mode=madnis_plugin`)
endif
"""


def is_cudacpp(root: Path) -> bool:
    return (root / "SubProcesses/cudacpp.mk").exists()


def equip(root: Path) -> None:
    """Does nothing to other kinds of output, and nothing the second time."""
    if not (root / "SubProcesses/subproc.mg").exists() or is_cudacpp(root):
        return
    is_nlo = (root / "SubProcesses/driver_mintMC.f").exists()
    name, kind = ("amcatnlo_run", "amcatnlo") if is_nlo else ("madevent", "madevent")
    interface, folder = root / f"bin/internal/{name}_interface.py", Path(__file__).resolve().parent
    if interface.exists():
        loader = _LOADER.format(folder=str(folder), attach=f"attach_to_{kind}")
        blocks.add(interface, loader, before=_INTERFACE_AS_SCRIPT)
        for script in filter(Path.is_file, root.glob("bin/*")):
            blocks.hand_on_status(script)
        blocks.add(root / "Source/makefile", _GUARD)
        _add_steps(root / "bin/internal")


def _add_steps(internal: Path) -> None:
    host = Path(__file__).parent
    sources = [LIBRARY, *(file for pattern in _COPIED for file in host.glob(pattern))]
    files = {file.relative_to(host): file.read_bytes() for file in sources}
    files[Path("__init__.py")] = b""
    files[Path(RECORD)] = json.dumps({"version": installation()["version"]}).encode()
    for name, content in files.items():
        (internal / "madnis" / name).parent.mkdir(parents=True, exist_ok=True)
        blocks.write(internal / "madnis" / name, content)
    systematics = _STEPS.format(steps=["weights.systematics"])
    commands = _STEPS.format(steps=["weights.reweighting", "madspin.step"])
    blocks.add(internal / "systematics.py", systematics, before=_SCRIPT)
    blocks.add(internal / "common_run_interface.py", commands)


def card_asks_for_madnis(root: Path) -> bool:
    card = root / "Cards/run_card.dat"
    text = decode(card.read_bytes()) if card.exists() else ""
    return bool(re.search(r"(?im)^\s*(\.?true\.?|t|1|on)\s*=\s*madnis\b", text))


def recode_cards(root: Path, flagged: bool) -> None:
    """MG5 reads plain UTF-8 only. For a MadNIS run, convert other cards and keep the originals."""
    run_card = root / "Cards/run_card.dat"
    text = decode(run_card.read_bytes()) if run_card.exists() else ""
    if flagged or re.search(r"(?im)^[^#!\n]*=\s*madnis", text):
        for name in ("run", "param", "reweight", "madspin"):
            for card in root.glob(f"Cards/{name}_card.dat"):
                recode(card)


def require_compiler(command: Any, misc: Any) -> None:
    """`misc` is MG5's module of that name."""
    compiler = os.environ.get("FC") or command.options.get("fortran_compiler") or "gfortran"
    for program in (compiler.split()[0], "make"):
        if not misc.which(program):
            raise MadnisError(
                f"'{program}' is not on the PATH, and is needed to compile the process. "
                "On Debian or Ubuntu: apt-get install gfortran make"
            )


def title(root: Path) -> str:
    """The processes, as the user typed them."""
    text = (root / "Cards/proc_card_mg5.dat").read_text("utf-8", "replace")
    return "; ".join(re.findall(r"(?m)^(?:generate|add process) (.*)", text.replace("\\\n", "")))
