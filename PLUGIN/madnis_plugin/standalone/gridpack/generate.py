"""generate.py NEVENTS SEED FOLDER NORM CORES: a job's events, behind the folder's `banner.txt`.

Each trial draws its subprocess and group afresh, and is written weight / maximum times on average.
A job is a stretch of the endless stream of events that this gives, so jobs of any size join into
an unbiased sample. A job is made in parts with seeds of their own, so the number of cores changes
no event.
"""

import gzip
import io
import itertools
import json
import math
import random
import sys
from array import array
from collections import Counter
from pathlib import Path
from typing import Any, Dict, Iterator, List, NamedTuple, Tuple

import disk
import lhe
from cores import shared
from sampler import Accepted, Kernel, Sampler

HOME = Path(__file__).resolve().parent
# Trials whose events are shuffled together, and those of one call, which fit in cache.
_ROUND, _CALL = 32768, 2048
# The events of a part, at least and at most.
_LEAST_PART, _LARGEST_PART = 10, 20_000
# A job's end cuts the copies of a trial short. That is no loss if its start may fall among such
# copies just as well, so a job skips this share of a part's events first, and at least so many.
_SKIPPED_SHARE, _LEAST_SKIPPED = 0.1, 50
_EVENT_END = b"</event>\n"
# A job warns of an overweight share that is so many standard deviations above the limit.
_CLEARLY = 3


class Source:
    def __init__(self, run: Dict[str, Any], scratch: Path) -> None:
        self.run, self.rng, self.scratch = run, random.Random(), scratch
        self.kernel, self.trials = Kernel(HOME), 0
        self.samplers: Dict[str, Sampler] = {}
        self.strata: List[Tuple[str, int]] = []
        self.odds = array("d")
        for name in run["subprocesses"]:
            own = array("d", (HOME / name / "group_odds.bin").read_bytes())
            self.strata += [(name, group) for group in range(len(own))]
            self.odds += own

    def _round(self, trials: int) -> Iterator[Accepted]:
        counts = Counter(self.rng.choices(range(len(self.odds)), self.odds, k=trials))
        for name, strata in itertools.groupby(sorted(counts), lambda k: self.strata[k][0]):
            if name not in self.samplers:
                self.samplers[name] = Sampler(HOME / name, self.run, self.kernel, self.scratch)
            groups = array("i")
            for k in strata:
                groups += array("i", [self.strata[k][1]]) * counts[k]
            for first in range(0, len(groups), _CALL):
                yield from self.samplers[name].events(groups[first : first + _CALL], self.rng)

    def stream(self, wanted: int, seed: str, most: int) -> List[Accepted]:
        """Return `wanted` events in the order of their trials, and any further copies of the last.

        `trials` and the kernel's tally start anew.

        Args:
            most: the copies of one trial that the job has room for.
        """
        self.rng.seed(seed)
        self.trials, self.kernel.tally = 0, array("d", [0, 0, 0, 0])
        found: List[Accepted] = []
        while len(found) < wanted:
            # Events beyond those wanted would be lost, so a round aims a little low.
            missing = wanted - len(found)
            trials = min(
                _ROUND, int(max(missing - math.sqrt(missing), 1) / self.run["efficiency"]) + 1
            )
            accepted = list(self._round(trials))
            self.trials += trials
            _check_finite(self.kernel.tally[2], self.trials)
            self.rng.shuffle(accepted)
            for event in accepted:
                if len(found) < wanted:
                    found += [event] * min(event.copies, most)
        return found


class Part(NamedTuple):
    """
    Attributes:
        packed: its events in random order, as one member of a gzip file.
        events: how many these are.
        tally: of its trials: the summed weight, what of it lies above the maximum, how many weights
            are not finite, and the summed squares of what lies above.
    """

    packed: bytes
    events: int
    first_event: bytes
    trials: int
    tally: List[float]


def _check_finite(not_finite: float, trials: int) -> None:
    if not_finite > max(10, 1e-3 * trials):
        sys.exit(f"error: {not_finite:.0f} of {trials} weights are not finite")


def _packed(text: bytes) -> bytes:
    # The name in the gzip header is the one that `gunzip -N` restores.
    buffer = io.BytesIO()
    with gzip.GzipFile("events.lhe", "wb", lhe.COMPRESSION, buffer, mtime=0) as file:
        file.write(text)
    return buffer.getvalue()


def _shortened(part: Part, events: int) -> bytes:
    """Pack the first `events` of a part."""
    if events == part.events:
        return part.packed
    texts = gzip.decompress(part.packed).split(_EVENT_END)[:events]
    return _packed(b"".join(text + _EVENT_END for text in texts))


def significance(excess: float, squares: float, allowed: float) -> float:
    """By how many standard deviations the weight above the maximum is more than `allowed`.

    A few trials of unequal size make up the `excess`, so its scatter is not Gaussian. It counts as
    n = excess^2 / squares trials of one size, where m = n * allowed / excess are expected. The
    likelihood ratio of two Poisson means then gives z^2 = 2 (n ln(n / m) - n + m).

    Args:
        squares: the sum over the trials of their excess squared.
    """
    if excess <= allowed:
        return 0.0
    seen = excess**2 / squares
    expected = seen * allowed / excess
    return math.sqrt(max(2 * (seen * math.log(seen / expected) - seen + expected), 0))


def _report(events: int, trials: int, tally: List[float], limit: float) -> None:
    total, excess, not_finite, squares = tally
    print(
        f"{events} events from {trials} trials ({not_finite:.0f} not finite); "
        f"{excess / total:.2%} of their sum is above the maximum weight, and is written as repeats"
    )
    if significance(excess, squares, limit * total) > _CLEARLY:
        print(
            f"warning: this job's overweight share of {excess / total:.2%} is clearly above the "
            f"gridpack's limit of {limit:.2%}. The sample is unbiased, but more of its events are "
            "repeats. Make the gridpack again with a larger nevents",
            file=sys.stderr,
        )


def write(events: int, seed: int, folder: Path, norm: str, cores: int = 1) -> None:
    run = json.loads((HOME.parent / "gridpack.json").read_text(encoding="utf-8"))
    run["event_norm"] = norm
    field, weight = slice(*run["weight_field"]), lhe.event_weight(norm, run["absolute"], events)
    part_events = min(max(run["part_events"], _LEAST_PART), _LARGEST_PART)
    count = math.ceil(events / part_events)
    lead = max(int(_SKIPPED_SHARE * part_events), _LEAST_SKIPPED)

    def parts(numbers: range) -> Iterator[Part]:
        source = Source(run, folder / f"core{numbers[0]}")
        for k in numbers:
            start = 0 if k else lead
            end = start + events * (k + 1) // count - events * k // count
            stream = source.stream(end, f"{seed} {k}", most=lead + events)
            chosen = stream[start:end] if k == count - 1 else stream[start:]
            source.rng.shuffle(chosen)
            text = b"".join([lhe.with_weight(e.text, weight * e.factor, field) for e in chosen])
            sums = list(source.kernel.tally)
            yield Part(_packed(text), len(chosen), chosen[0].text, source.trials, sums)

    trials, tally, room = 0, [0.0] * 4, events
    with (folder / disk.UNFINISHED).open("wb") as file:
        for part in shared(parts, count, cores):
            if not trials:
                init = lhe.init_block(run, part.first_event, weight).encode()
                file.write(_packed((folder / "banner.txt").read_bytes() + init))
            # Copies that ran past the end of an earlier part take the place of the last events.
            taken = min(part.events, room)
            file.write(_shortened(part, taken))
            room -= taken
            trials, tally = trials + part.trials, [a + b for a, b in zip(tally, part.tally)]
            _check_finite(tally[2], trials)
        file.write(_packed(lhe.FOOTER))
    _report(events, trials, tally, run["overweight_share"])


if __name__ == "__main__":
    events, seed, folder, norm, cores = sys.argv[1:]
    with disk.writing(Path(folder, disk.UNFINISHED)):
        write(int(events), int(seed), Path(folder), norm, int(cores))
