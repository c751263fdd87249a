"""A sample is made in blocks of at most a million events, so that memory does not grow with it.

Each block is a whole unweighting. Its events wait compressed until the cross section is final.
"""

from __future__ import annotations

import pickle
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from fortran_bridge.orders import Piece
from fortran_bridge.packing import in_order
from madnis_core.events.selection import Selection, TrialSchedule
from madnis_core.events.trials import Trials
from madnis_core.integrand import Doubles
from madnis_core.model.generator import Counts
from madnis_core.planning.trials import MOST_OVERWEIGHT

from ...standalone import lhe
from .candidates import Candidates

_PIECE_EVENTS = 5000


@dataclass(frozen=True)
class Block:
    """The events of one block, or of several that were joined.

    Attributes:
        trials: all that were drawn, but without the candidates.
        accepted: the events of each stratum.
        above: the integral above the maximum weight, in each stratum.
        odds: each stratum's share of a later job's trials.
        least_weight: the least maximum weight that keeps the limits with these odds.
        overweight, by_process: as in `Selection`.
        pieces: the events in random order.
        origins: the number of the stream of each of these events.
        repeats: how many of them are copies of another.
        most_copies: how often the most frequent one is written.
    """

    trials: Trials
    accepted: Counts
    above: Doubles
    odds: Doubles
    least_weight: float
    overweight: float
    by_process: dict[int, float]
    biased: bool
    pieces: list[Piece]
    origins: NDArray[np.uint16]
    repeats: int
    most_copies: int

    @classmethod
    def of(
        cls,
        candidates: Candidates,
        selection: Selection,
        events: int,
        rng: np.random.Generator,
        written: int,
    ) -> Block:
        """Put so many of the selected events in random order.

        Args:
            written: how many of them the file gets, which is fewer in a very small run.
        """
        trials = candidates.trials
        rows = rng.permutation(selection.rows)[:events]

        def piece(first: int) -> tuple[list[bytes], Doubles]:
            taken = rows[first : first + _PIECE_EVENTS]
            return candidates.texts(taken), np.sign(trials.weight[taken]) / candidates.bias[taken]

        counts = trials.sums.count
        ends = [strata.stop for strata in candidates.strata.values()]
        excess = np.abs(trials.weight) / counts[trials.stratum] - selection.maximum
        above = np.bincount(trials.stratum, excess.clip(0), len(counts)).astype(float)
        # The shares were found before the integral got back what later rounds had diluted.
        above *= selection.overweight * trials.sample.sums.integral / (above.sum() or 1)
        copies = np.bincount(rows[:written])
        return cls(
            replace(trials, stratum=np.zeros(0, np.int32), weight=np.zeros(0), key=np.zeros(0)),
            np.bincount(trials.stratum[selection.rows], minlength=len(counts)),
            above,
            counts / counts.sum(),
            float(selection.least_maximum * counts.sum()),
            selection.overweight,
            selection.by_process,
            bool((candidates.bias != 1).any()),
            [partial(piece, first) for first in range(0, len(rows), _PIECE_EVENTS)],
            np.searchsorted(ends, trials.stratum[rows], "right").astype(np.uint16),
            int(copies.sum() - np.count_nonzero(copies)),
            int(copies.max(initial=1)),
        )

    @classmethod
    def joined(cls, blocks: Sequence[Block]) -> Block:
        return cls(
            Trials.joined([block.trials for block in blocks]),
            np.sum([block.accepted for block in blocks], axis=0),
            np.mean([block.above for block in blocks], axis=0),
            np.mean([block.odds for block in blocks], axis=0),
            float(np.mean([block.least_weight for block in blocks])),
            float(np.mean([block.overweight for block in blocks])),
            {
                number: float(np.mean([block.by_process[number] for block in blocks]))
                for number in blocks[0].by_process
            },
            any(block.biased for block in blocks),
            [piece for block in blocks for piece in block.pieces],
            np.concatenate([block.origins for block in blocks]),
            sum(block.repeats for block in blocks),
            max(block.most_copies for block in blocks),
        )

    def with_odds_for_events(self, schedule: TrialSchedule) -> Block:
        """Share a job's trials out anew. Those of a set-up may have served its accuracy instead."""
        trials = schedule.for_events_alone(self.trials, MOST_OVERWEIGHT)
        return replace(self, odds=trials / trials.sum(), least_weight=float(trials.sum()))

    def as_in_jobs(self, process: Counts) -> Block:
        """Return it with the shares above `least_weight`, which is the maximum of a gridpack.

        Args:
            process: the process number of each stratum.
        """
        sample = self.trials.sample
        above, sizes = sample.above(self.least_weight, self.odds), sample.sums.means
        by_process = {
            number: float(above[process == number].sum() / (sizes[process == number].sum() or 1))
            for number in self.by_process
        }
        overweight = float(above.sum() / sizes.sum())
        return replace(self, above=above, overweight=overweight, by_process=by_process)

    def store(self, path: Path, cores: int) -> None:
        """Write the block to disk, after which the candidates' files may go."""
        events = path.with_suffix(".events")
        pieces: list[Piece] = []
        with events.open("wb") as file:
            for packed in in_order([partial(_pack, piece) for piece in self.pieces], cores):
                pieces.append(partial(_unpack, events, file.tell(), len(packed)))
                file.write(packed)
        path.write_bytes(pickle.dumps(replace(self, pieces=pieces)))

    @classmethod
    def load(cls, path: Path) -> Block:
        block: Block = pickle.loads(path.read_bytes())
        return block


def _pack(piece: Piece) -> bytes:
    return isal_zlib.compress(pickle.dumps(piece()), lhe.COMPRESSION)


def _unpack(path: Path, start: int, size: int) -> tuple[list[bytes], Doubles]:
    with path.open("rb") as file:
        file.seek(start)
        texts, factors = pickle.loads(isal_zlib.decompress(file.read(size)))
    return texts, factors
