"""The files of a run's parton densities, which a gridpack must carry."""

from __future__ import annotations

import subprocess
from pathlib import Path
from typing import Any, Iterable

# The files in `lib/Pdfdata`, by the start of their `pdlabel`.
_BUILT_IN = {"nn23": "NNPDF*", "cteq": "cteq6*", "ct14": "ph0.*"}


def built_in(root: Path, labels: Iterable[str]) -> list[str]:
    starts = {label[:4] for label in labels}
    patterns = (pattern for start, pattern in _BUILT_IN.items() if start in starts)
    return [str(path) for pattern in patterns for path in root.glob(f"lib/Pdfdata/{pattern}")]


def of_lhapdf(command: Any, numbers: Iterable[int]) -> list[str]:
    """Find the sets with these `lhaid`, and LHAPDF's own files, for one of MG5's interfaces."""
    sets = Path(command.get_lhapdf_pdfsetsdir())
    known = command.get_lhapdf_pdfsets_list(str(sets))
    names = sorted({known[int(number)]["filename"] for number in numbers})
    config = [command.options["lhapdf"], "--datadir"]
    data = Path(subprocess.check_output(config, text=True).strip().split(":")[-1])
    places = [Path(command.me_dir).resolve() / "lib/PDFsets", sets, data]
    places += map(Path, filter(None, [command.options.get("cluster_local_path")]))
    return [
        str(next((place / file for place in places if (place / file).exists()), sets / file))
        for file in (*names, "pdfsets.index", "lhapdf.conf")
    ]
