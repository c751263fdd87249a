"""generate.py NEVENTS SEED FOLDER NORM: a gridpack's events, behind the folder's `banner.txt`.

Each trial draws its subprocess and group afresh and is accepted against one fixed maximum
weight, so a job of any size is an unbiased part of one large sample.
"""

import gzip
import itertools
import json
import math
import random
import sys
from array import array
from collections import Counter
from pathlib import Path
from typing import Any, Dict, Iterator, List, Tuple

import disk
import lhe
from sampler import Kernel, Sampler

HOME = Path(__file__).resolve().parent
# Trials whose events are shuffled together, and those of one call, which fit in cache.
_ROUND, _CALL = 32768, 2048
# A job warns of an overweight share that is so many standard deviations above the limit.
_CLEARLY = 3


class Source:
    def __init__(self, run: Dict[str, Any], seed: int, scratch: Path) -> None:
        self.run, self.rng, self.scratch = run, random.Random(seed), scratch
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

    def events(self, wanted: int) -> Iterator[List[Tuple[bytes, float]]]:
        """Blocks of events, each with its weight's sign over its bias."""
        while wanted:
            trials = min(_ROUND, int(wanted / self.run["efficiency"]) + 16)
            accepted = list(self._round(trials))
            self.trials += trials
            not_finite = self.kernel.tally[2]
            if not_finite > max(10, 1e-3 * self.trials):
                sys.exit(f"error: {not_finite:.0f} of {self.trials} weights are not finite")
            self.rng.shuffle(accepted)
            del accepted[wanted:]
            wanted -= len(accepted)
            if accepted:
                yield accepted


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


def _report(events: int, source: Source) -> None:
    total, excess, not_finite, squares = source.kernel.tally
    limit = source.run["overweight_share"]
    print(
        f"{events} events from {source.trials} trials ({not_finite:.0f} not finite); "
        f"{excess / total:.2%} of their sum is above the maximum weight"
    )
    if significance(excess, squares, limit * total) > _CLEARLY:
        print(
            f"warning: this job's overweight share of {excess / total:.2%} is clearly above the "
            f"gridpack's limit of {limit:.2%}. The regions with the largest weights get too few "
            "events, however many jobs run. Make the gridpack again with a larger nevents",
            file=sys.stderr,
        )


def write(events: int, seed: int, folder: Path, norm: str) -> None:
    run = json.loads((HOME.parent / "gridpack.json").read_text(encoding="utf-8"))
    run["event_norm"] = norm
    source, field = Source(run, seed, folder), slice(*run["weight_field"])
    weight = lhe.event_weight(run["event_norm"], run["absolute"], events)
    # The name in the gzip header is the one that `gunzip -N` restores.
    with (folder / disk.UNFINISHED).open("wb") as raw, gzip.GzipFile(
        "events.lhe", "wb", lhe.COMPRESSION, raw, mtime=0
    ) as file:
        for number, block in enumerate(source.events(events)):
            if not number:
                file.write((folder / "banner.txt").read_bytes())
                file.write(lhe.init_block(run, block[0][0], weight).encode())
            file.write(b"".join([lhe.with_weight(text, weight * f, field) for text, f in block]))
        file.write(lhe.FOOTER)
    _report(events, source)


if __name__ == "__main__":
    with disk.writing(Path(sys.argv[3], disk.UNFINISHED)):
        write(int(sys.argv[1]), int(sys.argv[2]), Path(sys.argv[3]), sys.argv[4])
