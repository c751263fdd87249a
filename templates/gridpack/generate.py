"""A MadNIS gridpack's program. It needs Python 3.6 and nothing else.

Each trial draws its subprocess and channel afresh and is accepted against one fixed maximum
weight, so a job of any size is an unbiased part of one large sample.
"""

import gzip
import itertools
import json
import math
import os
import random
import re
import signal
import sys
import tempfile
from pathlib import Path
from typing import Any, Dict, Iterator, Tuple

import lhe
from sampler import Kernel, Sampler

HOME = Path(__file__).resolve().parent
USAGE = "usage: run.sh NEVENTS SEED, with whole numbers NEVENTS > 0 and SEED >= 0"


class Source:
    def __init__(self, run: Dict[str, Any], seed: int, scratch: Path) -> None:
        self.run, self.rng, self.scratch = run, random.Random(seed), scratch
        self.kernel = Kernel(HOME / "kernel.so")
        self.samplers: Dict[str, Sampler] = {}
        parts = run["subprocesses"]
        self.channels = [(name, c) for name in parts for c in range(len(parts[name]["odds"]))]
        self.odds = [odds for part in parts.values() for odds in part["odds"]]
        self.trials = self.not_finite = 0
        self.total = self.excess = 0.0

    def _sampler(self, name: str) -> Sampler:
        if name not in self.samplers:
            spec, features = self.run["subprocesses"][name], self.run["features"]
            self.samplers[name] = Sampler(HOME / name, spec, features, self.kernel, self.scratch)
        return self.samplers[name]

    def events(self, wanted: int) -> Iterator[Tuple[bytes, float]]:
        """Each event's text, and its weight's sign over its bias."""
        maximum = self.run["maximum_weight"]
        while wanted:
            n = min(4096, int(1.1 * wanted / self.run["efficiency"]) + 16)
            drawn, accepted = sorted(self.rng.choices(self.channels, self.odds, k=n)), []
            for name, own in itertools.groupby(drawn, lambda pair: pair[0]):
                sampler = self._sampler(name)
                trials = sampler.sample([channel for _, channel in own], self.rng)
                for trial, (weight, bias) in enumerate(trials):
                    if not math.isfinite(weight):
                        self.not_finite += 1
                        continue
                    self.total += abs(weight)
                    self.excess += max(abs(weight) - maximum, 0)
                    if abs(weight) > maximum * self.rng.random():
                        accepted.append((sampler, trial, math.copysign(1, weight) / bias))
            self.trials += n
            if self.not_finite > max(10, 1e-3 * self.trials):
                sys.exit(f"error: {self.not_finite} of {self.trials} weights are not finite")
            self.rng.shuffle(accepted)
            for sampler, trial, factor in accepted[:wanted]:
                wanted -= 1
                yield sampler.event(trial), factor


def banner(events: int, seed: int) -> str:
    text = (HOME / "banner.txt").read_text(encoding="utf-8")
    text = re.sub(r"(Number of Events\s*:\s*)\d+", rf"\g<1>{events}", text)
    for name, value in (("nevents", events), ("iseed", seed)):
        text = re.sub(rf"(?im)^\s*\S+\s*=\s*{name}\b", f" {value} = {name}", text)
    return text


def write(target: Path, events: int, seed: int, scratch: Path) -> None:
    run = json.loads((HOME / "gridpack.json").read_text())
    source = Source(run, seed, scratch)
    weight = lhe.event_weight(run["event_norm"], run["absolute"], events)
    field = slice(*run["weight_field"])
    with target.open("wb") as raw, gzip.GzipFile("", "wb", lhe.COMPRESSION, raw, mtime=0) as file:
        for number, (text, factor) in enumerate(source.events(events)):
            if not number:
                file.write((banner(events, seed) + lhe.init_block(run, text, weight)).encode())
            file.write(lhe.with_weight(text, weight * factor, field))
        file.write(lhe.FOOTER)
    print(
        f"{events} events from {source.trials} trials ({source.not_finite} not finite); "
        f"{source.excess / source.total:.2%} of their sum is above the maximum weight"
    )


def main() -> None:
    # MadEvent's third argument, the granularity, has no meaning here.
    if len(sys.argv) not in (3, 4) or not all(re.fullmatch("[0-9]+", a) for a in sys.argv[1:3]):
        sys.exit(USAGE)
    events, seed = map(int, sys.argv[1:3])
    if not events:
        sys.exit(USAGE)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    target = Path.cwd() / "events.lhe.gz"
    partial = target.with_name(f".events.{os.getpid()}.part")
    try:
        with tempfile.TemporaryDirectory(prefix="madnis") as scratch:
            write(partial, events, seed, Path(scratch))
        partial.replace(target)
    except OSError as error:
        sys.exit(f"error: cannot write {target}: {error}")
    finally:
        if partial.exists():
            partial.unlink()
    print("write ./events.lhe.gz")


if __name__ == "__main__":
    main()
