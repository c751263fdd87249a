"""What we change in a process directory: it learns of `True = madnis`, and cards get readable."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from .layout import is_cudacpp

_START, _END = "# >>> MadNIS", "# <<< MadNIS"

_LOADER = """
def _load_madnis(folder={folder!r}):
    import importlib, importlib.util
    if os.path.isdir(folder):
        spec = importlib.util.spec_from_file_location('_madnis_host', folder + '/__init__.py')
        sys.modules.setdefault(spec.name, importlib.util.module_from_spec(spec))
        importlib.import_module('_madnis_host.hooks').attach_to_madevent(sys.modules[__name__])
_load_madnis()
"""

# MG5 passes run-card entries that it does not know on to Fortran. With the plugin it knows ours.
_GUARD = """
ifneq ($(shell grep -is '^ *madnis *= *.true' run_card.inc),)
$(error The run card asks for MadNIS, but the plugin is not loaded. Install it with \\
`mg5-madnis install MG5_DIR` and start `mg5_aMC --mode=madnis_plugin`)
endif
"""


def _append(path: Path, block: str) -> None:
    text = path.read_text(encoding="utf-8", errors="surrogateescape")
    bare = re.sub(f"\n{_START}.*{_END}\n", "", text, flags=re.DOTALL)
    wanted = f"{bare}\n{_START}{block}{_END}\n"
    if wanted != text:
        partial = path.with_name(path.name + ".part")
        partial.write_text(wanted, encoding="utf-8", errors="surrogateescape")
        partial.replace(path)


def equip(root: Path) -> None:
    """Does nothing to other kinds of output, and nothing the second time."""
    interface = root / "bin/internal/madevent_interface.py"
    if interface.exists() and (root / "SubProcesses/subproc.mg").exists() and not is_cudacpp(root):
        _append(interface, _LOADER.format(folder=str(Path(__file__).resolve().parent)))
        _append(root / "Source/makefile", _GUARD)


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def recode_cards(root: Path, flagged: bool) -> None:
    """MG5 reads plain UTF-8 only. For a MadNIS run, convert other cards and keep the originals."""
    cards = [root / "Cards" / name for name in ("run_card.dat", "param_card.dat")]
    texts = {card: _decode(card.read_bytes()) for card in cards if card.exists()}
    if not flagged and not re.search(r"(?im)^[^#!\n]*=\s*madnis", texts.get(cards[0], "")):
        return
    for card, text in texts.items():
        if text.encode("utf-8") != card.read_bytes():
            card.with_suffix(".original").write_bytes(card.read_bytes())
            card.write_bytes(text.encode("utf-8"))
