"""Complex arithmetic, recorded as operations on real vectors and printed as C.

Equal operations are made once. Zeros and constant factors cost nothing.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple


class Real(NamedTuple):
    """`factor` times the result of operation `node`. Node 0 is the number 1."""

    factor: float
    node: int = 0

    def times(self, factor: float) -> Real:
        return Real(self.factor * factor, self.node) if self.factor * factor else ZERO


ZERO = Real(0.0)
ONE = Real(1.0)
Complex = tuple[Real, Real]


def constant(value: complex) -> Complex:
    return ONE.times(value.real), ONE.times(value.imag)


class Tape:
    def __init__(self) -> None:
        self._numbers: dict[tuple[str, tuple[int, ...]], int] = {("splat(1)", ()): 0}

    def record(self, pattern: str, *operands: Real) -> Real:
        """Record the C expression `pattern`, whose {} stand for the operands."""
        texts = (_scaled(operand.factor) for operand in operands)
        key = pattern.format(*texts), tuple(operand.node for operand in operands)
        return Real(1.0, self._numbers.setdefault(key, len(self._numbers)))

    def add(self, a: Real, b: Real) -> Real:
        if not (a.factor and b.factor):
            return a if a.factor else b
        if a.node == b.node:
            return Real(1.0, a.node).times(a.factor + b.factor)
        # Of a difference, the positive term goes first, so that the result needs no sign.
        a, b = sorted((a, b), key=lambda term: (term.factor < 0, term.node))
        ratio = b.factor / a.factor
        pattern = "{} + {}" if ratio > 0 else "{} - {}"
        return self.record(pattern, Real(1.0, a.node), Real(abs(ratio), b.node)).times(a.factor)

    def multiply(self, a: Real, b: Real) -> Real:
        if not (a.node and b.node):
            return Real(1.0, a.node or b.node).times(a.factor * b.factor)
        nodes = (Real(1.0, node) for node in sorted((a.node, b.node)))
        return self.record("{} * {}", *nodes).times(a.factor * b.factor)

    def inverse(self, a: Real) -> Real:
        if not a.factor:
            return self.record("splat(1) / splat(0)")
        return (self.record("1 / {}", Real(1.0, a.node)) if a.node else ONE).times(1 / a.factor)

    def sum(self, a: Complex, b: Complex, sign: float = 1.0) -> Complex:
        return self.add(a[0], b[0].times(sign)), self.add(a[1], b[1].times(sign))

    def product(self, a: Complex, b: Complex) -> Complex:
        real = self.add(self.multiply(a[0], b[0]), self.multiply(a[1], b[1]).times(-1))
        return real, self.add(self.multiply(a[0], b[1]), self.multiply(a[1], b[0]))

    def quotient(self, a: Complex, b: Complex) -> Complex:
        if not b[1].factor:
            return self.product(a, (self.inverse(b[0]), ZERO))
        conjugate = b[0], b[1].times(-1)
        scale = self.inverse(self.product(b, conjugate)[0])
        return self.product(a, self.product(conjugate, (scale, ZERO)))

    def code(self, stores: Iterable[tuple[str, Real]]) -> list[str]:
        """Write the statements that give each C variable its value, and no others."""
        operations = list(self._numbers)
        lines = []
        done = set()

        def name(node: int) -> str:
            if node not in done:
                done.add(node)
                pattern, operands = operations[node]
                lines.append(f"V t{node} = {pattern.format(*map(name, operands))};")
            return f"t{node}"

        last = [f"{to} = {_scaled(value.factor).format(name(value.node))};" for to, value in stores]
        return lines + last


def _scaled(factor: float) -> str:
    return {1.0: "{}", -1.0: "-{}"}.get(factor, f"((real){factor!r} * {{}})")
