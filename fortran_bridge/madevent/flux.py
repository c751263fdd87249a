"""gamma-UPC's grid of the photon flux, built once for a process directory's beams. Internal.

MadEvent builds it in every job. Our copy of its source asks `flux.f90` for each node first.
"""

from __future__ import annotations

import re
import shutil
from pathlib import Path

from ..files import TEMPLATES, digest, read
from ..runtime.library import ProcessLibrary
from ..runtime.manifest import BUILD_LOG

NODES = "flux.bin"
KEEPER = TEMPLATES / "madevent/flux.f90"
_SOURCE = "Source/PDF/gammaUPC/ElasticPhotonPhotonFlux.f90"
# The settings that gamma-UPC's common blocks hold.
_OF_THE_BEAMS = re.compile(r"(?im)^.*(?:BEAM|LPP|LABEL|PROTON|NEUTRON|_ION).*=.*")
_NODE = re.compile(r"^( *)(ZD\(I,J\))=(PhotonPhotonFlux_\w+_eval\(xx1,xx2\)) *$", re.MULTILINE)
_RECALLED = r"""\1BLOCK
\1  LOGICAL,EXTERNAL::mn_recalls_flux
\1  IF(.NOT.mn_recalls_flux(xx1,xx2,\2))THEN
\1    \2=\3
\1    CALL mn_keep_flux(xx1,xx2,\2)
\1  ENDIF
\1END BLOCK"""


def is_used(root: Path) -> bool:
    card = read(root / "Source/run_card.inc")
    return bool(re.search(r"(?i)PDLABEL *= *.(edff|chff)", card)) and (root / _SOURCE).exists()


def source(root: Path) -> str:
    return _NODE.sub(_RECALLED, read(root / _SOURCE))


def provide(root: Path, library: Path) -> None:
    """Copy the grid's nodes beside a library, which computes them if no other has yet."""
    folder = library.parent
    beams = _OF_THE_BEAMS.findall(read(root / "Source/run_card.inc"))
    archive = (root / "lib/libgammaUPC.a").read_bytes()
    shared = root / f"lib/madnis_flux/{digest(*beams, archive, source(root))}"
    if not shared.exists():
        print("MadNIS: building gamma-UPC's grid of the photon flux", flush=True)
        (folder / NODES).unlink(missing_ok=True)
        ProcessLibrary(folder, folder / BUILD_LOG, library.name).close()
        shutil.rmtree(shared.parent, ignore_errors=True)
        shared.parent.mkdir()
        (folder / f"{NODES}.new").replace(shared)
    shutil.copy(shared, folder / NODES)
