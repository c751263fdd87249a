"""Test points, at which MG5's Fortran evaluates a production with its decays as one process.

That is MG5's own list of HELAS calls for the decay chain, with its ALOHA routines and
wavefunctions. It shares neither the tables nor the currents with us.
"""

from __future__ import annotations

import ctypes
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from madnis_plugin.standalone.steps.decays.library import Library
from numpy.typing import NDArray

from ..amplitudes import fortran
from ..fortran_text import fixed_form
from ..toolchain import Toolchain
from .plan import Facts, product_helicities, value_of

Reals = NDArray[np.float64]
_POINTS = 2
_ROUTINE = """\
SUBROUTINE MN_CHECK{number}(P,NHEL,MN_COMPLEX,MN_REAL,AMP)
IMPLICIT NONE
REAL*8 P(0:3,*),MN_REAL(*)
INTEGER NHEL(*),IC({particles})
PARAMETER (IC=1)
COMPLEX*16 MN_COMPLEX(*),AMP(*),W(20,{waves})
{calls}
END"""


def _constants(calls: list[str]) -> list[str]:
    """List the couplings, masses and widths that these calls name."""
    texts = (text for call in calls for text in fortran.arguments(call.partition("(")[2][:-1]))
    return sorted({text.removeprefix("-") for text in texts if "(" not in text})


def _routine(number: int, matrix: Facts, real: set[str]) -> str:
    places = {name: k for k, name in enumerate(_constants(matrix["calls"]), 1)}

    def element(name: re.Match[str]) -> str:
        array = "MN_REAL" if name[0] in real else "MN_COMPLEX"
        return f"{array}({places[name[0]]})" if name[0] in places else name[0]

    calls = "\n".join(re.sub(r"\w+", element, call) for call in matrix["calls"])
    waves = max(map(int, re.findall(r"\bW\(1,(\d+)\)", calls)))
    text = _ROUTINE.format(number=number, particles=len(matrix["masses"]), waves=waves, calls=calls)
    return fixed_form(text.splitlines())


def _split(whole: Reals, parts: int, random: np.random.Generator) -> Reals:
    """Share a momentum out. The parts need not be on shell for two codes to agree."""
    shares = random.uniform(-0.15, 0.15, (parts, 4)) * whole[0] / parts
    return np.asarray(whole / parts + shares - shares.mean(axis=0))


def _point(facts: Facts, check: Facts, random: np.random.Generator) -> tuple[Reals, list[Reals]]:
    """Draw the momenta of a production, and for each of its particles those of its products."""
    production = facts["productions"][check["production"]]
    masses = facts["matrices"][production["matrix"]]["masses"]
    momenta = random.uniform(-0.5, 0.5, (len(masses), 4)) * max(masses)
    products = []
    for leg, chain in enumerate(check["chains"]):
        # Off shell, MG5 and we project a fermion onto a helicity in different ways.
        shift = 1 if production["polarisations"][leg] else random.uniform(1.01, 1.05)
        momenta[leg, 0] = math.hypot(shift * masses[leg], *momenta[leg, 1:])
        matrix = chain >= 0 and facts["matrices"][facts["chains"][chain]["matrix"]]
        products.append(_split(momenta[leg], len(matrix["masses"]) - 1 if matrix else 1, random))
    momenta[:2] = _split(momenta[2:].sum(axis=0), 2, random)
    products[:2] = momenta[:2, None]
    return momenta, products


class Fortran:
    """The routines of all checks, compiled in `folder`."""

    def __init__(self, facts: Facts, tools: Toolchain, folder: Path) -> None:
        self._facts = facts
        real = set(facts["real_parameters"])
        routines = (_routine(k, check["whole"], real) for k, check in enumerate(facts["checks"]))
        # The first is the same for all processes, and mostly in the cache.
        sources = {"waves.f": facts["waves"], "checks.f": facts["vertices"] + "".join(routines)}
        objects = []
        for name, text in sources.items():
            (folder / name).write_text(text, "utf-8")
            flags = ["-O0", "-w", "-std=legacy", "-ffixed-line-length-132"]
            objects.append(tools.compile(folder / name, flags))
        self._code = ctypes.CDLL(str(tools.link(folder / "checks.so", objects, ["-shared"])))

    def _square(self, number: int, momenta: Reals, helicities: list[int]) -> float:
        matrix = self._facts["checks"][number]["whole"]
        names = _constants(matrix["calls"])
        values = np.array([value_of(name, self._facts["parameters"]) for name in names])
        amplitudes = np.zeros(len(matrix["calls"]), complex)
        arrays = momenta, np.array(helicities, np.int32), values, values.real.copy(), amplitudes
        self._code[f"mn_check{number}_"](*(ctypes.c_void_p(array.ctypes.data) for array in arrays))
        flows = np.array(
            [sum(complex(a, b) * amplitudes[n - 1] for a, b, n in row) for row in matrix["flows"]]
        )
        return float((flows.conj() @ matrix["colours"] @ flows).real)

    def points(self, library: Library) -> Iterator[Facts]:
        """Yield what `Folder.opened` compares. The library only chooses helicities."""
        facts = self._facts
        random = np.random.default_rng(0)
        for number, check in _POINTS * list(enumerate(facts["checks"])):
            momenta, products = _point(facts, check, random)
            chains = check["chains"]
            decayed = [products[leg] for leg, chain in enumerate(chains) if chain >= 0]
            listed = np.concatenate([momenta, *decayed]).ravel().tolist()
            _, rows = library.square(check["production"], chains, listed)
            given = {}
            colours = 1
            for leg, chain in ((leg, facts["chains"][k]) for leg, k in enumerate(chains) if k >= 0):
                given[leg] = product_helicities(facts["matrices"][chain["matrix"]])[rows[leg]]
                colours *= chain["colours"]
            production = facts["matrices"][facts["productions"][check["production"]]["matrix"]]
            helicities = {
                tuple(h for leg, own in enumerate(row) for h in given.get(leg, (own,)))
                for row in production["helicities"]
            }
            whole = np.concatenate(products)
            square = sum(self._square(number, whole, list(row)) for row in sorted(helicities))
            point = {name: check[name] for name in ("name", "production", "chains")}
            yield point | {"momenta": listed, "square": colours * square}
