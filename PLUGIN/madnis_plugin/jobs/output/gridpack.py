"""Packs trained generators with all that they need to run, except Python and the C library."""

from __future__ import annotations

import json
import math
import os
import re
import shutil
import tarfile
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from fortran_bridge.runtime.interface import weight_field
from fortran_bridge.runtime.library import FEATURES
from fortran_bridge.runtime.manifest import LIBRARY
from fortran_bridge.runtime.stream import Stream
from fortran_bridge.toolchain import run
from madnis_core.events.trials import FLOOR, LEAST_SURVIVAL
from madnis_core.integrand import Doubles
from madnis_core.model import native
from madnis_core.model.generator import Generator
from madnis_core.planning import cost
from madnis_core.storage import Saved

from ...exchange import blocks
from ...exchange.limits import MOST_EVENTS
from ...standalone import directories, files
from ...standalone.gridpack import checksums
from ..errors import RunError
from ..identity import collider_of
from ..request import Request
from .blocks import Block
from .candidates import Candidates

FORMAT_VERSION = 2
_ON_EVERY_SYSTEM = re.compile(r"lib(c|m|dl|pthread|rt)\.so|ld-linux")
_PROGRAMS = ("gridrun", "compile", "clean4grid", directories.RUN)
_FROM_REQUEST = ("use_syst", "systematics_program", "order", "reads_pdf_members")
# The counted seconds of one batch of a job. Its cores share the batches.
_BATCH_SECONDS = 0.4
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
    """Write a gridpack as an archive. The arguments after `target` are those of `_fill`."""
    ending = files.draft_ending(os.getpid())
    with tempfile.TemporaryDirectory(ending, ".gridpack", target.parent) as scratch:
        top = Path(scratch)
        home = top / "madevent"
        (home / "madnis").mkdir(parents=True)
        request.backend.furnish_gridpack(home, request.lhapdf)
        # MG5's programs in a gridpack do not need the plugin.
        interface = home / "bin/internal/madevent_interface.py"
        if interface.exists():
            blocks.remove(interface)
            blocks.add(interface.with_name("banner.py"), _KNOWING_OUR_SWITCHES)
        _copy_programs(home, _PROGRAMS)
        Path(shutil.copy(home / directories.COPY / "gridpack/run.sh", top)).chmod(0o755)
        manifest = _fill(home, generators, request, facts, banner, candidates, sample)
        _seal(home, manifest, home / directories.MANIFEST)
        with (
            files.replacing(target) as file,
            tarfile.open(fileobj=file, mode="w:gz", compresslevel=4) as archive,
        ):
            for path in sorted(top.iterdir()):
                archive.add(path, path.name)


def write_in_place(
    work: Path,
    generators: dict[Stream, Saved],
    request: Request,
    facts: dict[str, Any],
    banner: str,
    candidates: Candidates,
    sample: Block,
) -> None:
    """Make the process directory a gridpack. The arguments after `work` are those of `_fill`.

    The manifest is left in `work`. MG5's side puts it in place once the run has passed its checks.
    """
    home = Path(request.root)
    (home / directories.MANIFEST).unlink(missing_ok=True)
    shutil.rmtree(home / "madnis", ignore_errors=True)
    (home / "madnis").mkdir()
    request.backend.furnish_gridpack(home, request.lhapdf)
    _copy_programs(home, [directories.RUN])
    manifest = _fill(home, generators, request, facts, banner, candidates, sample)
    _seal(home, manifest, work / directories.MANIFEST)


def _fill(
    home: Path,
    generators: dict[Stream, Saved],
    request: Request,
    facts: dict[str, Any],
    banner: str,
    candidates: Candidates,
    sample: Block,
) -> dict[str, Any]:
    """Add what a job samples with, and return the manifest.

    This run's trials fix the cross section, the odds and the maximum weight.

    Args:
        facts: what `lhe.init_block` needs, with `absolute` and `efficiency`.
        sample: the events of the trials, which give the maximum weight.
    """
    code = home / "madnis"
    shutil.copy(native.library_path(), code / "kernel.so")
    (code / "banner.txt").write_text(banner, encoding="utf-8")
    subprocesses = {}
    for stream, saved in generators.items():
        inside = code / stream.name
        _copy_library(request.backend.library_files(stream), saved, inside)
        odds = sample.odds[candidates.strata[stream]]
        staged = cost.two_stages_pay(*candidates.works[stream], facts["efficiency"])
        subprocesses[stream.name] = _write_generator(saved.generator, inside, odds)
        subprocesses[stream.name]["two_stages"] = staged
    _copy_dependencies(next(iter(generators)).folder / LIBRARY, request, code / "lib")
    sources = [*request.backend.sources_in_gridpack(), *request.own_files]
    return facts | {
        "format_version": FORMAT_VERSION,
        "maximum_weight": sample.least_weight,
        "floor": FLOOR,
        "least_survival": LEAST_SURVIVAL,
        "part_events": _batch_events(generators, candidates, sample.odds, facts["efficiency"]),
        "most_events": MOST_EVENTS,
        "overweight_share": request.demand.overweight,
        "weight_field": [weight_field().start, weight_field().stop],
        "features": FEATURES.index(request.chosen.features),
        "subprocesses": subprocesses,
        "run_card": request.run_card | request.weight_settings,
        "sources": {name: checksums.crc_of(home / name) for name in sources},
        **{name: getattr(request, name) for name in _FROM_REQUEST},
    }


def _batch_events(
    generators: dict[Stream, Saved], candidates: Candidates, odds: Doubles, efficiency: float
) -> int:
    """Count the events that one core of a job makes at a time."""
    trials = [odds[span].sum() for span in candidates.strata.values()]
    work = np.average([cost.trial_work(s.history) for s in generators.values()], weights=trials)
    return math.ceil(1e6 * _BATCH_SECONDS * efficiency / float(work))


def _seal(home: Path, manifest: dict[str, Any], target: Path) -> None:
    """Write the manifest to `target`, and list the size and the CRC-32 of each of our files.

    All others are MG5's, which scripts may edit or remove.
    """
    files.update(target, json.dumps(manifest, indent=1).encode())
    paths = [*sorted(home.glob("madnis/**/*")), *directories.package_files(home / directories.COPY)]
    ours = {path.relative_to(home).as_posix(): path for path in paths if path.is_file()}
    rows = {
        name: (path.stat().st_size, checksums.crc_of(path))
        for name, path in {directories.MANIFEST: target, **ours}.items()
    }
    files.update(home / "madnis/checksums.json", json.dumps(rows).encode())


def _copy_programs(home: Path, names: Iterable[str]) -> None:
    directories.copy_package(home)
    for name in names:
        program = shutil.copy(home / directories.COPY / "gridpack/entry.py", home / "bin" / name)
        Path(program).chmod(0o755)


def _copy_library(sources: list[Path], saved: Saved, target: Path) -> None:
    target.mkdir()
    for file in sources:
        if file.is_dir():
            shutil.copytree(file, target / file.name)
        else:
            shutil.copy(file, target)
    collider = collider_of(saved)
    if collider:
        np.array(collider.numbers, np.float64).tofile(target / "collider.bin")


def _write_generator(generator: Generator, folder: Path, group_odds: Any) -> dict[str, Any]:
    """Write a generator's arrays as raw little-endian files, and return the rest of it."""
    weights = generator.weights
    flows = generator.flows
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
    """Copy the shared libraries that a library needs, and the parton densities of this run."""
    (lib / "Pdfdata").mkdir(parents=True)
    for name, path in re.findall(r"(\S+) => (/.*) \(0x", run(["ldd", library], lib)):
        if not _ON_EVERY_SYSTEM.match(name):
            shutil.copy(path, lib / name)
    # At NLO, any other step takes its densities from the worker's LHAPDF.
    is_whole = request.gridpack or request.reads_pdf_members
    left_out = None if is_whole else _members_beyond_central
    for source in map(Path, request.pdf_files):
        if source.is_dir():
            shutil.copytree(source, lib / "Pdfdata" / source.name, ignore=left_out)
        elif source.exists():
            shutil.copy(source, lib / "Pdfdata")
        else:
            raise RunError(f"the gridpack needs {source}, which does not exist")


def _members_beyond_central(folder: str, names: list[str]) -> list[str]:
    return [name for name in names if re.search(checksums.BEYOND_CENTRAL, name)]
