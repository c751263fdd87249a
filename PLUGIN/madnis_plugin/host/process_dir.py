"""What we change in a process directory: it learns of `True = madnis`, and cards get readable."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from ..exchange import blocks
from ..standalone import cards, directories
from ..standalone.errors import MadnisError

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
# So a directory has a copy of `standalone`, and a block joins MG5's modules to it.
_STEPS = """
def _load_madnis():
    import importlib, importlib.util
    path = os.path.join(os.path.dirname(os.path.realpath(__file__)), 'madnis/__init__.py')
    spec = importlib.util.spec_from_file_location('_madnis_standalone', path)
    sys.modules.setdefault(spec.name, importlib.util.module_from_spec(spec))
    for step in {steps!r}:
        importlib.import_module('_madnis_standalone.' + step).attach(sys.modules[__name__])
_load_madnis()
"""
# Jobs start `systematics.py` as a script, so its block stands before these last lines.
_SCRIPT = '\nif __name__ == "__main__":'

# MG5 passes run-card entries that it does not know on to Fortran. With the plugin it knows ours.
_STOP_WITHOUT_PLUGIN = """
ifneq ($(shell grep -is '^ *madnis *= *.true' run_card.inc),)
$(error The run card asks for MadNIS, but the plugin is not loaded. Install it with \\
`mg5-madnis install MG5_DIR` and start `mg5_aMC --mode=madnis_plugin`)
endif
"""


def is_cudacpp(root: Path) -> bool:
    return (root / "SubProcesses/cudacpp.mk").exists()


def equip(root: Path) -> None:
    """Give a directory of MadEvent or aMC@NLO our present blocks and copy of `standalone`."""
    if not (root / directories.LISTING).exists() or is_cudacpp(root):
        return
    is_nlo = directories.is_nlo(root)
    name, kind = ("amcatnlo_run", "amcatnlo") if is_nlo else ("madevent", "madevent")
    interface = root / f"bin/internal/{name}_interface.py"
    folder = Path(__file__).resolve().parent
    if interface.exists():
        loader = _LOADER.format(folder=str(folder), attach=f"attach_to_{kind}")
        jobs = _STEPS.format(steps=["gridpack.amcatnlo", "steps.showering"]) if is_nlo else ""
        blocks.add(interface, jobs + loader, before=_INTERFACE_AS_SCRIPT)
        for script in filter(Path.is_file, root.glob("bin/*")):
            blocks.hand_on_status(script)
        blocks.add(root / "Source/makefile", _STOP_WITHOUT_PLUGIN)
        _add_steps(root)


def _add_steps(root: Path) -> None:
    directories.copy_package(root)
    systematics = _STEPS.format(steps=["steps.systematics"])
    commands = _STEPS.format(steps=["steps.reweighting", "steps.madspin.step"])
    blocks.add(root / "bin/internal/systematics.py", systematics, before=_SCRIPT)
    blocks.add(root / "bin/internal/common_run_interface.py", commands)


def _run_card(root: Path) -> dict[str, str]:
    card = root / "Cards/run_card.dat"
    return cards.entries(cards.read(card)) if card.exists() else {}


def card_asks_for_madnis(root: Path) -> bool:
    return cards.is_true(_run_card(root).get("madnis", ""))


def recode_cards(root: Path, flagged: bool) -> None:
    """Convert the cards of a run that may be ours to plain UTF-8, which is all that MG5 reads."""
    if flagged or any(name.startswith("madnis") for name in _run_card(root)):
        for name in ("run", "param", "reweight", "madspin"):
            for card in root.glob(f"Cards/{name}_card.dat"):
                cards.recode(card)


def require_compiler(command: Any, misc: Any) -> None:
    """Refuse to go on without a Fortran compiler and make. `misc` is MG5's module of that name."""
    compiler = os.environ.get("FC") or command.options.get("fortran_compiler") or "gfortran"
    for program in (compiler.split()[0], "make"):
        if not misc.which(program):
            raise MadnisError(
                f"'{program}' is not on the PATH, and is needed to compile the process. "
                "On Debian or Ubuntu: apt-get install gfortran make"
            )


def title(root: Path) -> str:
    """Return the processes, as the user typed them."""
    card = cards.read(root / "Cards/proc_card_mg5.dat")
    return "; ".join(process for _, process in cards.commands(card, "generate|add process"))
