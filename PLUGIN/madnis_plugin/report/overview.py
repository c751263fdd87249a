"""The table of a run by process number and stream."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from html import escape

from .summary import Summary, streams_by_size

# For what an older summary lacks, and for a gridpack's events.
_UNKNOWN = "–"


def _cells(name: str, streams: Sequence[Summary], overweight: float | None) -> list[str]:
    value = sum(stream["cross_section"] for stream in streams)
    events = sum(stream["events"] for stream in streams)
    trials = sum(stream["trials"] for stream in streams)
    seconds = [stream["cpu_seconds"] for stream in streams if "cpu_seconds" in stream]
    return [
        name,
        f"{value:#.5g}",
        f"{sum(stream['error'] ** 2 for stream in streams) ** 0.5:.2g}",
        f"{events:,}",
        f"{trials / events:.1f}" if events else _UNKNOWN,
        _UNKNOWN if overweight is None else f"{overweight:.2%}",
        ", ".join(sorted({stream.get("channels", "diagrams") for stream in streams})),
        f"{sum(seconds):.1f}" if seconds else _UNKNOWN,
    ]


def _row(cells: Iterable[str], tag: str = "td", total: bool = False) -> str:
    start = "<tr class=total>" if total else "<tr>"
    return f"{start}{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"


def table(summary: Summary) -> str:
    unit = summary["unit"]
    by_process = defaultdict[int, dict[str, Summary]](dict)
    for name, stream in streams_by_size(summary).items():
        by_process[stream["process"]][name] = stream
    value = f"{'Width' if unit == 'GeV' else 'Cross section'}, {unit}"
    heads = "", value, "Error", "Events", "Trials an event", "Overweight", "Channels", "CPU, s"
    rows = [_row(heads, "th")]
    for number, streams in sorted(by_process.items()):
        share = summary.get("processes", {}).get(str(number), {}).get("overweight_share")
        rows.append(_row(_cells(f"Process {number}", [*streams.values()], share), total=True))
        for name, stream in streams.items():
            rows.append(_row(_cells(name, [stream], stream.get("overweight_share"))))
    return (
        f'<div class="wide"><table>{"".join(rows)}</table></div><p class="soft">A stream is one of '
        "MG5's subprocess directories. At NLO each has two: V is its loop, and P all else. The "
        "overweight limits hold for the run and for each process, so a small stream may have more. "
        "CPU is that of VEGAS, training and generation.</p>"
    )
