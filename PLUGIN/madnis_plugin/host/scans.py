"""Which point of a scan MG5 is running, for the verdict and the report.

By the time that a point is launched, its cards hold plain values. Only MG5's iterator over the
cards knows which of them are scanned, so we note each iterator as it starts.
"""

from __future__ import annotations

import contextlib
from typing import Any, Iterator

# For each command under way, the scans that it has started, by `id`. A command can call another.
_scans_by_command: list[dict[int, Any]] = []


def iterator_classes(common_run: Any) -> list[Any]:
    """List those of a copy of `common_run_interface`. Later releases scan the run card too."""
    of_run_card = getattr(common_run.banner_mod, "RunCardIterator", None)
    return [common_run.param_card_mod.ParamCardIterator, *([of_run_card] if of_run_card else [])]


@contextlib.contextmanager
def of_one_command() -> Iterator[None]:
    """Forget a command's scans as it ends, also those that an error has broken off."""
    _scans_by_command.append({})
    try:
        yield
    finally:
        _scans_by_command.pop()


def point() -> dict[str, str]:
    """Return the present value of each scanned parameter, by its name."""
    return {
        _name(scan, key): str(value)
        for scans in _scans_by_command
        for scan in scans.values()
        for key, value in zip(scan.param_order, scan.itertag)
    }


def iterate(original: Any, scan: Any) -> Iterator[Any]:
    """Take the place of an iterator's `iterate`, which yields the card of each point."""
    scans = _scans_by_command[-1] if _scans_by_command else {}
    scans[id(scan)] = scan
    yield from original()
    del scans[id(scan)]


def _name(scan: Any, key: str) -> str:
    """Turn MG5's `mass#6` into `mt`, or into `mass 6` if the card has no comment on that line."""
    block, _, entry = key.partition("#")
    if block == "run_card":
        return entry
    codes = entry.replace("_", " ").split()
    comment: str = scan[block].get([int(code) for code in codes]).comment
    return comment.strip() or " ".join([block, *codes])
