"""Makes a job's events, and writes them behind the `banner.txt` of its scratch folder.

Each trial draws its stream and group afresh, and is written weight / maximum times on average. A
job is a stretch of the endless sequence of events that this gives, so jobs of any size join into an
unbiased sample. It works in batches with their own seeds, so the number of cores changes no event.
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

from .. import files, lhe
from ..cores import shared
from ..directories import MANIFEST
from ..errors import MadnisError
from .checksums import HOME
from .sampler import Accepted, Kernel, Sampler

# The events in a job's scratch folder. No script would take this name for a result.
UNFINISHED = "unfinished.gz"
_DATA = HOME / "madnis"
# Trials whose events are shuffled together, and those of one call, which fit in cache.
_ROUND, _CALL = 32768, 2048
# The events of a batch, at least and at most.
_LEAST_BATCH, _LARGEST_BATCH = 10, 20_000
# A job's end cuts the copies of a trial short. That is no loss if its start may fall among such
# copies just as well, so a job skips this share of a batch's events first, and at least so many.
_SKIPPED_SHARE, _LEAST_SKIPPED = 0.1, 50
# A job warns of an overweight share that is so many standard deviations above the limit.
_CLEARLY = 3


class Source:
    """Draws trials from all streams and groups, each with its odds."""

    def __init__(self, run: Dict[str, Any], scratch: Path) -> None:
        self.run = run
        self.rng = random.Random()
        self.scratch = scratch
        self.kernel = Kernel(_DATA)
        self.trials = 0
        self.samplers: Dict[str, Sampler] = {}
        self.strata: List[Tuple[str, int]] = []
        self.odds = array("d")
        for name in run["subprocesses"]:
            odds = array("d", (_DATA / name / "group_odds.bin").read_bytes())
            self.strata += [(name, group) for group in range(len(odds))]
            self.odds += odds

    def _round(self, trials: int) -> Iterator[Accepted]:
        counts = Counter(self.rng.choices(range(len(self.odds)), self.odds, k=trials))
        for name, strata in itertools.groupby(sorted(counts), lambda k: self.strata[k][0]):
            if name not in self.samplers:
                self.samplers[name] = Sampler(_DATA / name, self.run, self.kernel, self.scratch)
            groups = array("i")
            for k in strata:
                groups += array("i", [self.strata[k][1]]) * counts[k]
            for first in range(0, len(groups), _CALL):
                yield from self.samplers[name].events(groups[first : first + _CALL], self.rng)

    def events(self, wanted: int, seed: str, most: int) -> List[Accepted]:
        """Return `wanted` events in the order of their trials, and any further copies of the last.

        `trials` and the kernel's tally start anew.

        Args:
            most: the copies of one trial that the job has room for.
        """
        self.rng.seed(seed)
        self.trials = 0
        self.kernel.tally = array("d", [0]) * 4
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


class Batch(NamedTuple):
    """Some events of a job, from one core.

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
        raise MadnisError(f"{not_finite:.0f} of {trials} weights are not finite")


def _packed(text: bytes) -> bytes:
    buffer = io.BytesIO()
    with lhe.packing(buffer, "events.lhe") as file:
        file.write(text)
    return buffer.getvalue()


def _shortened(batch: Batch, events: int) -> bytes:
    """Pack the first `events` of a batch."""
    if events == batch.events:
        return batch.packed
    texts = gzip.decompress(batch.packed).split(lhe.END)[:events]
    return _packed(b"".join(text + lhe.END for text in texts))


def significance(excess: float, squares: float, allowed: float) -> float:
    """Return by how many standard deviations the weight above the maximum exceeds `allowed`.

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


def main(events: int, seed: int, scratch: str, norm: str, cores: int = 1) -> None:
    folder = Path(scratch)
    run = json.loads((HOME / MANIFEST).read_text(encoding="utf-8"))
    run["event_norm"] = norm
    field = slice(*run["weight_field"])
    weight = lhe.event_weight(norm, run["absolute"], events)
    batch_events = min(max(run["part_events"], _LEAST_BATCH), _LARGEST_BATCH)
    count = math.ceil(events / batch_events)
    lead = max(int(_SKIPPED_SHARE * batch_events), _LEAST_SKIPPED)

    def batches(numbers: range) -> Iterator[Batch]:
        source = Source(run, folder / f"core{numbers[0]}")
        for k in numbers:
            start = 0 if k else lead
            end = start + events * (k + 1) // count - events * k // count
            made = source.events(end, f"{seed} {k}", most=lead + events)
            chosen = made[start:end] if k == count - 1 else made[start:]
            source.rng.shuffle(chosen)
            text = b"".join([lhe.with_weight(e.text, weight * e.factor, field) for e in chosen])
            sums = list(source.kernel.tally)
            yield Batch(_packed(text), len(chosen), chosen[0].text, source.trials, sums)

    trials = 0
    tally = [0.0] * 4
    room = events
    with files.naming(folder / UNFINISHED), (folder / UNFINISHED).open("wb") as file:
        for batch in shared(batches, count, cores):
            if not trials:
                init = lhe.init_block(run, batch.first_event, weight).encode()
                file.write(_packed((folder / "banner.txt").read_bytes() + init))
            # Copies that ran past the end of an earlier batch take the place of the last events.
            taken = min(batch.events, room)
            file.write(_shortened(batch, taken))
            room -= taken
            trials += batch.trials
            tally = [a + b for a, b in zip(tally, batch.tally)]
            _check_finite(tally[2], trials)
        file.write(_packed(lhe.FOOTER))
    _report(events, trials, tally, run["overweight_share"])
