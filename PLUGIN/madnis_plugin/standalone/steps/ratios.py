"""The weights of events under other parameters: each event's own, times a ratio of matrix elements.

MG5 takes the helicities that an event has. If like particles of an event have different mothers,
the event is *ambiguous*, and MG5 sums over the ways to assign them. From the first such event on it
also sums over helicities, for the rest of that pass through the file and for all later passes. It
makes one pass for each set of parameters.
"""

import itertools
from array import array
from operator import itemgetter, mul, truediv
from typing import Any, Callable, Dict, Iterator, List, NamedTuple, Optional, Sequence, Tuple

from ..errors import UnsuitedError
from ..lhe import COLUMNS, END, HELICITY
from . import frames
from .matrices import Directory, Matrix, Parameters, Points, Tag

# An event's words after its start tag: six of its own, and then the columns of each particle.
_HEAD = 6
_COUNT, _WEIGHT, _SCALE, _ALPHAS = 0, 2, 3, 5
# Within a particle: its code, status and mothers; and E, px, py, pz.
_IDENTITY, _MOMENTUM = (0, 1, 2, 3), (9, 6, 7, 8)
# The weights of one block of events.
_BLOCK_WEIGHTS = 200_000
_OPEN, _CLOSE = b"<rwgt>\n", b"</rwgt>"
_Words = Callable[[List[bytes]], Sequence[bytes]]


class Pattern(NamedTuple):
    """How the events with the same particles and mothers meet their matrix element.

    Attributes:
        momenta: for each way to assign the particles, takes their momenta from an event's words.
    """

    matrix: Matrix
    momenta: List[_Words]
    helicities: _Words

    @property
    def is_ambiguous(self) -> bool:
        return len(self.momenta) > 1


class Patterns:
    """MG5's parser decides on the first event of each pattern, and so for all of them."""

    def __init__(self, matrices: Dict[Tag, Matrix], parser: Any, permutes: bool) -> None:
        """Take MG5's module `lhe_parser`, and whether this MG5 `permutes` ambiguous events."""
        self._matrices = matrices
        self._parser = parser
        self._permutes = permutes
        self._known: Dict[Tuple[bytes, ...], Optional[Pattern]] = {}

    def read(self, event: bytes) -> Tuple[Pattern, bytes, List[bytes]]:
        """Return an event's pattern, its text with the particles in MG5's order, and its words."""
        body = event.partition(b">")[2]
        end = _HEAD + COLUMNS * int(body.split(None, 1)[_COUNT])
        words = body.split(None, end)
        columns = (words[_HEAD + k : end : COLUMNS] for k in _IDENTITY)
        key = tuple(map(b" ".join, columns))
        if key not in self._known:
            parsed = self._parse(event)
            energies = words[_HEAD + _MOMENTUM[0] : end : COLUMNS]
            is_in_order = [particle.E for particle in parsed] == list(map(float, energies))
            self._known[key] = self._of(parsed) if is_in_order else None
        pattern = self._known[key]
        if pattern is None:
            # In a decay, MadEvent may write a daughter before its mother, and the parser moves it.
            return self.read(str(self._parse(event)).encode().rpartition(END.strip())[0])
        return pattern, event, words

    def _parse(self, event: bytes) -> Any:
        return self._parser.Event((event + END).decode())

    def _of(self, event: Any) -> Pattern:
        tag = event.get_tag_and_order()[0]
        if tag not in self._matrices:
            raise UnsuitedError(f"as no library makes {list(tag[1])} from {list(tag[0])}")
        matrix = self._matrices[tag]
        # So MG5's answers tell where each particle's words start.
        for k, particle in enumerate(event):
            particle.E = particle.helicity = _HEAD + COLUMNS * k
        order = matrix.order
        ways = event.get_all_momenta(order) if self._permutes else [event.get_momenta(order)]
        momenta: List[_Words] = [
            itemgetter(*(p[0] + k for p in way for k in _MOMENTUM)) for way in ways
        ]
        helicities = itemgetter(*(first + HELICITY for first in event.get_helicity(order)))
        return Pattern(matrix, momenta, helicities)


class _Batch:
    """The events of a block that have one matrix element and one number of assignments."""

    def __init__(self, matrix: Matrix, ways: int, frame: List[int]) -> None:
        self.matrix = matrix
        self.ways = ways
        self._frame = frame
        self.rows: List[int] = []
        self.weights: List[float] = []
        self.points = Points(array("d"), array("d"), array("i"))

    def add(self, row: int, pattern: Pattern, words: List[bytes]) -> None:
        scales, momenta, helicities = self.points
        self.rows.append(row)
        self.weights.append(float(words[_WEIGHT]))
        for way in pattern.momenta:
            scales.extend((float(words[_SCALE]), float(words[_ALPHAS])))
            components = map(float, way(words))
            momenta.extend(self._in_frame(list(components)) if self._frame else components)
        if helicities is not None:
            helicities.extend(map(int, map(float, pattern.helicities(words))))

    def _in_frame(self, components: List[float]) -> Iterator[float]:
        momenta = [components[k : k + 4] for k in range(0, len(components), 4)]
        boosted = frames.in_frame(momenta, len(self.matrix.order[0]), self._frame)
        return itertools.chain.from_iterable(boosted)

    def _squares(self, parameters: Parameters, summed: bool) -> Sequence[float]:
        points = self.points._replace(helicities=None) if summed else self.points
        values = self.matrix.directory.squares(self.matrix.subprocess, points, parameters)
        if self.ways == 1:
            return values
        return [sum(values[k : k + self.ways]) for k in range(0, len(values), self.ways)]

    def ratios(
        self, original: Parameters, others: Sequence[Parameters], summed: bool
    ) -> List[List[float]]:
        """Return the ratios of the squared matrix elements, with the shape (others, events)."""
        before = self._squares(original, summed)
        if 0.0 in before:
            raise UnsuitedError("as an event has no matrix element under its own parameters")
        return [list(map(truediv, self._squares(new, summed), before)) for new in others]


class Sums:
    """Sums over all events so far, for each set of parameters.

    Attributes:
        original: of the events' own weights.
        weights, ratios, squares: of the new weights, their ratios to the old, and those squared.
    """

    def __init__(self, size: int) -> None:
        self.events = 0
        self.original = 0.0
        self.weights, self.ratios, self.squares = ([0.0] * size for _ in range(3))


class Plan(NamedTuple):
    """What a reweight card asks for.

    Attributes:
        names, parameters: the id and the parameters of each new weight.
        by_helicity: whether events keep their helicities, as long as none is ambiguous.
        frame: the particles in whose rest frame these are taken, if not the incoming ones.
    """

    original: Parameters
    names: List[str]
    parameters: List[Parameters]
    by_helicity: bool
    frame: List[int]


class AmbiguityError(Exception):
    """Earlier events have had their helicities in all passes. Its argument is this one's row."""


class Weigher:
    """Adds the weights to the events of one file, in their order."""

    def __init__(self, plan: Plan, patterns: Patterns, first_ambiguous: Optional[int]) -> None:
        """Take the row of the first ambiguous event, if one is known."""
        self._plan = plan
        self._patterns = patterns
        self._first_ambiguous = first_ambiguous if plan.by_helicity else 0
        lines = (f"<wgt id='{name.replace('%', '%%')}'> %+13.7e </wgt>\n" for name in plan.names)
        self._lines = "".join(lines).encode()
        self.sums = Sums(len(plan.names))

    def blocks(self, events: Iterator[bytes]) -> Iterator[bytes]:
        """Yield the text of the events with their new weights."""
        size = max(100, _BLOCK_WEIGHTS // (20 + len(self._plan.names)))
        for stretch in (itertools.islice(events, self._first_ambiguous), events):
            block = list(itertools.islice(stretch, size))
            while block:
                yield self._weigh(block)
                block = list(itertools.islice(stretch, size))

    def _batches(self, block: List[bytes]) -> List[_Batch]:
        """Sort a block by matrix element, and put each event's particles into MG5's order."""
        batches: Dict[Tuple[Directory, int, int], _Batch] = {}
        for row, event in enumerate(block):
            pattern, block[row], words = self._patterns.read(event)
            if pattern.is_ambiguous and self._first_ambiguous is None:
                raise AmbiguityError(self.sums.events + row)
            key = pattern.matrix.directory, pattern.matrix.subprocess, len(pattern.momenta)
            if key not in batches:
                batches[key] = _Batch(pattern.matrix, len(pattern.momenta), self._plan.frame)
            batches[key].add(row, pattern, words)
        return list(batches.values())

    def _ratios(self, batch: _Batch) -> List[List[float]]:
        plan = self._plan
        if self._first_ambiguous is None:
            passes_by_helicity = len(plan.names)
        else:
            passes_by_helicity = 1 if self.sums.events < self._first_ambiguous else 0
        first = plan.parameters[:passes_by_helicity]
        later = plan.parameters[passes_by_helicity:]
        ratios = batch.ratios(plan.original, first, summed=False) if first else []
        return ratios + (batch.ratios(plan.original, later, summed=True) if later else [])

    def _weigh(self, block: List[bytes]) -> bytes:
        sums = self.sums
        texts = [b""] * len(block)
        for batch in self._batches(block):
            columns = []
            for k, ratios in enumerate(self._ratios(batch)):
                columns.append(list(map(mul, ratios, batch.weights)))
                sums.weights[k] += sum(columns[-1])
                sums.ratios[k] += sum(ratios)
                sums.squares[k] += sum(map(mul, ratios, ratios))
            sums.original += sum(batch.weights)
            for row, weights in zip(batch.rows, zip(*columns)):
                event = block[row] if _CLOSE in block[row] else block[row] + _OPEN + _CLOSE + b"\n"
                before, _, after = event.rpartition(_CLOSE)
                texts[row] = b"".join((before, self._lines % weights, _CLOSE, after, END))
        sums.events += len(block)
        return b"".join(texts)
