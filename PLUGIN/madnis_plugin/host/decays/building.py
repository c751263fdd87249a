"""Builds the folder of decays for a card that MadSpin's interface has read, unless it is there."""

from __future__ import annotations

import hashlib
import json
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from ...standalone.errors import MadnisError, UnsuitedError
from ...standalone.steps import frames
from ...standalone.steps.commands import logger
from ...standalone.steps.decays import folder as stored
from ..installation import jobs_python, own_fingerprint
from ..speedups import commands as speedups
from . import modes, widths
from .description import Description
from .matrices import Facts, Values, mg5

# The status with which `fortran_bridge.decays` leaves the work to MadSpin.
_UNSUITED = 3
_PREFIX = "decays_"
# As in MadSpin.
_LARGEST_CUT, _LARGEST_RATIO = 100, 1.01


def _process_lines(madspin: Any) -> list[str]:
    found = (
        re.match(r"\s*(?:generate|add\s+process)\s+([^#]*)", c) for c in madspin.banner.proc_card
    )
    return [line[1].strip() for line in found if line]


def require_served(madspin: Any) -> None:
    """Raise `UnsuitedError` for what only MadSpin does, as far as the card and the header tell."""
    options = madspin.options
    if options["spinmode"] not in ("madspin", "full"):
        raise UnsuitedError(f"as spinmode is {options['spinmode']}")
    for name in ("onlyhelicity", "fixed_order", "global_order_coupling"):
        if options.get(name):
            raise UnsuitedError(f"as the card sets {name}")
    if "slha_original" in madspin.banner:
        raise UnsuitedError("as the card imports a model")
    aloha = mg5("aloha")
    if aloha.complex_mass or aloha.unitary_gauge is not True:
        raise UnsuitedError("as the process has complex masses, or not the unitary gauge")
    if options["BW_cut"] > _LARGEST_CUT or options["BW_cut"] <= 0:
        raise MadnisError(f"BW_cut is {options['BW_cut']:g}, but must be from 0 to {_LARGEST_CUT}")


def _productions(madspin: Any) -> list[Any]:
    """Generate the tree-level matrix elements: at NLO the Born's, and those with a parton more."""
    prompt = madspin.mg5cmd
    of_nlo = mg5(
        "madgraph.interface.reweight_interface"
    ).ReweightInterface.get_LO_definition_from_NLO
    lines = _process_lines(madspin)
    if any(re.search(r"noborn|sqrvirt|\^2", line) for line in lines):
        raise UnsuitedError("as the process is loop-induced, or has squared orders")
    texts = (
        of_nlo(line, madspin.model) if "[" in line else f"add process {line}" for line in lines
    )
    commands = ";".join(texts).replace("add process", "generate", 1)
    for command in filter(None, map(str.strip, commands.split(";"))):
        try:
            prompt.exec_cmd(
                command, errorhandling=False, printcmd=False, precmd=False, postcmd=False
            )
        except mg5("madgraph.core.diagram_generation").NoDiagramException:
            raise UnsuitedError(f"as `{command}` has no tree diagram") from None
    helas = mg5("madgraph.core.helas_objects")
    matrices = list(helas.HelasMultiProcess(prompt._curr_amps).get_matrix_elements())
    if matrices[0].get_nexternal_ninitial()[1] != 2:
        raise UnsuitedError("as the process is itself a decay")
    return matrices


def _shower_masses(banner: Any) -> dict[int, float]:
    rows = (line.split() for line in dict.get(banner, "montecarlomasses", "").splitlines())
    return {
        abs(int(row[0])): float(row[1].lower().replace("d", "e")) for row in rows if len(row) > 1
    }


def _settings(command: Any, madspin: Any) -> Facts:
    """Collect what the description takes over as it is."""
    banner = madspin.banner
    compiler = os.environ.get("FC") or command.options.get("fortran_compiler") or "gfortran"
    source = Path(mg5("MadSpin.decay").__file__).read_text("latin-1")
    return {
        "cut": madspin.options["BW_cut"],
        "frame": sum(1 << member for member in frames.members_of(banner)),
        "beam_energies": [float(banner.get("run_card", f"ebeam{k}")) for k in (1, 2)],
        # Later releases of MadSpin write 9, for a helicity that is not known.
        "resonance_helicity": 9 if "helicity=9." in source else 0,
        "compiler": compiler.split(),
    }


def _describe(madspin: Any, card: str, home: Path) -> Facts:
    lines = modes.definitions(madspin)
    definitions = [definition for _, definition in lines]
    parents = modes.parents_of(definitions)
    matrices = _productions(madspin)
    # A particle that only decays to three or more keeps its width, which may be mostly theirs.
    param_card = widths.completed(madspin, modes.parents_of(definitions, 2), home / "widths.txt")
    values = Values(madspin.model, widths.read(param_card), parents)
    known = modes.Modes(madspin.model, widths.read(param_card), values)
    description = Description(madspin.model, known, values, _shower_masses(madspin.banner))
    description.add_productions(matrices, lines)
    tables = stored.tables_of(madspin.banner["slha"], map(str, parents))
    sections = stored.sections_of(param_card)
    computed = [str(code) for code in modes.parents_of(definitions, 2) if not tables[str(code)]]
    kept = {
        "card": stored.deciding(card),
        "tables": tables,
        "sections": {code: sections[code] for code in computed if code in sections},
    }
    return {**description.finished(), "kept": kept}


def _compile(facts: Facts, draft: Path) -> None:
    with tempfile.TemporaryDirectory(prefix="madnis") as scratch:
        description = Path(scratch, "description.json")
        description.write_text(json.dumps(facts), "utf-8")
        done = subprocess.run(
            [jobs_python(), "-E", "-m", "fortran_bridge.decays", str(description), str(draft)],
            cwd=scratch,
            env=dict(os.environ, OPENBLAS_NUM_THREADS="1"),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            check=False,
        )
    said = done.stdout.decode(errors="replace").strip()
    if done.returncode == _UNSUITED:
        raise UnsuitedError(said)
    if done.returncode:
        raise MadnisError(said or f"building the decays has ended with status {done.returncode}")


def _is_usable(path: Path, any_cpu: bool) -> bool:
    """Tell whether a folder is whole, and was built for this kind of CPU or else for any."""
    try:
        folder = stored.Folder(path)
        with folder.opened():
            return bool(folder.facts["any_cpu"] or not any_cpu)
    except (OSError, MadnisError, UnsuitedError):
        return False


def folder_for(command: Any, madspin: Any, card: str, home: Path, any_cpu: bool) -> Path:
    """Return the folder in `home` for these events and this card."""
    settings = _settings(command, madspin)
    tags = ("slha", "mg5proccard", "montecarlomasses", "mgversion")
    given = [dict.get(madspin.banner, tag, "").split() for tag in tags]
    model = madspin.model.get("modelpath+restriction")
    text = json.dumps([own_fingerprint(), settings, given, model, stored.deciding(card)])
    folder = home / f"{_PREFIX}{hashlib.sha256(text.encode()).hexdigest()[:16]}"
    if _is_usable(folder, any_cpu):
        logger.info("MadNIS: the tables of these decays are in %s already", folder)
        return folder
    home.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".madnis", dir=str(home)) as scratch:
        draft = Path(scratch, "draft")
        draft.mkdir()
        # MG5's parsers leave their tables in the working directory.
        with mg5("madgraph.various.misc").chdir(scratch), speedups.wherever_possible(
            madspin.mg5cmd
        ):
            description = _describe(madspin, card, home)
        _compile({**settings, "any_cpu": any_cpu, **description}, draft)
        facts = stored.Folder(draft).facts
        if facts["largest_ratio"] > _LARGEST_RATIO:
            raise MadnisError(
                f"the card's decays have a branching ratio of {facts['largest_ratio']:.3g}. Remove "
                "lines that overlap, or set the widths in the param card to `auto`"
            )
        # Another run may have filled a shared `ms_dir` meanwhile.
        if not _is_usable(folder, any_cpu):
            shutil.rmtree(folder, ignore_errors=True)
            draft.rename(folder)
    return folder


def forget_others(folder: Path) -> None:
    for other in set(folder.parent.glob(f"{_PREFIX}*")) - {folder}:
        shutil.rmtree(other, ignore_errors=True)
