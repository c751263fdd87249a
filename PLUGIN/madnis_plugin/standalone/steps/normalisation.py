"""The numbers that normalise an event file: its weights, and the cross sections in its header."""

import re
from typing import Callable, Dict, Match, NamedTuple

from ..cards import entries
from ..lhe import END, events_of, parse

_EVENT_WEIGHT = re.compile(rb"(<event[^>]*>\s*\S+\s+\S+\s+)(\S+)")
_NAMED_WEIGHT = re.compile(rb"(<wgt\b[^>]*>\s*)([^<\s]+)")
_UNNAMED_WEIGHTS = re.compile(rb"(?<=<weights>)[^<]*")
_NUMBER = r"[-+]?[\d.]+(?:[eE][-+]?\d+)?"
_PROCESS_ROW = re.compile(rf"(?m)^[ \t]*({_NUMBER}) +({_NUMBER}) +({_NUMBER}) +(-?\d+)[ \t]*$")


class Process(NamedTuple):
    """A row of the `<init>` block, in pb."""

    cross_section: float
    error: float
    largest_weight: float


class Total(NamedTuple):
    """The number of some events, and the sum of their weights without the signs."""

    events: int
    absolute: float


def event_norm(run_card: str) -> str:
    """Find `sum`, `average`, `unity` or `bias` in the text of a run card or of a header."""
    return entries(run_card).get("event_norm", "average").strip("'\"").lower()


def processes(init: str) -> Dict[int, Process]:
    """Read the rows of an `<init>` block, by the number of their process."""
    rows = _PROCESS_ROW.findall(init)
    return {int(number): Process(*map(float, values)) for *values, number in rows}


def with_processes(init: str, rows: Dict[int, Process]) -> str:
    """Replace the rows of an `<init>` block."""

    def row(old: Match[str]) -> str:
        number = int(old.group(4))
        return "{:.9e} {:.9e} {:.9e} {}".format(*rows[number], number)

    return _PROCESS_ROW.sub(row, init)


def with_totals(header: str, events: int, cross_section: float) -> str:
    """Replace the two figures of `<MGGenerationInfo>`."""
    header = re.sub(r"(#  Number of Events\s*: *)\S+", rf"\g<1>{events}", header)
    return re.sub(r"(#  Integrated weight \(pb\)\s*: *)\S+", rf"\g<1>{cross_section:.9g}", header)


def total_of(path: str) -> Total:
    events = 0
    absolute = 0.0
    for event in events_of(path):
        events += 1
        absolute += abs(parse(event).weight)
    return Total(events, absolute)


def scaling(factor: float) -> Callable[[bytes], bytes]:
    """Make the function that multiplies all weights of an event, and adds its end tag."""

    def number(text: bytes) -> bytes:
        return b"%+13.7e" % (factor * float(text))

    def last_group(found: Match[bytes]) -> bytes:
        return found.group(1) + number(found.group(2))

    def all_words(found: Match[bytes]) -> bytes:
        return b" ".join(map(number, found.group().split()))

    def scaled(event: bytes) -> bytes:
        event = _EVENT_WEIGHT.sub(last_group, event, count=1)
        return _UNNAMED_WEIGHTS.sub(all_words, _NAMED_WEIGHT.sub(last_group, event)) + END

    return scaled
