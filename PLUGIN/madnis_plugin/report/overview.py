"""The table of a run by process number and directory."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from html import escape

from .summary import Summary

# For what an older summary lacks, and for a gridpack's events.
_UNKNOWN = "–"


def _cells(name: str, parts: Sequence[Summary], overweight: float | None) -> list[str]:
    value, events, trials = (
        sum(part[key] for part in parts) for key in ("cross_section", "events", "trials")
    )
    seconds = [part["cpu_seconds"] for part in parts if "cpu_seconds" in part]
    return [
        name,
        f"{value:#.5g}",
        f"{sum(part['error'] ** 2 for part in parts) ** 0.5:.2g}",
        f"{events:,}",
        f"{trials / events:.1f}" if events else _UNKNOWN,
        _UNKNOWN if overweight is None else f"{overweight:.2%}",
        ", ".join(sorted({part.get("channels", "diagrams") for part in parts})),
        f"{sum(seconds):.1f}" if seconds else _UNKNOWN,
    ]


def _row(cells: Iterable[str], tag: str = "td", total: bool = False) -> str:
    start = "<tr class=total>" if total else "<tr>"
    return f"{start}{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"


def table(summary: Summary) -> str:
    unit, numbers = summary["unit"], defaultdict[int, dict[str, Summary]](dict)
    for name, part in sorted(summary["subprocesses"].items(), key=lambda p: -p[1]["absolute"]):
        numbers[part["process"]][name] = part
    value = f"{'Width' if unit == 'GeV' else 'Cross section'}, {unit}"
    heads = "", value, "Error", "Events", "Trials an event", "Overweight", "Channels", "CPU, s"
    rows = [_row(heads, "th")]
    for number, parts in sorted(numbers.items()):
        share = summary.get("processes", {}).get(str(number), {}).get("overweight_share")
        rows.append(_row(_cells(f"Process {number}", [*parts.values()], share), total=True))
        rows += (_row(_cells(n, [p], p.get("overweight_share"))) for n, p in parts.items())
    return (
        f'<div class="wide"><table>{"".join(rows)}</table></div><p class="soft">The overweight '
        "limits hold for the run and for each process, so a small directory may have more. "
        "CPU is that of VEGAS, training and generation.</p>"
    )
