"""Speeds up the writing of Fortran: the colour sums, the layout of lines, and ALOHA's routines."""

from __future__ import annotations

import contextlib
import os
from bisect import bisect_right
from collections import defaultdict
from pathlib import Path
from types import SimpleNamespace
from typing import Any, Dict, Tuple

from .guards import Replacements, mg5, relies_on

# The coefficient of each amplitude in each colour flow, by (flow, amplitude).
Coefficients = Dict[Tuple[int, int], complex]
# Two amplitudes, and the ratio of the second one's coefficient to the first one's.
Pair = Tuple[int, int, complex]
# From this many, MG5 splits the matrix, and calls us for each half and then for the whole.
_MOST_AMPLITUDES = 600


@relies_on("export_v4.ProcessExporterFortran.optimise_jamp")
def sparse_colour_sums() -> Replacements:
    """Look for sums that colour flows have in common among the terms that are not zero."""
    owner = mg5("export_v4.ProcessExporterFortran")
    stock = owner.optimise_jamp

    def optimise(
        self: Any, terms: Coefficients, nb_line: int = 0, nb_col: int = 0, added: int = 0
    ) -> Any:
        if not added and any(amplitude >= _MOST_AMPLITUDES for _, amplitude in terms):
            return stock(self, terms, nb_line, nb_col, added)
        flows = sorted({flow for flow, _ in terms})
        sums: list[Any] = []
        while True:
            uses, pairs = _commonest_pairs(terms)
            if uses < 2:
                return terms, sums
            latest = []
            for pair in pairs:
                if _substitute(terms, flows, pair, -(added + 1)):
                    added += 1
                    latest.append((added, *pair, uses))
            sums += reversed(latest)

    return {(owner, "optimise_jamp"): optimise}


def _commonest_pairs(terms: Coefficients) -> tuple[int, list[Pair]]:
    """Return the most flows that any pair is in, and those pairs as they reach that count."""
    rows = defaultdict(list)
    for flow, amplitude in sorted(terms):
        if terms[flow, amplitude]:
            rows[flow].append((amplitude, terms[flow, amplitude]))
    columns = {flow: [amplitude for amplitude, _ in row] for flow, row in rows.items()}
    counts: dict[Pair, int] = {}
    most = 0
    pairs: list[Pair] = []
    for (flow, first), coefficient in terms.items():
        for second, other in rows[flow][bisect_right(columns.get(flow, ()), first) :]:
            pair = first, second, other / coefficient
            count = counts[pair] = counts.get(pair, 0) + 1
            if count > most:
                most = count
                pairs = [pair]
            elif count == most:
                pairs.append(pair)
    return most, pairs


def _substitute(terms: Coefficients, flows: list[int], pair: Pair, column: int) -> bool:
    """Put one term in `column` for the pair, in each flow that has it. Tell whether any did."""
    first, second, ratio = pair
    found = False
    for flow in flows:
        coefficient = terms.get((flow, first))
        other = coefficient and terms.get((flow, second))
        if coefficient and other and other / coefficient == ratio:
            terms[flow, column] = terms.pop((flow, first))
            del terms[flow, second]
            found = True
    return found


def open_blocks() -> list[str]:
    """Return the one list in which all of MG5's writers keep an open `do`, `if` or routine."""
    blocks: list[str] = mg5("file_writers.FortranWriter")._FortranWriter__keyword_list
    return blocks


@relies_on("file_writers.FileWriter", "file_writers.FortranWriter")
def remembered_lines() -> Replacements:
    """Lay out each line once for each state of the writer, and write many lines at a time."""
    owner = mg5("file_writers.FortranWriter")
    stock_line = owner.write_line
    stock_lines = owner.writelines
    blocks = open_blocks()
    known: dict[Any, Any] = {}

    def write_line(self: Any, line: str) -> Any:
        if type(self) is not owner:
            return stock_line(self, line)
        # A line can close the innermost block, and open another.
        outer = max(len(blocks) - 1, 0)
        style = self.uniformcase, owner.downcase, self.line_length, self.comment_char.lower()
        key = (line, self._FortranWriter__indent, style, *blocks[outer:])
        if key in known:
            text, self._FortranWriter__indent, blocks[outer:] = known[key]
        else:
            text = stock_line(self, line)
            known[key] = text, self._FortranWriter__indent, blocks[outer:]
        return text[:]

    def writelines(self: Any, *args: Any, **options: Any) -> None:
        pieces: list[str] = []
        self.write = pieces.append
        try:
            stock_lines(self, *args, **options)
        finally:
            del self.write
            with open(self.fileno(), "wb", closefd=False) as file:
                file.write("".join(pieces).encode())

    return {(owner, "write_line"): write_line, (owner, "writelines"): writelines}


@relies_on("drawing.DiagramDrawer.draw_diagram")
def whole_drawings() -> Replacements:
    """Write the PostScript of a diagram at once, where MG5 writes it letter by letter."""
    owner = mg5("drawing.DiagramDrawer")
    stock = owner.draw_diagram

    def draw(self: Any, *args: Any, **options: Any) -> None:
        file = self.file
        self.file = file and SimpleNamespace(writelines=file.write)
        try:
            stock(self, *args, **options)
        finally:
            self.file = file

    return {(owner, "draw_diagram"): draw}


@relies_on(
    "aloha_parsers.UFOExpressionParser", "aloha_parsers.ALOHAExpressionParser", "lex", "yacc"
)
def one_aloha_parser() -> Replacements:
    """Build the tables of ALOHA's parser once, where MG5 builds them for each expression."""
    owner = mg5("aloha_parsers.ALOHAExpressionParser")
    stock = owner.__init__
    lex = mg5("lex")
    yacc = mg5("yacc")
    first: list[Any] = []
    # PLY leaves the tables of its latest parser in the working directory, if it can.
    dump = Path("py.py")
    tables: list[bytes] = []

    def init(self: Any) -> None:
        if not tables:
            stock(self)
            first[:] = vars(self), lex.lexer, lex.token, lex.input, yacc.parse
            if os.access(dump, os.R_OK | os.W_OK):
                tables.append(dump.read_bytes())
            return
        # PLY keeps that parser in its modules, and it leaves its result in the first object.
        self.__dict__, lex.lexer, lex.token, lex.input, yacc.parse = first
        with contextlib.suppress(OSError):
            dump.write_bytes(tables[0])

    return {(owner, "__init__"): init}
