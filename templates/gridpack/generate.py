"""generate.py NEVENTS SEED FOLDER NORM CORES: a job's events, behind the folder's `banner.txt`.

Each trial draws its subprocess and group afresh and is accepted against one fixed maximum
weight, so a job of any size is an unbiased part of one large sample. A job is made in parts with
seeds of their own, so the number of cores changes no event.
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
from sampler import Kernel, Sampler

HOME = Path(__file__).resolve().parent
# Trials whose events are shuffled together, and those of one call, which fit in cache.
_ROUND, _CALL = 32768, 2048
# The events of a part, at least and at most.
_LEAST_PART, _LARGEST_PART = 10, 20_000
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

    def _round(self, trials: int) -> Iterator[Tuple[bytes, float]]:
        counts = Counter(self.rng.choices(range(len(self.odds)), self.odds, k=trials))
        for name, strata in itertools.groupby(sorted(counts), lambda k: self.strata[k][0]):
            if name not in self.samplers:
                self.samplers[name] = Sampler(HOME / name, self.run, self.kernel, self.scratch)
            groups = array("i")
            for k in strata:
                groups += array("i", [self.strata[k][1]]) * counts[k]
            for first in range(0, len(groups), _CALL):
                yield from self.samplers[name].events(groups[first : first + _CALL], self.rng)

    def events(self, wanted: int, seed: str) -> List[Tuple[bytes, float]]:
        """Each with its weight's sign over its bias. `trials` and the kernel's tally start anew."""
        self.rng.seed(seed)
        self.trials, self.kernel.tally = 0, array("d", [0, 0, 0, 0])
        found: List[Tuple[bytes, float]] = []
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
            found += accepted[:missing]
        return found


class Part(NamedTuple):
    """
    Attributes:
        packed: its events, as one member of a gzip file.
        tally: of its trials: the summed weight, what of it lies above the maximum, how many weights
            are not finite, and the summed squares of what lies above.
    """

    packed: bytes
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
        f"{excess / total:.2%} of their sum is above the maximum weight"
    )
    if significance(excess, squares, limit * total) > _CLEARLY:
        print(
            f"warning: this job's overweight share of {excess / total:.2%} is clearly above the "
            f"gridpack's limit of {limit:.2%}. The regions with the largest weights get too few "
            "events, however many jobs run. Make the gridpack again with a larger nevents",
            file=sys.stderr,
        )


def write(events: int, seed: int, folder: Path, norm: str, cores: int = 1) -> None:
    run = json.loads((HOME.parent / "gridpack.json").read_text(encoding="utf-8"))
    run["event_norm"] = norm
    field, weight = slice(*run["weight_field"]), lhe.event_weight(norm, run["absolute"], events)
    count = math.ceil(events / min(max(run["part_events"], _LEAST_PART), _LARGEST_PART))

    def parts(numbers: range) -> Iterator[Part]:
        source = Source(run, folder / f"core{numbers[0]}")
        for k in numbers:
            own = source.events(events * (k + 1) // count - events * k // count, f"{seed} {k}")
            text = b"".join([lhe.with_weight(text, weight * f, field) for text, f in own])
            yield Part(_packed(text), own[0][0], source.trials, list(source.kernel.tally))

    trials, tally = 0, [0.0] * 4
    with (folder / disk.UNFINISHED).open("wb") as file:
        for part in shared(parts, count, cores):
            if not trials:
                init = lhe.init_block(run, part.first_event, weight).encode()
                file.write(_packed((folder / "banner.txt").read_bytes() + init))
            file.write(part.packed)
            trials, tally = trials + part.trials, [a + b for a, b in zip(tally, part.tally)]
            _check_finite(tally[2], trials)
        file.write(_packed(lhe.FOOTER))
    _report(events, trials, tally, run["overweight_share"])


if __name__ == "__main__":
    events, seed, folder, norm, cores = sys.argv[1:]
    with disk.writing(Path(folder, disk.UNFINISHED)):
        write(int(events), int(seed), Path(folder), norm, int(cores))
