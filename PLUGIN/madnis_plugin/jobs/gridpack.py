"""Pack trained generators with all that they need to run, bar Python and the C library."""

from __future__ import annotations

import json
import re
import shutil
import tarfile
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from fortran_bridge import loops
from fortran_bridge.library import FEATURES, LIBRARY, TABLES, weight_field
from fortran_bridge.toolchain import TEMPLATES, run
from madnis_core import native
from madnis_core.generator import Generator
from madnis_core.storage import Saved, replacing
from madnis_core.unweighting import Selection

from . import lhe
from .candidates import Candidates
from .errors import RunError
from .request import Request
from .reuse import collider_of

FORMAT_VERSION = 1
_ON_EVERY_SYSTEM = re.compile(r"lib(c|m|dl|pthread|rt)\.so|ld-linux")


def write(
    target: Path,
    parts: list[tuple[Path, Saved]],
    request: Request,
    facts: dict[str, Any],
    banner: str,
    candidates: Candidates,
    selection: Selection,
) -> None:
    """The trials of this run fix the cross section, the odds of each group and the maximum weight.

    Args:
        facts: what `lhe.init_block` needs, with `absolute` and `efficiency`.
    """
    counts = candidates.trials.sums.count
    with tempfile.TemporaryDirectory(prefix=".gridpack", dir=target.parent) as scratch:
        top = Path(scratch)
        home = top / "madevent"
        (home / "lib").mkdir(parents=True)
        for name in ("generate.py", "sampler.py"):
            shutil.copy(TEMPLATES / "gridpack" / name, home)
        shutil.copy(TEMPLATES / "gridpack/run.sh", top)
        (top / "run.sh").chmod(0o755)
        shutil.copy(lhe.__file__, home)
        shutil.copy(native.library_path(), home / "kernel.so")
        (home / "banner.txt").write_text(banner, encoding="utf-8")
        subprocesses, odds = {}, np.split(counts / counts.sum(), candidates.offsets[1:-1])
        for (folder, saved), own in zip(parts, odds, strict=True):
            inside = home / folder.parent.name
            inside.mkdir()
            for name in (LIBRARY, TABLES, "channels.dat"):
                if (folder / name).exists():
                    shutil.copy(folder / name, inside)
            if (folder.parent / loops.RESOURCES).exists():
                shutil.copytree(folder.parent / loops.RESOURCES, inside / loops.RESOURCES)
            if collider := collider_of(saved):
                np.array(collider.spec, np.float64).tofile(inside / "collider.bin")
            subprocesses[inside.name] = _write_generator(saved.generator, inside, own)
        _copy_dependencies(parts[0][0] / LIBRARY, request, home / "lib")
        manifest = facts | {
            "format_version": FORMAT_VERSION,
            "maximum_weight": selection.least_maximum * counts.sum(),
            "overweight_share": request.demand.overweight,
            "weight_field": [weight_field().start, weight_field().stop],
            "features": FEATURES.index(request.chosen.features),
            "subprocesses": subprocesses,
        }
        (home / "gridpack.json").write_text(json.dumps(manifest, indent=1))
        with (
            replacing(target) as file,
            tarfile.open(fileobj=file, mode="w:gz", compresslevel=4) as archive,
        ):
            for path in sorted(top.iterdir()):
                archive.add(path, path.name)


def _write_generator(generator: Generator, folder: Path, group_odds: Any) -> dict[str, Any]:
    """Arrays become raw little-endian files; the rest is returned."""
    weights, flows = generator.weights, generator.flows
    arrays = {name: getattr(weights, name) for name in ("shift", "scale", "active")}
    arrays |= {
        "choice_odds": generator.choice_odds,
        "grid": generator.grid,
        "cwnet": weights.parameters,
    }
    arrays |= {"masks": flows and flows.masks, "flows": flows and flows.parameters}
    for name, array in arrays.items():
        if array is not None:
            array.tofile(folder / f"{name}.bin")
    return {
        "groups": generator.groups.tolist(),
        "odds": (group_odds[generator.groups] * generator.member_odds).tolist(),
        "guard": generator.guard,
        "grid_bins": 0 if generator.grid is None else generator.grid.shape[2] - 1,
        "cwnet": native.net_fields(weights.net),
        "cwnet_limit": weights.settings.cwnet_limit,
        "flow": flows
        and [native.net_fields(flows.subnets[0]), native.flow_fields(flows), flows.size],
    }


def _copy_dependencies(library: Path, request: Request, lib: Path) -> None:
    """Shared libraries, and the parton densities of this run."""
    for name, path in re.findall(r"(\S+) => (/.*) \(0x", run(["ldd", library], lib)):
        if not _ON_EVERY_SYSTEM.match(name):
            shutil.copy(path, lib / name)
    if request.pdf_files:
        (lib / "Pdfdata").mkdir()
    for source in map(Path, request.pdf_files):
        if source.is_dir():
            shutil.copytree(source, lib / "Pdfdata" / source.name)
        elif source.exists():
            shutil.copy(source, lib / "Pdfdata")
        else:
            raise RunError(f"the gridpack needs {source}, which does not exist")
