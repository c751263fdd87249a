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

import copy
import json
from collections import defaultdict
from typing import Any, Iterator

from ...standalone.errors import MadnisError, UnsuitedError
from .matrices import Facts, Matrices, Values, external_waves, mg5, with_colours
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
        # For each production, MG5's matrix element and an option of its first flavour.
        self._examples: dict[int, tuple[Any, Option]] = {}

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
            states = [list(wave.get("polarization")) for wave in waves]
            for process in matrix.get("processes"):
                codes = codes_of(process)
                key = process["id"], *sorted(codes[:2]), *sorted(codes[2:])
                if polarisations.setdefault(key, sorted(states)) != sorted(states):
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
                if process is matrix.get("processes")[0]:
                    self._examples.setdefault(production, (matrix, option))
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
        if parent["spin"] > 3 or parent["propagator"] or not mass or not width:
            raise UnsuitedError(
                f"as {parent.get_name()} has a spin above 1, its own propagator, or no width"
            )
        resonances = [(2 ** _count(mode) - 1, mode.parent)]
        resonances += [(bits, code) for code, _, bits in _record(mode) if bits & (bits - 1)]
        row = {
            "matrix": self._row("matrices", self._matrices.describe(matrix)),
            "spin": parent["spin"],
            "colours": abs(parent["color"]),
            "mass": self._values.of(parent, "mass"),
            "width": width,
            "divisor": matrix.get_denominator_factor(),
            "windows": [
                [bits, *self._values.pole(self._model.get_particle(c))] for bits, c in resonances
            ],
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
        lines = _record(mode)
        products = sorted((bits, code) for code, _, bits in lines if not bits & (bits - 1))
        particles = [
            self._model.get_particle(code) for code in (mode.parent, *(c for _, c in products))
        ]
        row = {
            "name": self._name(mode),
            "chain": self._chain(mode, matrix),
            "masses": [self._shower_mass(particle) for particle in particles[1:]],
            "lines": lines,
            "tags": [self._tags(flow, lines) for flow in _colour_flows(matrix, particles)],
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

    def _tags(self, flow: list[list[int]], lines: list[list[int]]) -> list[list[int]]:
        """Give each line its colour tags: 1 and 2 for the parent's, and new ones from 3 on."""
        parent, *products = flow
        names = {abs(tag): k for k, tag in enumerate(parent, 1) if tag}
        new = sorted({abs(tag) for pair in products for tag in pair} - {0, *names})
        names.update({0: 0, **{tag: k for k, tag in enumerate(new, 3)}})
        rows = []
        for code, _, bits in lines:
            pairs = [pair for k, pair in enumerate(products) if bits >> k & 1]
            tags = pairs[0] if len(pairs) == 1 else self._open_tags(code, pairs)
            rows.append([names[abs(tag)] * (-1 if tag < 0 else 1) for tag in tags])
        return rows

    def _open_tags(self, code: int, pairs: list[list[int]]) -> list[int]:
        """Return the tags of a resonance: those that its products do not join among themselves."""
        colours, anticolours = ({pair[k] for pair in pairs} - {0} for k in (0, 1))
        sides = [list(colours - anticolours), list(anticolours - colours)]
        particle = self._model.get_particle(code)
        expected = {1: [0, 0], 3: [1, 0], -3: [0, 1], 8: [1, 1]}.get(particle.get_color())
        if list(map(len, sides)) != expected:
            raise UnsuitedError(
                f"as no colour line passes through the {particle.get_name()} in a decay"
            )
        return [side[0] if side else 0 for side in sides]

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
            matrix, option = self._examples[production]
            modes = {}
            for leg, choice in enumerate(option, 2):
                by_chain = {self._lists["modes"][self._mode(m)]["chain"]: m for m in choice}
                if by_chain:
                    modes[leg] = list(by_chain.items())[turn % len(by_chain)]
                    turn += 1
            chains = [modes[leg][0] if leg in modes else -1 for leg in range(len(option) + 2)]
            if (production, chains) not in done:
                done.append((production, chains))
                whole = self._with_decays(matrix, {leg: mode for leg, (_, mode) in modes.items()})
                names = (self._name(mode) for _, mode in modes.values())
                name = ", ".join([matrix.get("processes")[0].base_string(), *names])
                yield {"name": name, "production": production, "chains": chains, "whole": whole}

    def _with_decays(self, matrix: Any, modes: dict[int, Mode]) -> Facts:
        # The copy shares the model and its particles, and has only the first process.
        shared = [self._model, *self._model.get("particle_dict").values()]
        shared += matrix.get("processes")[1:]
        for wave in matrix.get_all_wavefunctions():
            shared += [wave.get("particle"), wave.get("antiparticle")]
        whole = copy.deepcopy(matrix, {id(item): item for item in shared})
        del whole.get("processes")[1:]
        # MG5 finds the legs of a decay among those of the process itself.
        process = whole.get("processes")[0]
        process["legs"] = process.get_legs_with_decays()
        process["decay_chains"] = type(process["decay_chains"])()
        inner = {leg + 1: self._matrix_of(mode, is_inner=True) for leg, mode in modes.items()}
        whole.insert_decay_chains(inner)
        return self._matrices.describe(with_colours(whole))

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


def _count(mode: Mode | None) -> int:
    """Count the final particles of a mode. A product that does not decay is one."""
    return sum(map(_count, mode.decays)) if mode else 1


def _record(mode: Mode) -> list[list[int]]:
    """List the lines below a parent: PDG code, mother's line or -1, and its products' bits."""
    lines: list[list[int]] = []

    def add(step: Mode, mother: int, first: int) -> None:
        later = []
        for code, decay in zip(step.products, step.decays):
            later += [(decay, len(lines), first)] if decay else []
            lines.append([code, mother, (2 ** _count(decay) - 1) << first])
            first += _count(decay)
        for arguments in later:
            add(*arguments)

    add(mode, -1, 0)
    return lines


def _colour_flows(matrix: Any, particles: list[Any]) -> list[list[list[int]]]:
    """List the two tags of a decay's parent and of each product, for each colour flow."""
    basis = matrix.get("color_basis")
    if not basis:
        return [[[0, 0] for _ in particles]]
    # MG5 takes an incoming particle as its outgoing antiparticle.
    colours = {k: p.get_color() * (-1 if k == 1 else 1) for k, p in enumerate(particles, 1)}
    return [[flow[k] for k in colours] for flow in basis.color_flow_decomposition(colours, 1)]
