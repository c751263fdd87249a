"""The weights and cross sections of decayed events.

MadSpin keeps an event with the probability b / max(b), where b is the branching ratio of its
particles into the card's decays. So the kept events have equal weights again. Each process gets its
cross section times its mean b, and the weights get the factor that `event_norm` then asks for.
"""

import collections
import io
import math
from typing import Any, Dict, NamedTuple, Tuple

from ... import lhe
from .. import normalisation
from ..normalisation import Process, Total


class Undecayed:
    """Sums of the weights that MadSpin reads, by process number and branching ratio."""

    def __init__(self) -> None:
        self.events = 0
        self.signed: Dict[Tuple[int, float], float] = collections.defaultdict(float)
        self.absolute: Dict[Tuple[int, float], float] = collections.defaultdict(float)

    def add(self, process: int, ratio: float, weight: float) -> None:
        self.events += 1
        self.signed[process, ratio] += weight
        self.absolute[process, ratio] += abs(weight)

    @property
    def total(self) -> Total:
        return Total(self.events, sum(self.absolute.values()))

    @property
    def has_both_signs(self) -> bool:
        return not math.isclose(abs(sum(self.signed.values())), self.total.absolute)

    def mean_ratio(self) -> float:
        """Average the branching ratio over all events, by the sizes of their weights."""
        return sum(ratio * size for (_, ratio), size in self.absolute.items()) / self.total.absolute

    def ratio_of(self, process: int) -> float:
        """Average the branching ratio over the events of one process, if it has any."""
        sums = {ratio: sum_ for (number, ratio), sum_ in self.signed.items() if number == process}
        if len(sums) == 1:
            return next(iter(sums))
        if not sum(sums.values()):
            return self.mean_ratio()
        return sum(ratio * sum_ for ratio, sum_ in sums.items()) / sum(sums.values())


class Scaled(NamedTuple):
    """The mean branching ratio, the factor for all weights, and the cross sections in pb."""

    ratio: float
    factor: float
    processes: Dict[int, Process]
    cross_section: float
    error: float


def scaled(init: str, run_card: str, undecayed: Undecayed, kept: Total) -> Scaled:
    """Normalise the `kept` events of a file with this `<init>` block and run card."""
    before = normalisation.processes(init)
    ratios = {number: undecayed.ratio_of(number) for number in before}
    cross_section = sum(ratios[number] * row.cross_section for number, row in before.items())
    if undecayed.has_both_signs:
        ratio = undecayed.mean_ratio()
    else:
        ratio = cross_section / sum(row.cross_section for row in before.values())
    factor = _factor(normalisation.event_norm(run_card), ratio, undecayed.total, kept)
    after = {
        number: Process(ratios[number] * value, ratios[number] * error, factor * largest)
        for number, (value, error, largest) in before.items()
    }
    error = math.sqrt(sum(row.error**2 for row in after.values()))
    return Scaled(ratio, factor, after, cross_section, error)


def decay(decayer: Any) -> float:
    """Run the event loop of MadSpin's `decay_all_events`, and normalise the file that it writes.

    Returns:
        The share of the events that it has kept.
    """
    _renew_header(decayer)
    if decayer.options["onlyhelicity"]:
        return float(decayer.decaying_events(decayer.inverted_decay_mapping))
    banner = decayer.banner
    init = banner["init"]
    undecayed = _run_loop(decayer)
    path = decayer.outputfile.name
    kept = normalisation.total_of(path)

    ratio, factor, after, cross_section, error = scaled(init, banner["mgruncard"], undecayed, kept)
    banner["init"] = normalisation.with_processes(init, after)
    totals = normalisation.with_totals(banner["mggenerationinfo"], kept.events, cross_section)
    banner["mggenerationinfo"] = totals
    header = banner.write(io.StringIO(), close_tag=False).getvalue().encode("utf-8")
    lhe.write(path, header, map(normalisation.scaling(factor), lhe.events_of(path)))

    decayer.branching_ratio = ratio
    decayer.cross = cross_section
    decayer.error = error
    # With a process of several branching ratios in here, MadSpin would write the header again.
    decayer.br_per_id = {}
    # MG5 multiplies this by the number of events, and rounds down.
    return (kept.events + 0.5) / undecayed.events


def _renew_header(decayer: Any) -> None:
    """Take the header of the present events, as an `ms_dir` keeps that of its first ones."""
    card = "\n".join(filter(None, decayer.mscmd.history))
    # The param card has gained the decay tables.
    header = {**decayer.mscmd.banner, "madspin": card, "slha": decayer.banner["slha"]}
    decayer.banner.clear()
    decayer.banner.update(header)
    decayer.mscmd.banner = decayer.banner


def _run_loop(decayer: Any) -> Undecayed:
    undecayed = Undecayed()
    load_event = decayer.load_event
    ratios = {
        tag: sum(channel["br"] for channel in production["decays"] if channel["decay_tag"])
        for tag, production in decayer.all_ME.items()
    }

    def load_and_count() -> Any:
        tag, order = load_event()
        if tag:
            undecayed.add(decayer.curr_event.ievent, ratios[tag], decayer.curr_event.wgt)
        return tag, order

    decayer.load_event = load_and_count
    decayer.decaying_events(decayer.inverted_decay_mapping)
    decayer.outputfile.close()
    return undecayed


def _factor(norm: str, ratio: float, undecayed: Total, kept: Total) -> float:
    """Find the factor for which the weights' sum or mean is `ratio` times what it was."""
    if norm == "unity":
        return 1.0
    for_sum = ratio * undecayed.absolute / kept.absolute
    return for_sum if norm == "sum" else for_sum * kept.events / undecayed.events
