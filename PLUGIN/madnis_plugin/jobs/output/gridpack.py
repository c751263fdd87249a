"""Pack trained generators with all that they need to run, bar Python and the C library."""

from __future__ import annotations

import json
import math
import re
import shutil
import tarfile
import tempfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from fortran_bridge.files import TEMPLATES
from fortran_bridge.runtime.interface import weight_field
from fortran_bridge.runtime.library import FEATURES
from fortran_bridge.runtime.manifest import LIBRARY
from fortran_bridge.runtime.stream import Stream
from fortran_bridge.toolchain import run
from madnis_core.model import native
from madnis_core.model.generator import Generator
from madnis_core.planning import cost, tuning
from madnis_core.storage import Saved

from ...host import blocks, encoding
from ...host.run_card import MOST_EVENTS
from ...standalone.files import replacing
from ..errors import RunError
from ..identity import collider_of
from ..request import Request
from . import lhe
from .blocks import Block
from .candidates import Candidates

FORMAT_VERSION = 2
_ON_EVERY_SYSTEM = re.compile(r"lib(c|m|dl|pthread|rt)\.so|ld-linux")
_PROGRAMS = ("gridrun", "compile", "clean4grid")
# Our own files. All others are MG5's, which scripts may edit or remove.
_CHECKSUMMED = ("gridpack.json", "madnis/**/*", "bin/internal/madnis/**/*")
# Without the plugin, MG5 warns of each of our switches in a run card or in a header.
_KNOWING_OUR_SWITCHES = """
logger.addFilter(lambda record: 'madnis' not in record.getMessage().lower())
"""


def write(
    target: Path,
    generators: dict[Stream, Saved],
    request: Request,
    facts: dict[str, Any],
    banner: str,
    candidates: Candidates,
    sample: Block,
) -> None:
    """The trials of this run fix the cross section, the odds of each group and the maximum weight.

    Args:
        facts: what `lhe.init_block` needs, with `absolute` and `efficiency`.
        sample: the events of the trials, which give the maximum weight.
    """
    counts = candidates.trials.sums.count
    with tempfile.TemporaryDirectory(prefix=".gridpack", dir=target.parent) as scratch:
        top = Path(scratch)
        home, code = top / "madevent", top / "madevent/madnis"
        code.mkdir(parents=True)
        request.backend.furnish_gridpack(home, request.lhapdf)
        # MG5's programs in a gridpack do not need the plugin.
        if (interface := home / "bin/internal/madevent_interface.py").exists():
            blocks.remove(interface)
            blocks.add(interface.with_name("banner.py"), _KNOWING_OUR_SWITCHES)
        _copy_programs(top, code)
        (code / "banner.txt").write_text(banner, encoding="utf-8")
        subprocesses = {}
        for stream, saved in generators.items():
            inside = code / stream.name
            _copy_library(request.backend.library_files(stream), saved, inside)
            odds = counts[candidates.strata[stream]] / counts.sum()
            staged = cost.two_stages_pay(*candidates.works[stream], facts["efficiency"])
            subprocesses[stream.name] = _write_generator(saved.generator, inside, odds)
            subprocesses[stream.name]["two_stages"] = staged
        _copy_dependencies(next(iter(generators)).folder / LIBRARY, request, code / "lib")
        manifest = facts | {
            "format_version": FORMAT_VERSION,
            "maximum_weight": sample.least_weight,
            "floor": tuning.FLOOR,
            "least_survival": tuning.LEAST_SURVIVAL,
            "part_events": _part_events(generators, candidates, facts["efficiency"]),
            "most_events": MOST_EVENTS,
            "overweight_share": request.demand.overweight,
            "weight_field": [weight_field().start, weight_field().stop],
            "features": FEATURES.index(request.chosen.features),
            "subprocesses": subprocesses,
            **{n: getattr(request, n) for n in ("run_card", "use_syst", "systematics_program")},
        }
        (home / "gridpack.json").write_text(json.dumps(manifest, indent=1))
        _write_checksums(home)
        with (
            replacing(target) as file,
            tarfile.open(fileobj=file, mode="w:gz", compresslevel=4) as archive,
        ):
            for path in sorted(top.iterdir()):
                archive.add(path, path.name)


def _part_events(generators: dict[Stream, Saved], candidates: Candidates, efficiency: float) -> int:
    """How many events a core of a job makes at a time."""
    trials = [candidates.trials.sums.count[span].sum() for span in candidates.strata.values()]
    work = np.average([cost.trial_work(s.history) for s in generators.values()], weights=trials)
    return math.ceil(1e6 * tuning.GRIDPACK_PART_SECONDS * efficiency / float(work))


def _write_checksums(home: Path) -> None:
    """For `checksums.py`: the size and the CRC-32 of each file."""
    rows = {}
    for path in sorted(path for pattern in _CHECKSUMMED for path in home.glob(pattern)):
        if path.is_file():
            content = path.read_bytes()
            rows[path.relative_to(home).as_posix()] = len(content), zlib.crc32(content)
    (home / "madnis/checksums.json").write_text(json.dumps(rows))


def _copy_programs(top: Path, code: Path) -> None:
    sources = TEMPLATES / "gridpack"
    for file in (*sources.glob("*.py"), Path(lhe.__file__), Path(encoding.__file__)):
        shutil.copy(file, code)
    programs = [shutil.copy(code / "entry.py", top / "madevent/bin" / name) for name in _PROGRAMS]
    (code / "entry.py").unlink()
    for program in (*programs, shutil.copy(sources / "run.sh", top)):
        Path(program).chmod(0o755)
    shutil.copy(native.library_path(), code / "kernel.so")
    shutil.copy(Path(__file__).parents[1] / "_trials.abi3.so", code / "trials.so")


def _copy_library(files: list[Path], saved: Saved, target: Path) -> None:
    target.mkdir()
    for file in files:
        if file.is_dir():
            shutil.copytree(file, target / file.name)
        else:
            shutil.copy(file, target)
    if collider := collider_of(saved):
        np.array(collider.numbers, np.float64).tofile(target / "collider.bin")


def _write_generator(generator: Generator, folder: Path, group_odds: Any) -> dict[str, Any]:
    """Arrays become raw little-endian files; the rest is returned."""
    weights, flows = generator.weights, generator.flows
    arrays = {name: getattr(weights, name) for name in ("shift", "scale", "active")}
    arrays |= {
        "groups": generator.groups.astype(np.int32),
        "group_odds": group_odds,
        "member_odds": generator.member_odds,
        "choice_odds": generator.choice_odds,
        "grid": generator.grid,
        "cwnet": weights.parameters,
    }
    arrays |= {"masks": flows and flows.masks, "flows": flows and flows.parameters}
    for name, array in arrays.items():
        if array is not None:
            array.tofile(folder / f"{name}.bin")
    return {
        "guard": generator.guard,
        "grid_bins": 0 if generator.grid is None else generator.grid.shape[2] - 1,
        "cwnet": native.net_fields(weights.net),
        "cwnet_limit": weights.settings.cwnet_limit,
        "flow": flows
        and [native.net_fields(flows.subnets[0]), native.flow_fields(flows), flows.size],
    }


def _copy_dependencies(library: Path, request: Request, lib: Path) -> None:
    """Shared libraries, and the parton densities of this run."""
    (lib / "Pdfdata").mkdir(parents=True)
    for name, path in re.findall(r"(\S+) => (/.*) \(0x", run(["ldd", library], lib)):
        if not _ON_EVERY_SYSTEM.match(name):
            shutil.copy(path, lib / name)
    for source in map(Path, request.pdf_files):
        if source.is_dir():
            shutil.copytree(source, lib / "Pdfdata" / source.name)
        elif source.exists():
            shutil.copy(source, lib / "Pdfdata")
        else:
            raise RunError(f"the gridpack needs {source}, which does not exist")
