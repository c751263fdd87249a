"""What the last launch has compiled and found, for a later one with `-x`, `-r` or `-o`.

A job with `-o` needs this only to set the directory up again. Otherwise it runs from the gridpack.
"""

from __future__ import annotations

import hashlib
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...standalone import files
from ...standalone.errors import MadnisError
from ...standalone.version import VERSION

FORMAT_VERSION = 1
_RELEASE = "the version of MadNIS"
_FILE = "SubProcesses/madnis_setup.json"
# What each job of a production sets for itself.
_OF_A_JOB = re.compile(r"madnis.*|nevents|iseed|req_acc|nevt_job|run_tag|systematics_.*")
# What is compiled in, but leaves the integrand as it is.
_ONLY_IN_EVENTS = re.compile(r"reweight_.*|rw_.*|store_rwgt_info|pdf_set_m..")


@dataclass(frozen=True)
class SetUp:
    """What a launch has found.

    Attributes:
        results: the cross sections of each directory, and their errors.
        mends: the names of those that touch it. MadNIS 0.2.0 made none, and lists none.
    """

    results: dict[str, Any]
    mends: list[str] | None

    def total(self, kind: str) -> float:
        """Add up the "signed" or the "absolute" cross sections."""
        return float(sum(row[kind] for row in self.results.values()))


def cards(root: Path, run_card: Any, is_born: bool) -> dict[str, str]:
    """Return all of the cards that is compiled in."""
    found = {name: repr(run_card[name]) for name in run_card if not _OF_A_JOB.fullmatch(name)}
    text = (root / "Cards/param_card.dat").read_text("utf-8", "replace")
    values = re.sub(r"#.*", "", text).lower().split()
    found["param_card.dat"] = hashlib.sha256(" ".join(values).encode()).hexdigest()
    found["the order"] = "LO" if is_born else "NLO"
    found[_RELEASE] = VERSION
    return found


def physics(compiled_in: dict[str, str]) -> dict[str, str]:
    """Keep those entries of `cards` on which the cross section depends."""
    others = {_RELEASE, *weight_settings(compiled_in)}
    return {name: value for name, value in compiled_in.items() if name not in others}


def weight_settings(compiled_in: dict[str, str]) -> dict[str, str]:
    """Keep those entries of `cards` that choose the events' scale and PDF weights."""
    return {name: value for name, value in compiled_in.items() if _ONLY_IN_EVENTS.fullmatch(name)}


def forget(root: Path) -> None:
    if (root / _FILE).exists():
        (root / _FILE).unlink()


def write(root: Path, made_for: dict[str, str], set_up: SetUp) -> None:
    record = {"format_version": FORMAT_VERSION, "cards": made_for, **vars(set_up)}
    files.update(root / _FILE, json.dumps(record, indent=1).encode())


def read(root: Path, wanted: dict[str, str]) -> SetUp:
    """Read the set-up, and raise a `MadnisError` unless it is for the `wanted` cards."""
    try:
        record = json.loads((root / _FILE).read_text("utf-8"))
        version = record["format_version"]
        made_for = record["cards"]
        found = record["results"]
    except FileNotFoundError:
        raise MadnisError("no launch with MadNIS has set this directory up") from None
    except (ValueError, KeyError, TypeError):
        raise MadnisError(f"{root / _FILE} is damaged") from None
    if version != FORMAT_VERSION:
        raise MadnisError(f"{root / _FILE} is from a later MadNIS")
    changed = [name for name in wanted if made_for.get(name) != wanted[name]]
    if changed:
        raise MadnisError(f"{', '.join(changed)} changed since this directory was set up")
    return SetUp(dict(found), record.get("mends"))
