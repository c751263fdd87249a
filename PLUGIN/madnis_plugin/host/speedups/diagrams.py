"""Spares MG5 the attempts at diagrams and at subprocesses that are bound to fail."""

from __future__ import annotations

import functools
import itertools
import sys
from types import FunctionType, SimpleNamespace
from typing import Any, Iterator

from .guards import Replacements, mg5, relies_on
from .reductions import Budget, Reductions

# More of a coupling order than any vertex has.
_PLENTY = 10**9


class _Tables:
    """Keeps a `Reductions` for each kind of process, until the model's vertices are replaced."""

    def __init__(self) -> None:
        self._joins: Any = None
        self._tables: dict[Any, Reductions] = {}

    def get(self, amplitude: Any, closings: Any, is_decay: bool, limited: Any) -> Reductions:
        process = amplitude["process"]
        model = process["model"]
        joins = model.get("ref_dict_to1")
        if joins is not self._joins:
            self._joins = joins
            self._tables.clear()
        forbidden = tuple(process["forbidden_particles"])
        # A decay has closings of its own, which are made anew for each process.
        key = tuple(closings) if is_decay else id(closings), forbidden, limited

        @functools.lru_cache(maxsize=None)
        def cost(vertex: int) -> Budget:
            left = amplitude.reduce_orders(dict.fromkeys(limited, _PLENTY), model, [vertex])
            return tuple(_PLENTY - left[order] for order in limited)

        if key not in self._tables:
            self._tables[key] = Reductions(joins, closings, cost, forbidden, is_decay)
        return self._tables[key]


@relies_on(
    "base_objects.LegList",
    "diagram_generation.Amplitude",
    "diagram_generation.expand_list",
    "loop_diagram_generation.LoopAmplitude",
)
def pruned_recursion() -> Replacements:
    """Hand MG5 only the groupings that can end in a diagram. It still builds every object."""
    tree = mg5("diagram_generation.Amplitude")
    # The rules for loops only strike out vertices, so what is dead for trees is dead for them.
    kinds = tree, mg5("loop_diagram_generation.LoopAmplitude")
    stock_reduce = tree.reduce_leglist
    stock_combine = tree.combine_legs
    tables = _Tables()
    # The table of the process under way, and the orders that it limits.
    current: list[Any] = []
    # From `reduce`, for the call of `combine` that MG5's round begins with.
    handed_over: list[Any] = []

    def reduce(
        self: Any, legs: Any, largest: int, closings: Any, is_decay: bool, orders: Any
    ) -> Any:
        if not current:
            # MG5 finds a leg by its value, which we can follow only if no two are equal.
            if type(self) not in kinds or len({leg["number"] for leg in legs}) < len(legs):
                return stock_reduce(self, legs, largest, closings, is_decay, orders)
            limited = tuple(order for order in orders or () if orders[order] >= 0)
            try:
                current[:] = tables.get(self, closings, is_decay, limited), limited
                return reduce(self, legs, largest, closings, is_decay, orders)
            finally:
                current.clear()
        table, limited = current
        state = tuple([(leg["id"], leg["from_group"]) for leg in legs])
        budget = tuple([orders[order] for order in limited])
        if len(legs) > 2 and not table.is_alive(state, budget):
            return []
        handed_over[:] = table.useful_groupings(state, budget)
        return stock_reduce(self, legs, largest, closings, is_decay, orders)

    def combine(self: Any, legs: Any, *args: Any) -> Any:
        if not current:
            return stock_combine(self, legs, *args)
        return [
            [
                legs[entry] if isinstance(entry, int) else tuple([legs[place] for place in entry])
                for entry in grouping
            ]
            for grouping in handed_over
        ]

    return {(tree, "reduce_leglist"): reduce, (tree, "combine_legs"): combine}


@relies_on(
    "base_objects.LegList.get_outgoing_id_list",
    "diagram_generation.MultiProcess.generate_multi_amplitudes",
)
def distinct_final_states() -> Replacements:
    """Run MG5's loop over subprocesses with an `itertools` that leaves out what it would skip."""
    owner = mg5("diagram_generation.MultiProcess")
    stock = owner.generate_multi_amplitudes.__func__

    def generate(cls: Any, *args: Any, **options: Any) -> Any:
        names = dict(stock.__globals__, itertools=SimpleNamespace(product=_States().product))
        loop = FunctionType(stock.__code__, names, None, stock.__defaults__)
        return loop(cls, *args, **options)

    return {(owner, "generate_multi_amplitudes"): classmethod(generate)}


class _States:
    """Serves one such loop, which asks for its initial states, and for the final ones of each.

    The loop skips a final state that it has met in another order, and a set of particles that
    has failed in another crossing. But it finds out slowly, after it has built the legs.
    """

    def __init__(self) -> None:
        self._finals: list[tuple[int, ...]] = []
        self._failed: set[tuple[int, ...]] = set()
        self._failures_read = 0

    def product(self, *choices: list[int]) -> Iterator[tuple[int, ...]]:
        loop = sys._getframe(1).f_locals
        if "islegs" not in loop:
            return itertools.product(*choices)
        if not self._finals:
            distinct: dict[Any, tuple[int, ...]] = {}
            for final in itertools.product(*choices):
                distinct.setdefault(tuple(sorted(zip(final, loop["polids"]))), final)
            self._finals = list(distinct.values())
        self._failed.update(map(tuple, loop["failed_procs"][self._failures_read :]))
        self._failures_read = len(loop["failed_procs"])
        crossed = mg5("base_objects.LegList")(loop["islegs"]).get_outgoing_id_list(loop["model"])
        return (
            final for final in self._finals if tuple(sorted((*crossed, *final))) not in self._failed
        )
