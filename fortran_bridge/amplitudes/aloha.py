"""The model's ALOHA routines as C functions on vectors of points.

A routine is run on symbols, which records its arithmetic. So loops and calls need no translation.
"""

from __future__ import annotations

import ast
import re
from dataclasses import dataclass
from functools import reduce
from itertools import count

import numpy as np

from . import fortran
from .algebra import ZERO, Complex, Real, Tape, constant
from .fortran import Untranslatable

# A wavefunction starts with its momentum, in so many complex numbers.
MOMENTUM = 2
_DECLARATION = re.compile(
    r"(COMPLEX\*16|DOUBLECOMPLEX|REAL\*8|DOUBLEPRECISION|INTEGER(?:\*4)?)([A-Z]\w*)(?:\((.*)\))?"
)
_ASSIGNMENT = re.compile(r"(?:IF\((.*)\))?([A-Z]\w*)(?:\((\w+)\))?=([^=]*)")
_COMPARISONS = {
    ast.NotEq: "!=",
    ast.Eq: "==",
    ast.Gt: ">",
    ast.Lt: "<",
    ast.GtE: ">=",
    ast.LtE: "<=",
}
# The elements of an array by their index. A scalar has the index None.
Variable = dict[int | None, Complex]


@dataclass(frozen=True)
class Kernel:
    """One C function. It finds its result's place in `at[0]`, and its inputs' from `at[1]` on.

    An amplitude is linear in each leg. With an `open_leg`, the result is the current that gives
    the amplitude as a dot product with that leg, which all the leg's helicities then share.

    Attributes:
        legs: the polarisation components of each wavefunction that the routine takes.
        zeros: for each coupling, mass and width, whether it is known to be zero.
    """

    routine: str
    legs: tuple[int, ...]
    zeros: tuple[bool, ...]
    open_leg: int | None = None


class Routines:
    """The routines in the text of a model's ALOHA files."""

    def __init__(self, text: str) -> None:
        self.units = fortran.units(text)

    def components(self, routine: str) -> int:
        """Count the polarisation components of the wavefunction that a routine makes."""
        names, body = self.unit(routine)
        for found in filter(None, map(_DECLARATION.fullmatch, body)):
            if found[2] == names[-1] and (found[3] or "").isdigit():
                return int(found[3]) - MOMENTUM
        raise Untranslatable(f"the result of {routine}")

    def unit(self, routine: str) -> tuple[list[str], list[str]]:
        if routine not in self.units:
            raise Untranslatable(f"the routine {routine}")
        return self.units[routine]

    def translate(self, kernel: Kernel) -> list[str]:
        """Write the body of the C function."""
        tape = Tape()
        place = count(1)

        def load(size: int) -> list[Complex]:
            at = next(place)
            parts = [tape.record(f"pool[at[{at}] + {k}]") for k in range(2 * size)]
            return list(zip(parts[::2], parts[1::2], strict=True))

        given = [size for k, size in enumerate(kernel.legs) if k != kernel.open_leg]
        legs = [load(MOMENTUM + size) for size in given]
        constants = [constant(0) if zero else load(1)[0] for zero in kernel.zeros]

        def run(wavefunctions: list[list[Complex]]) -> Variable:
            arguments: list[Variable] = [dict(enumerate(leg, 1)) for leg in wavefunctions]
            arguments.extend({None: value} for value in constants)
            arguments.append({})
            try:
                _Frame(self, tape, kernel.routine, arguments).run()
            except (KeyError, ValueError) as error:
                raise Untranslatable(f"{kernel.routine}: {error}") from None
            return arguments[-1]

        if kernel.open_leg is None:
            made = run(legs)
            size = MOMENTUM + self.components(kernel.routine)
            result = [made.get(k + 1, constant(0)) for k in range(size)]
        else:
            k = kernel.open_leg
            total = [reduce(tape.sum, (leg[j] for leg in legs)) for j in range(MOMENTUM)]
            momentum = [tape.sum(constant(0), part, -1) for part in total]
            units = ([constant(x) for x in row] for row in np.eye(kernel.legs[k]).tolist())
            result = [run([*legs[:k], momentum + unit, *legs[k:]])[None] for unit in units]
        parts = (part for number in result for part in number)
        return tape.code((f"pool[at[0] + {k}]", part) for k, part in enumerate(parts))


class _Frame:
    """One call of a routine."""

    def __init__(self, routines: Routines, tape: Tape, name: str, given: list[Variable]) -> None:
        self.routines = routines
        self.tape = tape
        names, self.body = routines.unit(name)
        self.variables = dict(zip(names, given, strict=True))
        self.real: set[str] = set()

    def run(self, body: list[str] | None = None) -> None:
        rest = iter(self.body if body is None else body)
        for statement in rest:
            if loop := re.fullmatch(r"DO(\w+)=(\d+),(\d+)", statement):
                inner = list(iter(rest.__next__, "ENDDO"))
                for k in range(int(loop[2]), int(loop[3]) + 1):
                    self.variables[loop[1]] = {None: constant(k)}
                    self.run(inner)
            elif found := _DECLARATION.fullmatch(statement):
                self.variables.setdefault(found[2], {})
                if "COMPLEX" not in found[1]:
                    self.real.add(found[2])
            elif call := re.fullmatch(r"CALL(\w+)\(([\w,]*)\)", statement):
                given = [self.variables[name] for name in call[2].split(",")]
                _Frame(self.routines, self.tape, call[1], given).run()
            elif found := _ASSIGNMENT.fullmatch(re.sub(r"^PARAMETER\((.*)\)$", r"\1", statement)):
                self._assign(*found.groups())
            elif statement != "IMPLICITNONE":
                raise Untranslatable(f"the statement {statement[:60]}")

    def _assign(self, condition: str | None, name: str, index: str | None, text: str) -> None:
        test = self._test(fortran.expression(condition)) if condition else True
        if test is False:
            return
        key = self._index(fortran.expression(index)) if index else None
        new = self._value(fortran.expression(text))
        variable = self.variables[name]
        if test is not True:
            real, imaginary = (
                a if a == b else self.tape.record("choose({}, {}, {})", test, a, b)
                for a, b in zip(new, variable[key], strict=True)
            )
            new = real, imaginary
        variable[key] = (new[0], ZERO) if name in self.real else new

    def _test(self, node: ast.expr) -> Real | bool:
        if not (isinstance(node, ast.Compare) and len(node.ops) == 1):
            raise Untranslatable(f"the condition {ast.unparse(node)}")
        gap = self.tape.sum(self._value(node.left), self._value(node.comparators[0]), -1)
        sign = _COMPARISONS[type(node.ops[0])]
        if gap == constant(0):
            return sign in ("==", ">=", "<=")
        if gap[1].factor:
            gap = self.tape.product(gap, (gap[0], gap[1].times(-1)))
        return self.tape.record(f"(V)({{}} {sign} 0)", gap[0])

    def _index(self, node: ast.expr) -> int:
        real, _ = self._value(node)
        if real.node:
            raise Untranslatable(f"the index {ast.unparse(node)}")
        return int(real.factor)

    def _value(self, node: ast.expr) -> Complex:
        tape = self.tape
        match node:
            case ast.Constant(int() | float() as number):
                return constant(number)
            case ast.Tuple([real, imaginary]):
                return self._value(real)[0], self._value(imaginary)[0]
            case ast.Name(name):
                return self._element(name, None)
            case ast.Call(ast.Name(name), [argument]) if name in self.variables:
                return self._element(name, self._index(argument))
            case ast.Call(ast.Name(name), [argument]):
                return self._function(name, *self._value(argument))
            case ast.UnaryOp(ast.UAdd() | ast.USub() as sign, operand):
                return tape.sum(constant(0), self._value(operand), _sign(sign))
            case ast.BinOp(left, ast.Add() | ast.Sub() as sign, right):
                return tape.sum(self._value(left), self._value(right), _sign(sign))
            case ast.BinOp(left, ast.Mult(), right):
                return tape.product(self._value(left), self._value(right))
            case ast.BinOp(left, ast.Pow(), ast.Constant(int() as power)) if power > 0:
                return reduce(tape.product, [self._value(left)] * power)
            case ast.BinOp(ast.Constant(int()), ast.Div(), ast.Constant(int())):
                pass
            case ast.BinOp(left, ast.Div(), right):
                return tape.quotient(self._value(left), self._value(right))
        raise Untranslatable(f"the expression {ast.unparse(node)[:60]}")

    def _element(self, name: str, index: int | None) -> Complex:
        real, imaginary = self.variables[name][index]
        return real, ZERO if name in self.real else imaginary

    def _function(self, name: str, real: Real, imaginary: Real) -> Complex:
        exact = {
            "DBLE": (real, ZERO),
            "DIMAG": (imaginary, ZERO),
            "DCONJG": (real, imaginary.times(-1)),
        }
        if name in exact:
            return exact[name]
        of_reals = {"ABS": "magnitude", "DABS": "magnitude", "SQRT": "root", "DSQRT": "root"}
        if name not in of_reals or imaginary.factor:
            raise Untranslatable(f"the function {name}")
        return self.tape.record(of_reals[name] + "({})", real), ZERO


def _sign(operator: ast.AST) -> float:
    return -1.0 if isinstance(operator, ast.USub | ast.Sub) else 1.0
