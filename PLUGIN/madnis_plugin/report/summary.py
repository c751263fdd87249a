"""Read `Events/<run>/madnis/summary.json`, whose keys docs/production.md lists."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

SUMMARY = "madnis/summary.json"
FORMAT_VERSION = 1
Summary = dict[str, Any]


class SummaryError(ValueError):
    """A folder has no summary that this release can read."""


def streams_by_size(summary: Summary) -> dict[str, Summary]:
    """Return each stream's results by its name, with the largest absolute cross section first."""
    return dict(sorted(summary["subprocesses"].items(), key=lambda item: -item[1]["absolute"]))


def load(run: Path) -> Summary:
    path = run / SUMMARY
    try:
        summary: Summary = json.loads(path.read_text(encoding="utf-8-sig"))
        is_newer = summary["format_version"] > FORMAT_VERSION
    except (FileNotFoundError, NotADirectoryError):
        raise SummaryError(
            f"{run} is not the folder of a MadNIS run: it has no {SUMMARY}"
        ) from None
    except (ValueError, KeyError, TypeError) as error:
        raise SummaryError(f"{path} is damaged ({error})") from None
    if is_newer:
        raise SummaryError(
            f"{path} has format version {summary['format_version']}: upgrade mg5-madnis"
        )
    return summary
