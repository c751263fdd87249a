"""Decays an event file with a stored folder.

A first pass reads the file to its end, and finds the factor for the weights. The second decays it
in blocks, which the cores share. If a trial's weight exceeds its bound, the bound is raised and
that pass starts again, so no weight of the file that is written was cut off.
"""

import contextlib
import hashlib
import itertools
import re
import zlib
from pathlib import Path
from typing import IO, Container, Iterator, List, NamedTuple, Optional, Tuple

from ... import cores, files, lhe
from ...errors import MadnisError
from ...version import VERSION
from .. import normalisation
from ..madspin import branching
from .folder import Folder, commands_of, seed_of
from .library import Block, Decayed, Library

_BLOCK_EVENTS = 1000
_REMEMBERED_BYTES = 128 << 20
# On shell no weight exceeds 1. A bound that was exceeded becomes so many times the largest weight.
# In a file of some blocks, so does that of a production with enough trials in a rehearsal.
_FIRST_BOUND = 1.05
_HEADROOM = 1.3
_LEAST_BLOCKS, _LEAST_TRIALS = 5, 500
# Beyond this, an event would take longer than in MadSpin.
_LARGEST_BOUND = 1e4
# With this, zlib writes a member of a gzip file.
_GZIP = 16 + zlib.MAX_WBITS


class Result(NamedTuple):
    """What was written.

    Attributes:
        read, written: numbers of events.
        without_masses: the events in which the shower's masses had no room.
        restarts: how often a bound had to be raised.
    """

    header: bytes
    scaled: branching.Scaled
    read: int
    written: int
    trials: int
    without_masses: int
    restarts: int

    def header_lines(self) -> List[str]:
        return self.header.decode("utf-8", "replace").splitlines(keepends=True)

    def summary(self) -> str:
        text = (
            f"decayed {self.written} of {self.read} events, with {self.trials / self.written:.1f} "
            f"trials each and the branching ratio {self.scaled.ratio:.6g}"
        )
        if self.restarts:
            text += f". The maximum weight was raised {self.restarts} time(s), and none is cut off"
        if self.without_masses:
            text += f". In {self.without_masses}, the Monte Carlo masses had no room"
        return text


class _Overweight(Exception):
    """Its argument lists the bounds that would have sufficed so far."""


def _blocks(source: str, seed: int, wanted: Optional[Container[int]] = None) -> Iterator[Block]:
    """Yield the blocks with these numbers. With the same seed, other events decay otherwise."""
    events = lhe.events_of(source)
    lists = iter(lambda: list(itertools.islice(events, _BLOCK_EVENTS)), [])
    for number, listed in enumerate(lists):
        if wanted is None or number in wanted:
            digest = hashlib.sha256(b"%d %d %s" % (seed, number, listed[0])).digest()
            yield Block(b"\0".join(listed), len(listed), int.from_bytes(digest[:8], "little"))


def _packed(text: bytes) -> bytes:
    packer = zlib.compressobj(lhe.COMPRESSION, wbits=_GZIP)
    return packer.compress(text) + packer.flush()


def _with_card(header: str, card: str, seed: int) -> str:
    """Add the MadSpin card to a header, and our version."""
    seeding = [] if seed_of(card) else [f"set seed {seed}"]
    text = "\n".join([*seeding, *commands_of(card)])
    body = f"<![CDATA[\n{text}\n]]>" if re.search("[<&@]", text) else text
    end = re.compile(r"(?i)(?=</MGGenerationInfo>)")
    header = end.sub(f"#  Decayed by MadNIS {VERSION}\n", header, count=1)
    return header.replace("</header>", f"<madspin>\n{body}\n</madspin>\n</header>", 1)


class _Run:
    def __init__(self, library: Library, source: str, seed: int) -> None:
        self._library = library
        self._source = source
        self._seed = seed
        self.undecayed = branching.Undecayed()
        # The blocks of a small file, which then need not be read again.
        self._remembered: List[Block] = []
        events = size = 0
        absolute = 0.0
        for block in _blocks(source, seed):
            size += len(block.text)
            self._remembered = [*self._remembered, block] if size < _REMEMBERED_BYTES else []
            for process, ratio, weight, is_kept in library.survey(block):
                self.undecayed.add(int(process), ratio, weight)
                if is_kept:
                    events += 1
                    absolute += abs(weight)
        self.kept = normalisation.Total(events, absolute)
        if not absolute:
            raise MadnisError(f"no event of {source} has a particle that the card decays")

    def first_bounds(self, productions: int) -> List[float]:
        bounds = [_FIRST_BOUND] * productions
        if self.undecayed.events < _LEAST_BLOCKS * _BLOCK_EVENTS:
            return bounds
        found = self._library.run(next(_blocks(self._source, ~self._seed)), 1, bounds)
        return [
            _HEADROOM * weight if trials >= _LEAST_TRIALS else _FIRST_BOUND
            for weight, trials in zip(found.largest, found.trials)
        ]

    def write(
        self, file: IO[bytes], factor: float, bounds: List[float], count: int
    ) -> Tuple[int, int]:
        """Write the events on `count` cores. Return `trials` and `without_masses` of `Result`."""

        def decayed(numbers: range) -> Iterator[Decayed]:
            remembered = self._remembered[numbers.start :: numbers.step]
            for block in remembered or _blocks(self._source, self._seed, numbers):
                found = self._library.run(block, factor, bounds)
                yield found._replace(text=_packed(found.text))

        trials = without_masses = 0
        blocks = -(-self.undecayed.events // _BLOCK_EVENTS)
        with contextlib.closing(cores.shared(decayed, blocks, count)) as results:
            for found in results:
                pairs = zip(found.largest, bounds)
                raised = [
                    _HEADROOM * weight if weight > bound else bound for weight, bound in pairs
                ]
                if raised != bounds:
                    raise _Overweight(raised)
                file.write(found.text)
                trials += sum(found.trials)
                without_masses += found.without_masses
        return trials, without_masses


def decay_file(
    folder: Path, source: Path, target: Path, card: str, seed: int, cores: int
) -> Result:
    """Decay the events in `source`, and write them to the gzip file `target`.

    Args:
        card: the text of the MadSpin card.
        seed: for a card that sets none.

    Raises:
        UnsuitedError: before anything is written, if the folder does not serve this card or CPU.
    """
    stored = Folder(folder)
    header = lhe.header_of(str(source)).decode("latin-1")
    stored.require_for(card, header)
    if "<madspin>" in header:
        raise MadnisError(f"the events in {source} are decayed already")
    seed = seed_of(card) or seed
    with stored.opened() as library:
        run = _Run(library, str(source), seed)
        start, tag, init = header.rpartition("<init>")
        scaled = branching.scaled(init, start, run.undecayed, run.kept)
        start = normalisation.with_totals(start, run.kept.events, scaled.cross_section)
        start = _with_card(stored.with_widths(start), card.encode().decode("latin-1"), seed)
        text = (start + tag + normalisation.with_processes(init, scaled.processes)).encode(
            "latin-1"
        )
        bounds = run.first_bounds(stored.facts["productions"])
        restarts = 0
        while True:
            try:
                with files.replacing(target) as file:
                    file.write(_packed(text))
                    sums = run.write(file, scaled.factor, bounds, cores)
                    file.write(_packed(lhe.FOOTER))
                break
            except _Overweight as overweight:
                bounds = overweight.args[0]
                restarts += 1
            if max(bounds) > _LARGEST_BOUND:
                raise MadnisError(
                    "the weights of the decays have no maximum. Lower BW_cut, or write the decays "
                    "into the process as a decay chain"
                )
    counts = run.undecayed.events, run.kept.events, *sums
    return Result(text, scaled, *counts, restarts)
