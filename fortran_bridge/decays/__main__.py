"""python -m fortran_bridge.decays DESCRIPTION FOLDER

Fills FOLDER with all that `standalone/steps/decays` needs. On a fault it prints the cause, and
ends with the status 3 if MadSpin might do the work, or else with 1.
"""

from __future__ import annotations

import json
import math
import sys
import tempfile
import zlib
from contextlib import closing
from pathlib import Path

from madnis_plugin.standalone.errors import MadnisError
from madnis_plugin.standalone.steps.decays import folder as stored
from madnis_plugin.standalone.steps.decays.library import CODE, PLAN, TABLES, Library

from ..amplitudes import Untranslatable
from ..errors import BridgeError
from ..files import TEMPLATES
from ..toolchain import Toolchain, common, engines
from ..toolchain.cache import usual_caches
from .checks import Fortran
from .plan import Facts, Plan

_UNSUITED = 3
# A partial width is integrated to this share of it, and must reach the second with so many points.
_PRECISION, _LEAST_PRECISION, _MOST_POINTS = 1e-3, 1e-2, 10_000_000


def _link(tools: Toolchain, scratch: Path, kernels: str, any_cpu: bool, target: Path) -> None:
    """Link the loop with the amplitude library, in double precision and without Fortran."""
    (scratch / "kernels.h").write_text(kernels)
    objects = [common.decays(tools), *common.table_runners(tools, [])]
    for flags in engines.engine_flags(engines.instruction_sets(any_cpu), ["double"]):
        objects.append(tools.compile(TEMPLATES / "amplitudes/engine.c", flags))
        objects.append(tools.compile(TEMPLATES / "amplitudes/kernels.c", flags, [scratch]))
    closed = ["-Wl,-dead_strip_dylibs"] if sys.platform == "darwin" else ["-Wl,--as-needed"]
    tools.link(target, objects, ["-shared", *closed])


def _partial_width(facts: Facts, number: int, library: Library) -> float:
    """Integrate Γ = ∫ |M|² dΦ / 2M, with β / 8π for each step and ds / 2π for each inner mass."""
    chain = facts["chains"][number]
    steps = len(facts["matrices"][chain["matrix"]]["masses"]) - 2
    value, error = library.integrate(number, _PRECISION, _MOST_POINTS)
    if not error < _LEAST_PRECISION * value:
        raise MadnisError(
            f"the width of a decay of the particle with the mass {abs(chain['mass']):g} does not "
            "converge, as it may with a massless photon or gluon. Write it into the process as a "
            "decay chain, with cuts"
        )
    measure = (8 * math.pi) ** steps * (2 * math.pi) ** (steps - 1)
    return float(value / (measure * 2 * abs(chain["mass"]) * chain["divisor"]))


def _ratios(facts: Facts, library: Library) -> list[float]:
    """List each mode's branching ratio, with the partial widths that no decay table has."""
    chains = sorted({chain for mode in facts["modes"] for chain in mode["partial_widths"]})
    widths = {chain: _partial_width(facts, chain, library) for chain in chains}
    return [
        mode["ratio"] * math.prod(widths[chain] for chain in mode["partial_widths"])
        for mode in facts["modes"]
    ]


def build(facts: Facts, folder: Path, scratch: Path) -> None:
    plan = Plan(facts)
    (folder / TABLES).write_bytes(b"".join(plan.tables))
    plan.translator.seal(folder / TABLES)
    (folder / PLAN).write_bytes(plan.to_bytes([0] * len(facts["modes"])))
    tools = Toolchain(facts["compiler"], scratch / "objects", others=usual_caches())
    _link(tools, scratch, plan.translator.kernels, facts["any_cpu"], folder / CODE)
    with closing(Library(folder)) as library:
        checks = list(Fortran(facts, tools, scratch).points(library))
        ratios = _ratios(facts, library)
    tools.forget_others()
    (folder / PLAN).write_bytes(plan.to_bytes(ratios))
    kept = facts["kept"] | {
        "format_version": stored.FORMAT_VERSION,
        "productions": len(facts["productions"]),
        "checks": checks,
        "checksums": {n: zlib.crc32((folder / n).read_bytes()) for n in (CODE, TABLES, PLAN)},
        "any_cpu": facts["any_cpu"],
        "largest_ratio": max(
            sum(
                math.prod(sum(ratios[m] for m in facts["choices"][c]) for c in option[1:] if c >= 0)
                for option in menu
            )
            for menu in facts["menus"]
        ),
    }
    (folder / stored.FACTS).write_text(json.dumps(kept), "utf-8")


def main(description: str, folder: str) -> int:
    try:
        with tempfile.TemporaryDirectory(prefix="madnis") as scratch:
            build(json.loads(Path(description).read_text("utf-8")), Path(folder), Path(scratch))
    except Untranslatable as error:
        print(f"as the amplitude tables do not know {error}")
        return _UNSUITED
    except (BridgeError, MadnisError, OSError) as error:
        print(error)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
