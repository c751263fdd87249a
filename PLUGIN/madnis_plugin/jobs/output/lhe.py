"""The frame of a Les Houches file. Gridpacks use it too, so it needs only Python 3.6."""

import math
from typing import Any, Dict, Tuple

FOOTER = b"</LesHouchesEvents>\n"
# Level 1 takes a third of the time of the default, for a tenth more bytes.
COMPRESSION = 1


def event_weight(norm: str, absolute: float, events: int) -> float:
    """The size of an event's weight before any bias, for the run card's `event_norm`."""
    return {"average": absolute, "sum": absolute / max(events, 1), "unity": 1.0}[norm]


def with_weight(event: bytes, weight: float, field: slice) -> bytes:
    return b"%s%+13.7e%s" % (event[: field.start], weight, event[field.stop :])


def init_block(run: Dict[str, Any], first_event: bytes, weight: float) -> str:
    """
    Args:
        run: `beams`, `decay`, `event_norm`, `generator_tag`, `biased`, and `processes`, whose
            rows are number, cross section and error.
        first_event: names the particles that collide without a density, or decay.
    """
    beams = dict(run["beams"])
    rows = [line.split() for line in first_event.decode().splitlines()[2:4]]
    if run["decay"]:
        beams.update(idbmup1=int(rows[0][0]), ebmup1=float(rows[0][10]), idbmup2=0, ebmup2=0)
    for k in () if run["decay"] else (1, 2):
        if beams[f"idbmup{k}"] in (0, 9):
            beams[f"idbmup{k}"] = int(rows[k - 1][0])
    totals: Dict[int, Tuple[float, float]] = {}
    for number, cross, error in run["processes"]:
        before = totals.get(number, (0.0, 0.0))
        totals[number] = before[0] + cross, math.hypot(before[1], error)
    strategy = -4 if run["event_norm"] == "average" or run["biased"] else -3
    first = (
        "{idbmup1:.0f} {idbmup2:.0f} {ebmup1:e} {ebmup2:e} {pdfgup1} {pdfgup2} {pdfsup1} {pdfsup2}"
    )
    lines = [f"{first.format(**beams)} {strategy} {len(totals)}"]
    lines += [f"{c:e} {e:e} {weight:e} {number}" for number, (c, e) in sorted(totals.items())]
    if run["generator_tag"]:
        lines.append(
            f"<generator name='MadGraph5_aMC@NLO' version='{run['generator_tag']}'>"
            "please cite 1405.0301 </generator>"
        )
    return "<init>\n" + "\n".join(lines) + "\n</init>\n"
