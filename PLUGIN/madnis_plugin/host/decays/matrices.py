"""MG5's matrix elements as plain data: HELAS calls, colour flows, and propagators."""

from __future__ import annotations

import copy
import importlib
import tempfile
from pathlib import Path
from typing import Any, Dict, Iterable
from unittest import mock

from ...standalone.errors import UnsuitedError

Facts = Dict[str, Any]
# MadSpin gives a narrower resonance this width, in GeV.
LEAST_WIDTH = 1e-3


def mg5(name: str) -> Any:
    """Import a module of the MG5 whose MadSpin is running."""
    return importlib.import_module(name)


class Values:
    """The model's parameters and couplings under a param card. The `parents` get some width."""

    def __init__(self, model: Any, card: Any, parents: Iterable[int]) -> None:
        for code in parents:
            if (code,) in card["decay"].param_dict:
                width = card["decay"].get((code,))
                width.value = max(abs(width.value), LEAST_WIDTH)
        reader = mg5("models.model_reader").ModelReader(model)
        reader.set_parameters_and_couplings(card)
        found = {"ZERO": 0, **reader["parameter_dict"], **reader["coupling_dict"]}
        self.numbers = {name.upper(): complex(value) for name, value in found.items()}
        self.of_particles = {
            particle[name].upper() for particle in model["particles"] for name in ("mass", "width")
        }

    def of(self, owner: Any, name: str) -> float:
        """Return the `mass` or the `width` of a particle or a wavefunction, with its sign."""
        return self.numbers[owner.get(name).upper()].real

    def pole(self, owner: Any) -> tuple[float, float]:
        return abs(self.of(owner, "mass")), abs(self.of(owner, "width"))


class Matrices:
    """Describes matrix elements, and collects the vertices that they need."""

    def __init__(self, model: Any, values: Values) -> None:
        self._model = model
        self._values = values
        # Unlike MadEvent, MadSpin keeps the widths of t-channel propagators.
        self._writer = mg5("madgraph.iolibs.helas_call_writers").FortranUFOHelasCallWriter(model)
        self._vertices: list[Any] = []

    def _calls(self, matrix: Any) -> list[str]:
        """Write plain HELAS calls. An `output` in this session has left MG5 set to MadEvent's."""
        writers = mg5("madgraph.iolibs.helas_call_writers").HelasCallWriter
        hook = "customize_argument_for_all_other_helas_object"
        with mock.patch.object(writers, hook, getattr(writers, f"default_{hook}")):
            return list(self._writer.get_matrix_element_calls(matrix))

    def describe(self, matrix: Any) -> Facts:
        lines = self._calls(matrix)
        self._vertices += matrix.get_used_lorentz()
        flows = [
            [[*_parts(_factor(*coefficient)), number] for coefficient, number in terms]
            for terms in matrix.get_color_amplitudes()
        ]
        return {
            "calls": ["".join(line.upper().split()) for line in lines if not line.startswith("#")],
            "helicities": [list(row) for row in matrix.get_helicity_matrix()],
            "masses": [self._values.pole(wave)[0] for wave in matrix.get_external_wavefunctions()],
            "flows": flows,
            "colours": _colour_matrix(matrix.get("color_matrix"), len(flows)),
            "diagrams": [self._diagram(diagram) for diagram in matrix.get("diagrams")],
        }

    def _diagram(self, diagram: Any) -> Facts:
        """List a diagram's amplitudes, and for each propagator the particles on one side of it."""
        propagators = []

        def side_of(wave: Any) -> int:
            if not wave.get("mothers"):
                return 1 << int(wave.get("number_external") - 1)
            side = sum(map(side_of, wave.get("mothers")))
            propagators.append([side, *self._values.pole(wave)])
            return side

        amplitudes = diagram.get("amplitudes")
        for wave in amplitudes[0].get("mothers"):
            side_of(wave)
        return {"amplitudes": [a.get("number") for a in amplitudes], "propagators": propagators}

    def vertices(self) -> str:
        """Have ALOHA write the Fortran of all vertices so far."""
        routines = mg5("aloha.create_aloha").AbstractALOHAModel(self._model.get("modelpath"))
        routines.add_Lorentz_object(self._model.get("lorentz"))
        plain = mock.patch.multiple(mg5("aloha"), loop_mode=False, mp_precision=False)
        with plain, tempfile.TemporaryDirectory(prefix="madnis") as folder:
            routines.compute_subset(list(dict.fromkeys(self._vertices)))
            routines.write(folder, "Fortran")
            return "\n".join(file.read_text() for file in sorted(Path(folder).glob("*.f")))


def external_waves() -> str:
    """Return MG5's Fortran for the wavefunctions of external particles."""
    return (
        Path(mg5("aloha").__file__)
        .with_name("template_files")
        .joinpath("aloha_functions.f")
        .read_text("latin-1")
    )


def _factor(sign: int, fraction: Any, is_imaginary: bool, power_of_three: int) -> complex:
    return complex(sign * fraction * 3.0**power_of_three) * (1j if is_imaginary else 1)


def _parts(number: complex) -> list[float]:
    return [number.real, number.imag]


def _colour_matrix(matrix: Any, flows: int) -> list[list[float]]:
    if not matrix:
        return [[1.0]]
    entries = matrix.col_matrix_fixed_Nc
    if any(value and is_imaginary for value, is_imaginary in entries.values()):
        raise UnsuitedError("as a colour matrix is complex")
    return [[float(entries[i, j][0]) for j in range(flows)] for i in range(flows)]


def with_colours(matrix: Any) -> Any:
    """Give a matrix element its colour basis, which MG5 leaves out of one with inserted decays."""
    colours = mg5("madgraph.core.color_amp")
    matrix.set("base_amplitude", matrix.get_base_amplitude())
    matrix.set("color_basis", colours.ColorBasis(matrix.get("base_amplitude")))
    matrix.set("color_matrix", colours.ColorMatrix(matrix.get("color_basis")))
    return matrix


def with_decays(matrix: Any, process: Any, decays: dict[int, Any]) -> Any:
    """Make the decay chain of one of a matrix element's processes. `decays` go by leg number."""
    if process is matrix.get("processes")[0] or process["decay_chains"]:
        # The copy shares the model and its particles, and has only the first process.
        shared = [process["model"], *matrix.get("processes")[1:]]
        for wave in matrix.get_all_wavefunctions():
            shared += [wave.get("particle"), wave.get("antiparticle")]
        whole = copy.deepcopy(matrix, {id(item): item for item in shared})
        del whole.get("processes")[1:]
    else:
        own = copy.deepcopy(process, {id(process["model"]): process["model"]})
        for number, leg in enumerate(own["legs"], 1):
            leg["number"] = number
        amplitude = mg5("madgraph.core.diagram_generation").Amplitude(own)
        whole = mg5("madgraph.core.helas_objects").HelasMatrixElement(amplitude, gen_color=False)
    # MG5 finds the legs of a decay among those of the process itself.
    first = whole.get("processes")[0]
    first["legs"] = first.get_legs_with_decays()
    first["decay_chains"] = type(first["decay_chains"])()
    whole.insert_decay_chains(decays)
    return with_colours(whole)
