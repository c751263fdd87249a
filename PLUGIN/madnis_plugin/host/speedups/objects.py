"""MG5's legs, vertices and wavefunctions are dictionaries behind several layers of Python."""

from __future__ import annotations

import copy
from typing import Any

from .guards import Replacements, mg5, relies_on

_IMMUTABLE = frozenset((bool, int, float, str, type(None)))


@relies_on(
    "base_objects.PhysicsObject", "base_objects.PhysicsObjectList", "base_objects.Leg.default_setup"
)
def plain_dictionaries() -> Replacements:
    """Make, read and copy objects with the methods of `dict` and `list`."""
    base = mg5("base_objects.PhysicsObject")
    base_list = mg5("base_objects.PhysicsObjectList")
    leg = mg5("base_objects.Leg")
    stock_init = base.__init__
    plain_set = base.set
    blank_leg = dict(leg())

    def init(self: Any, init_dict: Any = {}) -> None:  # noqa: B006
        kind = type(self)
        if kind is leg:
            self.update(blank_leg, polarization=[])
        elif kind.set is plain_set:
            self.default_setup()
        else:
            stock_init(self, init_dict)
            return
        self.update(init_dict)

    def init_list(self: Any, init_list: Any = None) -> None:
        if init_list is None:
            return
        if type(self).append is list.append:
            list.__init__(self, init_list)
        else:
            for element in init_list:
                self.append(element)

    return {
        (base, "__init__"): init,
        (base, "__getitem__"): dict.__getitem__,
        (base, "get"): dict.__getitem__,
        (base, "__missing__"): lambda self, name: self.is_valid_prop(name),
        (base, "__copy__"): _copy,
        (base, "__deepcopy__"): _deep_copy,
        (base_list, "__init__"): init_list,
        (base_list, "append"): list.append,
        (base_list, "__copy__"): _copy_list,
    }


def _copy(original: Any) -> Any:
    twin = dict.__new__(type(original))
    twin.update(original)
    if original.__dict__:
        twin.__dict__.update(original.__dict__)
    return twin


def _copy_list(original: Any) -> Any:
    twin = list.__new__(type(original))
    twin.extend(original)
    if original.__dict__:
        twin.__dict__.update(original.__dict__)
    return twin


def _deep_copy(original: Any, memo: dict[int, Any]) -> Any:
    twin = memo[id(original)] = dict.__new__(type(original))
    if original.__dict__:
        twin.__dict__.update(copy.deepcopy(original.__dict__, memo))
    for name, value in original.items():
        twin[name] = value if type(value) in _IMMUTABLE else copy.deepcopy(value, memo)
    return twin


# The names for which a class's `get` computes something. For any other it only reads.
_OF_PARTICLES = frozenset(("ghost", "goldstone", "propagating"))
_OF_AMPLITUDES = frozenset(("fermionfactor", "conjugate_indices"))
_FROM_THE_PARTICLE = frozenset(("spin", "mass", "width", "self_antipart"))
_OF_WAVEFUNCTIONS = _FROM_THE_PARTICLE.union(
    ("conjugate_indices", "lcut_size", "me_id", "pdg_code", "color", "name", "antiname")
)
# A model fills these tables when they are first asked for.
_TABLES = frozenset(("particle_dict", "interaction_dict", "ref_dict_to1", "order_hierarchy"))


@relies_on(
    "base_objects.PhysicsObject",
    "base_objects.Particle",
    "base_objects.Model.get",
    "helas_objects.HelasWavefunction.get",
    "helas_objects.HelasAmplitude.get",
)
def quick_look_ups() -> Replacements:
    """Read a stored value without the chain of tests in its class's `get`."""
    particle = mg5("base_objects.Particle")
    model = mg5("base_objects.Model")
    wavefunction = mg5("helas_objects.HelasWavefunction")
    amplitude = mg5("helas_objects.HelasAmplitude")
    of_particle = particle.get
    of_model = model.get
    of_wavefunction = wavefunction.get
    of_amplitude = amplitude.get

    # A particle never stores the names that it computes.
    def missing_in_particle(self: Any, name: str) -> Any:
        return of_particle(self, name) if name in _OF_PARTICLES else self.is_valid_prop(name)

    def from_model(self: Any, name: str) -> Any:
        return (name in _TABLES and self[name]) or of_model(self, name)

    def from_wavefunction(self: Any, name: str) -> Any:
        if name not in _OF_WAVEFUNCTIONS:
            return self[name]
        return self["particle"][name] if name in _FROM_THE_PARTICLE else of_wavefunction(self, name)

    def from_amplitude(self: Any, name: str) -> Any:
        return of_amplitude(self, name) if name in _OF_AMPLITUDES else self[name]

    return {
        (particle, "get"): dict.__getitem__,
        (particle, "__missing__"): missing_in_particle,
        (model, "get"): from_model,
        (wavefunction, "get"): from_wavefunction,
        (amplitude, "get"): from_amplitude,
    }


@relies_on(
    "base_objects.Process.__eq__",
    "base_objects.Process.compare_for_sort",
    "base_objects.Process.list_for_sort",
    "base_objects.Process.get_initial_ids",
    "base_objects.Process.get_final_ids",
)
def quick_process_comparison() -> Replacements:
    """Tell two processes apart by their particles, before MG5 sorts each of them four times."""
    process = mg5("base_objects.Process")
    stock = process.__eq__

    def particles(self: Any) -> list[int]:
        return sorted([leg["id"] for leg in self["legs"]])

    def equals(self: Any, other: Any) -> Any:
        if type(self) is type(other) is process and particles(self) != particles(other):
            return False
        return stock(self, other)

    return {(process, "__eq__"): equals}


@relies_on("helas_objects", "diagram_generation", "group_subprocs")
def short_representations() -> Replacements:
    """Spare each failed `list.index` a message with a whole tree in it, which nobody reads."""
    names = "helas_objects.HelasWavefunction", "diagram_generation.DiagramTag"
    return {(mg5(name), "__repr__"): object.__repr__ for name in names}


@relies_on("helas_objects.HelasWavefunction.get_base_vertices")
def unsearched_vertices() -> Replacements:
    """Skip the search for each vertex in a list that is empty, and the message that it makes."""
    owner = mg5("helas_objects.HelasWavefunction")
    vertex_list = mg5("base_objects.VertexList")
    stock = owner.get_base_vertices

    def from_the_leaves(wavefunction: Any, inner: list[Any]) -> list[Any]:
        if wavefunction["mothers"]:
            for mother in wavefunction["mothers"]:
                from_the_leaves(mother, inner)
            inner.append(wavefunction)
        return inner

    def vertices(self: Any, wf_dict: Any, vx_list: Any = (), optimization: int = 1) -> Any:
        if vx_list:
            return stock(self, wf_dict, vx_list, optimization)
        inner = from_the_leaves(self, [])
        return vertex_list([each.get_base_vertex(wf_dict, vx_list, optimization) for each in inner])

    return {(owner, "get_base_vertices"): vertices}
