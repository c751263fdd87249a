"""Describes productions and decays for `fortran_bridge.decays`, as lists that name others' rows.

| List | A row |
|---|---|
| `matrices` | HELAS calls, helicities, masses, colours and diagrams: see `matrices.py` |
| `chains` | A decay's matrix, its parent, and the `windows` of its resonances |
| `modes` | A chain with flavours: its lines in the event record, and its branching ratio |
| `choices` | The modes among which one particle chooses |
| `productions` | A matrix, and the particles that are `fed` with currents |
| `menus` | Options, each a production and then a choice or -1 for each of its particles |
| `flavours` | A process number, a menu, and PDG codes |
| `checks` | A production and its chains, and MG5's matrix of the `whole` decay chain |
"""

from __future__ import annotations

import json
from collections import defaultdict
from typing import Any, Iterator

from ...standalone.errors import MadnisError, UnsuitedError
from . import records
from .matrices import (
    LEAST_WIDTH,
    Facts,
    Matrices,
    Values,
    external_waves,
    mg5,
    with_colours,
    with_decays,
)
from .modes import Line, Mode, Modes, Option, options

_LISTS = ("matrices", "chains", "modes", "choices", "productions", "menus", "flavours")
# So many decay chains are compiled as Fortran. A further one must have no more calls than this.
_CHECKS, _CHECKED_CALLS = 3, 150


def codes_of(process: Any) -> list[int]:
    return [leg["id"] for leg in process.get_legs_with_decays()]


class Description:
    """The lists, as they grow.

    Args:
        shower_masses: the Monte Carlo masses, by PDG code.
    """

    def __init__(
        self, model: Any, modes: Modes, values: Values, shower_masses: dict[int, float]
    ) -> None:
        self._model = model
        self._modes = modes
        self._values = values
        self._shower_masses = shower_masses
        self._matrices = Matrices(model, values)
        self._lists: dict[str, list[Any]] = {name: [] for name in _LISTS}
        self._numbers: dict[Any, int] = {}
        # For each production, MG5's matrix element, and a flavour's process and option.
        self._examples: dict[int, tuple[Any, Any, Option]] = {}

    def _row(self, name: str, row: Any) -> int:
        """Return the number of a row, which is added unless its list has it."""
        key = name, json.dumps(row)
        if key not in self._numbers:
            self._numbers[key] = len(self._lists[name])
            self._lists[name].append(row)
        return self._numbers[key]

    def add_productions(self, matrices: list[Any], lines: list[tuple[str, Any]]) -> None:
        """Add MG5's matrix elements, with the card's lines and their labels."""
        made: dict[int, set[int]] = defaultdict(set)
        for process in (process for matrix in matrices for process in matrix.get("processes")):
            made[process["id"]].update(codes_of(process)[2:])
        # The lines without a label go with those of each label.
        labels = list(dict.fromkeys(label for label, _ in lines if label)) or [""]
        texts = [[line for own, line in lines if not own] for _ in labels]
        for label, group in zip(labels, texts):
            group += [line for own, line in lines if own and own == label]
        groups = {n: [self._modes.lines_for(made[n], group) for group in texts] for n in made}
        polarisations: dict[Any, Any] = {}
        for matrix in matrices:
            waves = matrix.get_external_wavefunctions()
            states = [sorted(wave.get("polarization")) for wave in waves]
            for process in matrix.get("processes"):
                codes = codes_of(process)
                key = process["id"], *sorted(codes[:2]), *sorted(codes[2:])
                polarised = sorted(zip(codes, states))
                if polarisations.setdefault(key, polarised) != polarised:
                    raise MadnisError(
                        "two polarisations of one process have the same number, so their events "
                        "cannot be told apart. Give each its own number after @"
                    )
                self._add_flavour(matrix, process, groups[process["id"]])

    def _add_flavour(self, matrix: Any, process: Any, groups: list[list[Line]]) -> None:
        codes = codes_of(process)
        key = (
            id(matrix),
            process["id"],
            *(c if any(c in line for g in groups for line in g) else 0 for c in codes[2:]),
        )
        if key not in self._numbers:
            menu = []
            for option in options(codes[2:], groups):
                production = self._production(matrix, [k for k, c in enumerate(option, 2) if c])
                self._examples.setdefault(production, (matrix, process, option))
                choices = (
                    self._row("choices", list(map(self._mode, c))) if c else -1 for c in option
                )
                menu.append([production, -1, -1, *choices])
            self._numbers[key] = self._row("menus", menu)
        self._row("flavours", [process["id"], self._numbers[key], codes])

    def _production(self, matrix: Any, fed: list[int]) -> int:
        if id(matrix) not in self._numbers:
            self._numbers[id(matrix)] = self._row("matrices", self._matrices.describe(matrix))
        waves = matrix.get_external_wavefunctions()
        states = [list(w.get("polarization")) if k in fed else [] for k, w in enumerate(waves)]
        if any(abs(helicity) > 1 for row in states for helicity in row):
            raise UnsuitedError("as a particle that decays has an auxiliary polarisation")
        row = {"matrix": self._numbers[id(matrix)], "fed": fed, "polarisations": states}
        return self._row("productions", row)

    def _matrix_of(self, mode: Mode, is_inner: bool = False) -> Any:
        amplitude = mg5("madgraph.core.diagram_generation").DecayChainAmplitude(
            self._modes.process(mode, is_inner)
        )
        chain = mg5("madgraph.core.helas_objects").HelasDecayChainProcess(amplitude)
        return chain.combine_decay_chain_processes()[0]

    def _chain(self, mode: Mode, matrix: Any) -> int:
        parent = self._model.get_particle(mode.parent)
        mass, width = self._values.pole(parent)
        if parent["spin"] > 3 or parent["propagator"] or not mass:
            name = parent.get_name()
            raise UnsuitedError(f"as {name} has a spin above 1, its own propagator, or no mass")
        # A model may have fixed the width at zero. Our own propagator can still take the card's.
        width = width or max(self._modes.total_width(mode.parent), LEAST_WIDTH)
        windows = [[2 ** records.count(mode) - 1, mass, width]]
        for code, _, bits in records.lines_of(mode):
            inner = self._model.get_particle(code)
            if bits & (bits - 1):
                windows.append([bits, *self._values.pole(inner)])
                if not all(windows[-1]):
                    raise MadnisError(
                        f"{inner.get_name()} cannot decay within a chain, as the model fixes its "
                        "mass or its width at zero. Take another restriction of the model"
                    )
        row = {
            "matrix": self._row("matrices", self._matrices.describe(matrix)),
            "spin": parent["spin"],
            "colours": abs(parent["color"]),
            "mass": self._values.of(parent, "mass"),
            "width": width,
            "divisor": matrix.get_denominator_factor(),
            "windows": windows,
        }
        return self._row("chains", row)

    def _mode(self, mode: Mode) -> int:
        if mode in self._numbers:
            return self._numbers[mode]
        matrix = with_colours(self._matrix_of(mode))
        ratio = 1.0
        partial_widths = []
        for step in mode.steps():
            tabled = self._modes.tabled_ratio(step.parent, step.products)
            if tabled is None:
                flat = step._replace(decays=(None,) * len(step.products))
                partial_widths.append(self._chain(flat, with_colours(self._matrix_of(flat))))
                ratio /= self._modes.total_width(step.parent)
            else:
                ratio *= tabled
        lines = records.lines_of(mode)
        products = sorted((bits, code) for code, _, bits in lines if not bits & (bits - 1))
        particles = [
            self._model.get_particle(code) for code in (mode.parent, *(c for _, c in products))
        ]
        row = {
            "name": self._name(mode),
            "chain": self._chain(mode, matrix),
            "masses": [self._shower_mass(particle) for particle in particles[1:]],
            "lines": lines,
            "tags": [
                records.tags(self._model, flow, lines)
                for flow in records.colour_flows(matrix, particles)
            ],
            "ratio": ratio,
            "partial_widths": partial_widths,
        }
        self._numbers[mode] = self._row("modes", row)
        return self._numbers[mode]

    def _name(self, mode: Mode) -> str:
        def name(code: int) -> str:
            return str(self._model.get_particle(code).get_name())

        products = (
            f"({self._name(d)})" if d else name(c) for c, d in zip(mode.products, mode.decays)
        )
        return f"{name(mode.parent)} > {' '.join(products)}"

    def _shower_mass(self, particle: Any) -> float:
        """As in MadSpin, a c or b quark keeps a mass that it has in the matrix element."""
        code = particle["pdg_code"]
        mass = self._values.pole(particle)[0]
        return mass if mass and code in (4, 5) else self._shower_masses.get(code, mass)

    def _checks(self) -> Iterator[Facts]:
        """Insert decays into the smallest productions. Each takes other modes, if it has any."""

        def size(production: int) -> int:
            return len(
                self._lists["matrices"][self._lists["productions"][production]["matrix"]]["calls"]
            )

        smallest, *others = sorted(self._examples, key=size)
        chosen = [
            smallest,
            *(production for production in others if size(production) <= _CHECKED_CALLS),
        ]
        done = []
        turn = 0
        for production in (_CHECKS * chosen)[:_CHECKS]:
            matrix, process, option = self._examples[production]
            modes = {}
            for leg, choice in enumerate(option, 2):
                by_chain = {self._lists["modes"][self._mode(m)]["chain"]: m for m in choice}
                if by_chain:
                    modes[leg] = list(by_chain.items())[turn % len(by_chain)]
                    turn += 1
            chains = [modes[leg][0] if leg in modes else -1 for leg in range(len(option) + 2)]
            if (production, chains) not in done:
                done.append((production, chains))
                inner = {
                    k + 1: self._matrix_of(mode, is_inner=True) for k, (_, mode) in modes.items()
                }
                whole = self._matrices.describe(with_decays(matrix, process, inner))
                names = (self._name(mode) for _, mode in modes.values())
                name = ", ".join([process.base_string(), *names])
                yield {"name": name, "production": production, "chains": chains, "whole": whole}

    def finished(self) -> Facts:
        if not self._lists["productions"]:
            raise UnsuitedError("as the card has no `decay` of a particle that the process makes")
        checks = list(self._checks())
        numbers = self._values.numbers
        return {
            **self._lists,
            "checks": checks,
            "vertices": self._matrices.vertices(),
            "waves": external_waves(),
            "parameters": {name: [value.real, value.imag] for name, value in numbers.items()},
            "real_parameters": sorted(self._values.of_particles),
        }
