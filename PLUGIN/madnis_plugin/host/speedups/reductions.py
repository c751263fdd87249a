"""Which sets of legs can still become a diagram, worked out on plain numbers.

MG5 builds diagrams by joining groups of legs into single legs, round by round, until one vertex
takes all that are left. Most of its attempts end in nothing. We play the same rounds without
building any object, and remember the outcome for each set of legs.
"""

from __future__ import annotations

from itertools import combinations, product
from operator import sub
from typing import Any, Callable, Iterator, Optional, Sequence, Tuple

# A particle's code, and MG5's `from_group`: True if the last round made the leg, False if it
# is older, and None for the particle that decays.
Leg = Tuple[int, Optional[bool]]
# How much is left of each coupling order that has a limit.
Budget = Tuple[int, ...]
# One round, by the places of the legs: a number is a leg that stays, a tuple is a group to join.
Grouping = Tuple[Any, ...]


class Reductions:
    """The rounds that one set of vertices allows.

    We may take a dead end for alive, since MG5 then finds out by itself, but never the reverse.

    Args:
        joins: for sorted codes, each leg that they can become and the vertex that makes it.
        closings: for sorted codes, the vertices that take just these.
        cost: what a vertex takes from the budget.
        forbidden: the codes, without sign, that no inner line may have.
        is_decay: whether the process has one initial particle.
    """

    def __init__(
        self,
        joins: dict[tuple[int, ...], list[tuple[int, int]]],
        closings: dict[tuple[int, ...], list[int]],
        cost: Callable[[int], Budget],
        forbidden: Sequence[int],
        is_decay: bool,
    ) -> None:
        self.joins = joins
        self.closings = closings
        self._cost = cost
        self._forbidden = forbidden
        self._is_decay = is_decay
        self._largest_group = max(map(len, joins))
        self._alive: dict[tuple[tuple[Leg, ...], Budget], bool] = {}
        self._useful: dict[tuple[tuple[Leg, ...], Budget], list[Grouping]] = {}

    def is_alive(self, legs: Sequence[Leg], budget: Budget) -> bool:
        """Tell whether any diagram can come of these legs."""
        state = tuple(sorted(legs, key=_code)), budget
        if state not in self._alive:
            self._alive[state] = self._closes(*state) or any(self._useful_groupings(*state))
        return self._alive[state]

    def useful_groupings(self, legs: tuple[Leg, ...], budget: Budget) -> list[Grouping]:
        """List the groupings that can lead to a diagram, in the order in which MG5 tries them."""
        if (legs, budget) not in self._useful:
            self._useful[legs, budget] = list(self._useful_groupings(legs, budget))
        return self._useful[legs, budget]

    def _closes(self, legs: tuple[Leg, ...], budget: Budget) -> bool:
        marks = [mark for _, mark in legs]
        is_ready = None in marks if self._is_decay else marks.count(True) > 1
        vertices = self.closings.get(tuple(code for code, _ in legs), ()) if is_ready else ()
        return any(min(_less(budget, self._cost(vertex)), default=0) >= 0 for vertex in vertices)

    def _useful_groupings(self, legs: tuple[Leg, ...], budget: Budget) -> Iterator[Grouping]:
        if len(legs) == 2:
            return
        results = self._results(legs)
        older = [(code, None if mark is None else False) for code, mark in legs]
        for grouping in _groupings(tuple(range(len(legs))), results):
            staying = [older[entry] for entry in grouping if entry not in results]
            for choice in product(*[results[entry] for entry in grouping if entry in results]):
                left = budget
                for _, cost in choice:
                    left = _less(left, cost)
                if min(left, default=0) >= 0 and self.is_alive(
                    staying + [leg for leg, _ in choice], left
                ):
                    yield grouping
                    break

    def _results(self, legs: tuple[Leg, ...]) -> dict[tuple[int, ...], list[tuple[Leg, Budget]]]:
        """Find the groups that can be joined, with each leg that they can become and its cost."""
        results: dict[tuple[int, ...], list[tuple[Leg, Budget]]] = {}
        codes = [code for code, _ in legs]
        new = {place for place, (_, mark) in enumerate(legs) if mark}
        for size in range(2, self._largest_group + 1):
            for group, members in zip(
                combinations(range(len(legs)), size), combinations(codes, size)
            ):
                options = self.joins.get(tuple(sorted(members)))
                if options and not new.isdisjoint(group):
                    results[group] = [
                        ((code, True), self._cost(vertex))
                        for code, vertex in options
                        if abs(code) not in self._forbidden
                    ]
        return results


def _code(leg: Leg) -> int:
    return leg[0]


def _less(budget: Budget, cost: Budget) -> Budget:
    return tuple(map(sub, budget, cost))


def _groupings(places: tuple[int, ...], groups: Any) -> Iterator[Grouping]:
    """Yield each choice of disjoint `groups`. A group stands at the place of its first leg."""
    free = set(places)
    usable = [group for group in groups if free.issuperset(group)]
    for group in usable:
        start = places.index(group[0])
        head = (*places[:start], group)
        rest = tuple([place for place in places[start:] if place not in group])
        yield head + rest
        if len(rest) > 1:
            for tail in _groupings(rest, usable):
                yield head + tail
