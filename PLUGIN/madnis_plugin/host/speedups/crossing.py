"""A process's diagrams have most of their vertices in common, so each is handled once."""

from __future__ import annotations

import copy
from typing import Any, Tuple

from .guards import Replacements, mg5, relies_on

# A leg's number in the crossed process, and whether it is in the final state or the s channel.
Label = Tuple[int, bool]


@relies_on("diagram_generation.Amplitude.trim_diagrams")
def hashed_trimming() -> Replacements:
    """Find equal legs and vertices, of which MG5 keeps the first, without searching a list."""
    owner = mg5("diagram_generation.Amplitude")
    stock = owner.trim_diagrams

    def trim(self: Any, decay_ids: Any = (), diaglist: Any = None) -> None:
        if decay_ids:
            stock(self, decay_ids, diaglist)
            return
        firsts = _Firsts()
        for diagram in self.get("diagrams") if diaglist is None else diaglist:
            diagram["vertices"][:] = map(firsts.vertex, diagram["vertices"])

    return {(owner, "trim_diagrams"): trim}


class _Firsts:
    """Gives for each leg or vertex the first one that was equal to it."""

    def __init__(self) -> None:
        self._by_value: dict[Any, Any] = {}
        # An object is kept here beside its answer, so that no other can get its `id`.
        self._by_id: dict[int, tuple[Any, Any]] = {}

    def leg(self, leg: Any) -> Any:
        if id(leg) not in self._by_id:
            self._add(leg, {**leg, "polarization": tuple(leg["polarization"])})
        return self._by_id[id(leg)][0]

    def vertex(self, vertex: Any) -> Any:
        if id(vertex) not in self._by_id:
            legs = vertex["legs"]
            legs[:] = map(self.leg, legs)
            self._add(vertex, {**vertex, "legs": tuple(map(id, legs))})
        return self._by_id[id(vertex)][0]

    def _add(self, thing: Any, value: dict[str, Any]) -> None:
        self._by_id[id(thing)] = self._by_value.setdefault(frozenset(value.items()), thing), thing


@relies_on(
    "base_objects.Diagram.renumber_legs",
    "diagram_generation.Amplitude.trim_diagrams",
    "diagram_generation.MultiProcess.cross_amplitude",
)
def shared_renumbering() -> Replacements:
    """Renumber each vertex once for a crossed process. MG5 merges equal ones afterwards anyway."""
    crossings: list[_Crossing] = []

    def renumber(self: Any, numbers: dict[int, int], legs: Any) -> Any:
        if not crossings or crossings[0].numbers is not numbers:
            crossings[:] = [_Crossing(numbers, legs)]
        return crossings[0].diagram(self)

    return {(mg5("base_objects.Diagram"), "renumber_legs"): renumber}


class _Crossing:
    """Takes diagrams to a crossed process, whose `legs` have the new `numbers`."""

    def __init__(self, numbers: dict[int, int], legs: Any) -> None:
        self.numbers = numbers
        states = {leg["number"]: leg["state"] for leg in legs}
        self._external = {old: (new, states[new]) for old, new in numbers.items()}
        self._vertices: dict[Any, tuple[Any, Label]] = {}
        self._legs: dict[tuple[int, Label], Any] = {}
        self._leg_list = mg5("base_objects.LegList")
        self._vertex_list = mg5("base_objects.VertexList")

    def diagram(self, diagram: Any) -> Any:
        labels = dict(self._external)
        *inner, last = diagram["vertices"]
        vertices = self._vertex_list()
        for vertex in inner:
            *incoming, outgoing = vertex["legs"]
            key = (id(vertex), *[labels[leg["number"]] for leg in incoming])
            if key not in self._vertices:
                label = _joined(key[1:])
                self._vertices[key] = self._vertex(vertex, (*key[1:], label)), label
            crossed, labels[outgoing["number"]] = self._vertices[key]
            vertices.append(crossed)
        vertices.append(self._vertex(last, [labels[leg["number"]] for leg in last["legs"]]))
        twin = copy.copy(diagram)
        twin["vertices"] = vertices
        return twin

    def _vertex(self, vertex: Any, labels: Any) -> Any:
        twin = copy.copy(vertex)
        twin["legs"] = self._leg_list(map(self._leg, vertex["legs"], labels))
        return twin

    def _leg(self, leg: Any, label: Label) -> Any:
        if (id(leg), label) not in self._legs:
            twin = self._legs[id(leg), label] = copy.copy(leg)
            twin["number"], twin["state"] = label
        return self._legs[id(leg), label]


def _joined(labels: Any) -> Label:
    """A joined leg has the least number, and is in the t channel if just one of its parts is."""
    numbers, states = zip(*labels)
    return min(numbers), states.count(False) != 1
