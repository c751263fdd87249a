"""A copy of MadSpin with its mends, which stands in for MG5's during one step."""

import contextlib
import importlib.util
import sys
import tempfile
from pathlib import Path
from typing import Any, Iterator, List, NamedTuple

from ...errors import MadnisError
from . import branching, classes
from .mends import INTERFACE, MENDS, Mend

# In the order in which they import each other.
_MODULES = ("decay", "interface_madspin")


class Copy(NamedTuple):
    """The class `MadSpinInterface` of the copy, the text of its file, and the mends that it has."""

    interface: Any
    interface_text: str
    mends: List[Mend]


def mend_files(home: Path) -> List[Mend]:
    """Apply to MadSpin's files in `home` each mend whose faulty text they have."""
    applied = []
    for mend in MENDS:
        file = home / mend.file
        text = file.read_text("latin-1")
        if all(sign in text for sign in mend.signs):
            for old, new in mend.edits.items():
                if old not in text:
                    raise MadnisError(
                        f"MadSpin/{mend.file} has a fault that we cannot mend, as it lacks "
                        f"`{old}`. {mend.text} Take MG5 3.5.7 or 3.7.0, where we can"
                    )
                text = text.replace(old, new)
            file.write_text(text, "latin-1")
            applied.append(mend)
    return applied


@contextlib.contextmanager
def in_place_of(package: Any) -> Iterator[Copy]:
    """Write the copy, and have imports from MG5's package `MadSpin` find it."""
    stock = Path(package.__file__).parent
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="madnis")))
        home = folder / "MadSpin"
        (home / "src").mkdir(parents=True)
        for file in filter(Path.is_file, [*stock.glob("*.py"), *stock.glob("src/*")]):
            (home / file.relative_to(stock)).write_bytes(file.read_bytes())
        mends = mend_files(home)
        decay, interface = (
            stack.enter_context(_loaded(package, name, home / f"{name}.py")) for name in _MODULES
        )
        # MadSpin takes its Fortran from `MG5DIR`, and the mended lines call the others.
        vars(decay).update(MG5DIR=str(folder), madnis_branching=branching, madnis_classes=classes)
        yield Copy(interface.MadSpinInterface, (home / INTERFACE).read_text("latin-1"), mends)


@contextlib.contextmanager
def _loaded(package: Any, name: str, file: Path) -> Iterator[Any]:
    """Load a file under the name of one of a package's modules, as MadSpin's pickles need."""
    full_name = f"{package.__name__}.{name}"
    stock = importlib.import_module(full_name)
    spec: Any = importlib.util.spec_from_file_location(full_name, file)
    module = importlib.util.module_from_spec(spec)
    try:
        sys.modules[full_name] = vars(package)[name] = module
        spec.loader.exec_module(module)
        yield module
    finally:
        sys.modules[full_name] = vars(package)[name] = stock
