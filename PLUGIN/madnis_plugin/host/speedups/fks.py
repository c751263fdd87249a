"""Spares an NLO process the work on the whole model that MG5 repeats for each real emission."""

from __future__ import annotations

from typing import Any
from unittest import mock

from .guards import Replacements, mg5, relies_on


@relies_on("fks_helas_objects.FKSHelasRealProcess")
def shared_model() -> Replacements:
    """Let the copy of a real emission's matrix element refer to the model, which it only reads."""
    owner = mg5("fks_helas_objects.FKSHelasRealProcess")
    stock = owner.__init__
    model = mg5("base_objects.Model")

    def init(self: Any, *args: Any, **options: Any) -> None:
        with mock.patch.object(model, "__deepcopy__", lambda same, memo: same, create=True):
            stock(self, *args, **options)

    return {(owner, "__init__"): init}


@relies_on("fks_common.find_pert_particles_interactions")
def remembered_splittings() -> Replacements:
    """Search a model once for the vertices by which a particle can split."""
    stock = mg5("fks_common.find_pert_particles_interactions")
    # The vertices are kept beside the answer, so that no others can get their `id`.
    found: dict[tuple[int, str], tuple[Any, Any]] = {}

    def find(model: Any, pert_order: str = "QCD") -> dict[str, list[Any]]:
        vertices = model.get("interaction_dict")
        key = id(vertices), pert_order
        if key not in found:
            found[key] = stock(model, pert_order), vertices
        return {name: list(values) for name, values in found[key][0].items()}

    return {(mg5("fks_common"), "find_pert_particles_interactions"): find}


@relies_on(
    "fks_helas_objects.FKSHelasProcess.get_fks_info_list",
    "helas_objects.HelasMatrixElement.get_base_amplitude",
)
def unbuilt_diagrams() -> Replacements:
    """List the real emissions without rebuilding their diagrams: MG5 reads only the process."""
    owner = mg5("fks_helas_objects.FKSHelasProcess")
    stock = owner.get_fks_info_list
    matrix_element = mg5("helas_objects.HelasMatrixElement")

    def process_alone(self: Any) -> dict[str, Any]:
        return {"process": self["processes"][0]}

    def list_emissions(self: Any) -> Any:
        with mock.patch.object(matrix_element, "get_base_amplitude", process_alone):
            return stock(self)

    return {(owner, "get_fks_info_list"): list_emissions}
