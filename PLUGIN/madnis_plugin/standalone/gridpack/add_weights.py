"""Runs MG5's systematics step on a job's events, as their run card asks.

Where LHAPDF or a set is missing, stock's jobs go on without the weights. So do ours, and say so.
"""

import io
import logging
import sys
from pathlib import Path
from typing import Any

from .. import cards, files
from .checksums import HOME


def _lhapdf_config() -> str:
    named = (cards.option(HOME / "Cards", name)[-1:] for name in ("lhapdf_py3", "lhapdf"))
    return next((path for last in named for path in last if Path(path).is_file()), "lhapdf-config")


def _prepare(events: str) -> Any:
    # Without the plugin, MG5 would warn of each MadNIS switch in the run card.
    logging.disable(logging.WARNING)
    sys.path.insert(0, str(HOME / "bin"))
    from internal import misc, systematics

    lhapdf = misc.import_python_lhapdf(_lhapdf_config())
    if not lhapdf:
        raise ImportError(
            "LHAPDF's Python module was not found. Put lhapdf-config on the PATH, or name it as "
            "`lhapdf` in Cards/me5_configuration.txt"
        )
    for folder in ("lib/PDFsets", "madnis/lib/Pdfdata"):
        lhapdf.pathsAppend(str(HOME / folder))
    return systematics.call_systematics([events, events, "--from_card=internal"], running=False)


def main(events: str) -> None:
    try:
        step = _prepare(events)
    except (ImportError, RuntimeError) as error:
        print(f"warning: the events get no scale and PDF weights: {error}", file=sys.stderr)
    else:
        report = io.StringIO()
        with files.naming(Path(events)):
            step.run(report)
        files.update(Path(events).with_name("parton_systematics.log"), report.getvalue().encode())
