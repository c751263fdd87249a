"""MG5 compares diagrams by their tags: trees that leave out the flavours, and so often recur."""

from __future__ import annotations

from operator import itemgetter
from typing import Any

from .guards import Replacements, mg5, relies_on

# All that the two kinds of tag read of a leg.
_traits = itemgetter("id", "number", "state", "onshell", "loop_line")


@relies_on(
    "base_objects.Vertex.get_s_channel_id",
    "diagram_generation.DiagramTag",
    "diagram_generation.DiagramTagChainLink",
    "group_subprocs.IdentifyConfigTag",
    "helas_objects.IdentifyMETag",
    "helas_objects.IdentifyMETagFKS",
)
def shared_tags() -> Replacements:
    """Build each tree once, and compare two tags by a number."""
    base = mg5("diagram_generation.DiagramTag")
    vertex_class = mg5("base_objects.Vertex")
    stock_init = base.__init__
    stock_equals = base.__eq__
    kinds = {
        mg5("group_subprocs.IdentifyConfigTag"),
        mg5("helas_objects.IdentifyMETag"),
        mg5("helas_objects.IdentifyMETagFKS"),
    }
    forests: dict[Any, _Forest] = {}
    # A number for each set of trees that MG5 calls equal.
    shapes: dict[Any, int] = {}
    order: dict[tuple[int, int], Any] = {}

    def shape(link: Any) -> int:
        below = link.links[0][0] if link.end_link else tuple(map(shape, link.links))
        return shapes.setdefault((link.end_link, link.vertex_id[0], below), len(shapes))

    def init(self: Any, diagram: Any, model: Any = None, ninitial: int = 2) -> None:
        vertices = diagram["vertices"]
        if type(self) not in kinds or set(map(type, vertices)) != {vertex_class}:
            stock_init(self, diagram, model, ninitial)
            return
        setting = type(self), id(model), ninitial
        if setting not in forests:
            forests[setting] = _Forest(type(self), model, ninitial)
        forest = forests[setting]
        parts = forest.parts(vertices)
        if parts not in forest.trees:
            stock_init(self, diagram, model, ninitial)
            forest.trees[parts] = self.tag, shape(self.tag)
        self.tag, self.madnis_shape = forest.trees[parts]

    def equals(self: Any, other: Any) -> Any:
        if self.madnis_shape is None or type(self) is not type(other) or other.madnis_shape is None:
            return stock_equals(self, other)
        return self.madnis_shape == other.madnis_shape

    def precedes(self: Any, other: Any) -> Any:
        pair = self.madnis_shape, other.madnis_shape
        if None in pair:
            return self.tag < other.tag
        if pair not in order:
            order[pair] = self.tag < other.tag
        return order[pair]

    return {
        (base, "__init__"): init,
        (base, "__eq__"): equals,
        (base, "__lt__"): precedes,
        (base, "madnis_shape"): None,
    }


class _Forest:
    """The trees of one kind of tag in one model, by what they are made of."""

    def __init__(self, kind: Any, model: Any, ninitial: int) -> None:
        self.trees: dict[tuple[int, ...], tuple[Any, int]] = {}
        self._kind = kind
        self._model = model
        self._ninitial = ninitial
        self._by_vertex: dict[Any, int] = {}
        self._by_content: dict[Any, int] = {}

    def parts(self, vertices: Any) -> tuple[int, ...]:
        """Return a number for each vertex. Equal numbers add the same to a tree."""
        numbers = []
        last = vertices[-1]
        for vertex in vertices:
            is_last = vertex == last
            key = (is_last, vertex["id"], *map(_traits, vertex["legs"]))
            number = self._by_vertex.get(key)
            if number is None:
                content = self._content(vertex, is_last)
                number = self._by_content.setdefault(content, len(self._by_content))
                self._by_vertex[key] = number
            numbers.append(number)
        return tuple(numbers)

    def _content(self, vertex: Any, is_last: bool) -> Any:
        legs = vertex["legs"]
        incoming = legs if is_last else legs[:-1]
        return (
            is_last,
            self._kind.vertex_id_from_vertex(vertex, is_last, self._model, self._ninitial),
            tuple(leg["number"] for leg in legs),
            tuple(tuple(self._kind.link_from_leg(leg, self._model)) for leg in incoming),
        )
