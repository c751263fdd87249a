"""The CPU time of the decay step: ours against stock MadSpin's, on the same events and card.

A step is all of `bin/madevent decay_events`: its start, the widths, the set-up and gzip.
"""

from __future__ import annotations

import argparse
import itertools
import math
import re
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from madnis_plugin.cli import install
from madnis_plugin.cli.mg5 import mg5_command, run_script
from madnis_plugin.jobs.request import cpu_seconds
from madnis_plugin.standalone import lhe
from madnis_plugin.standalone.steps import normalisation

from .plots import markdown
from .processes import CASES, Case, mg5


class Race(NamedTuple):
    """A process, its decays (None for MG5's default card), and the sizes of its samples."""

    case: Case
    decays: tuple[str, ...] | None
    events: tuple[int, ...]


_TOPS = Case(("p p > t t~ j",))
RACES = {
    "semileptonic": Race(
        _TOPS, ("t > w+ b, w+ > l+ vl", "t~ > w- b~, w- > j j"), (10_000, 100_000)
    ),
    "inclusive": Race(_TOPS, ("t > w+ b, w+ > all all", "t~ > w- b~, w- > all all"), (10_000,)),
    "nlo": Race(CASES["nlo_tt"], None, (5000,)),
}
SIZES = {"quick": ["semileptonic"], "full": list(RACES)}
# Without these lines, the plugin takes a file for stock's and leaves it to MG5.
_OUR_MARKS = re.compile(rb"(?m)^\s*(True\s*=\s*madnis\b|#\s*Made by MadNIS ).*\n")


def _step(home: Path, side: str, events: int) -> tuple[float, float]:
    """Decay the run's first events, from nothing. Return the CPU seconds and the mean weight."""
    name = f"{side}_{events}"
    run = shutil.copytree(home / "Events/run_01", home / "Events" / name)
    for banner in run.glob("*_banner.txt"):
        banner.rename(run / banner.name.replace("run_01", name))
    (file,) = map(str, run.glob("*events.lhe.gz"))
    header = lhe.header_of(file)
    kept = (event + lhe.END for event in itertools.islice(lhe.events_of(file), events))
    lhe.write(file, header if side == "ours" else _OUR_MARKS.sub(b"", header), kept)
    shutil.rmtree(home / "lib/madnis_decays", ignore_errors=True)
    program = "bin/madevent" if (home / "bin/madevent").exists() else "bin/aMCatNLO"
    command = [mg5_command(mg5())[0], "-O", program, "decay_events", name, "-from_cards"]
    start = cpu_seconds()
    with (home.parent / f"{name}.log").open("w") as log:
        subprocess.run(
            command, cwd=home, stdin=subprocess.DEVNULL, stdout=log, stderr=log, check=True
        )
    seconds = cpu_seconds() - start
    (decayed,) = map(str, home.glob(f"Events/{name}_decayed_1/*events.lhe*"))
    total = normalisation.total_of(decayed)
    if total.events != events or (b"Decayed by MadNIS" in lhe.header_of(decayed)) != (
        side == "ours"
    ):
        raise SystemExit(f"{decayed} lacks events, or the other side has decayed them")
    return seconds, total.absolute / events


def _rows(folder: Path, name: str) -> Iterator[tuple[str, ...]]:
    case, decays, sizes = RACES[name]
    shutil.rmtree(folder, ignore_errors=True)
    run_script(mg5(), case.script(max(sizes), madnis=True), folder, "launch")
    home = folder / "proc"
    card = (home / "Cards/madspin_card_default.dat").read_text()
    if decays:
        card = "".join(f"decay {decay}\n" for decay in decays) + "launch\n"
    (home / "Cards/madspin_card.dat").write_text(card)
    ours, stock = ([_step(home, side, size) for size in sizes] for side in ("ours", "stock"))
    for size, (our_time, our_weight), (time, weight) in zip(sizes, ours, stock, strict=True):
        if not math.isclose(our_weight, weight, rel_tol=0.01):
            raise SystemExit(f"the weights differ from MadSpin's: see {folder}")
        yield name, f"{size:,}", f"{our_time:.1f} s", f"{time:.1f} s", f"**{time / our_time:.0f}**"
    if len(sizes) > 1:
        our_time, time = (
            1e6 * (s[-1][0] - s[0][0]) / (sizes[-1] - sizes[0]) for s in (ours, stock)
        )
        yield (
            name,
            "each added",
            f"{our_time:.0f} µs",
            f"{time:,.0f} µs",
            f"**{time / our_time:.0f}**",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", choices=SIZES, default="quick")
    parser.add_argument("--races", nargs="+", choices=RACES, help="in place of those of --size")
    parser.add_argument("--output", type=Path, default=Path("out/bench"))
    args = parser.parse_args()
    install.install(mg5())
    folder = args.output.resolve() / "decays"
    rows = [row for name in args.races or SIZES[args.size] for row in _rows(folder / name, name)]
    print(markdown(("Race", "Events", "Ours", "MadSpin", "Ratio"), rows))


if __name__ == "__main__":
    main()
