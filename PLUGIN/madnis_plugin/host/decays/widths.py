"""The widths and decay tables that a param card lacks: all two-body decays, at leading order."""

from __future__ import annotations

import hashlib
import json
import math
import tempfile
from pathlib import Path
from typing import Any, Iterator

from ...standalone import files
from ...standalone.steps.commands import logger
from .matrices import mg5

# MG5 drops a smaller partial width of a coloured particle, in GeV.
_QCD_SCALE = 0.1


def completed(madspin: Any, parents: list[int], cache: Path) -> str:
    """Return the events' param card with a table for each parent. `cache` keeps the last one."""
    text = str(madspin.banner["slha"])
    tables = read(text)["decay"].decay_table
    missing = [code for code in parents if not tables.get(code)]
    if not missing:
        return text
    given = [madspin.model.get("modelpath+restriction"), text, missing]
    key = hashlib.sha256(json.dumps(given).encode()).hexdigest()
    known = cache.read_text("utf-8") if cache.exists() else ""
    if known.startswith(key):
        return known[len(key) :]
    names = (madspin.model.get_particle(code).get_name() for code in missing)
    logger.info("MadNIS: computing the widths of %s", ", ".join(names))
    with tempfile.TemporaryDirectory(prefix="madnis") as folder:
        card = Path(folder, "param_card.dat")
        card.write_text(text, "utf-8")
        _compute(madspin, missing, str(card))
        text = card.read_text("utf-8")
    files.update(cache, (key + text).encode())
    return text


def read(text: str) -> Any:
    return mg5("models.check_param_card").ParamCard(text.split("\n"))


def _compute(madspin: Any, codes: list[int], card: str) -> None:
    model = madspin.model
    if all(hasattr(model.get_particle(code), "partial_widths") for code in codes):
        line = f"{' '.join(map(str, codes))} --body_decay=2 --path={card} --output={card}"
        madspin.mg5cmd.do_compute_widths(line, model=model)
        return
    # Without formulae MG5 would run MadEvent, although one point gives a two-body width.
    evaluator = mg5("madgraph.various.process_checks").MatrixElementEvaluator(
        model, card, reuse=False, cmd=madspin.mg5cmd
    )
    widths = {code: list(_partial_widths(madspin, evaluator, code, card)) for code in codes}
    interface = mg5("madgraph.interface.madevent_interface")
    interface.MadEventCmd.update_width_in_param_card(widths, card, card)


def _partial_widths(madspin: Any, evaluator: Any, code: int, card: str) -> Iterator[list[Any]]:
    """Yield the products of each decay with Γ = |p| |M|² / 8πM², at αs of the parent's mass."""
    model = evaluator.full_model
    parent = model.get_particle(code)

    def mass_of(particle: Any) -> float:
        return float(abs(model["parameter_dict"].get(particle.get("mass"), 0)))

    mass = mass_of(parent)
    model.set_parameters_and_couplings(card, scale=mass)
    for products in _vertices_of(madspin.model, code):
        first, second = (mass_of(model.get_particle(product)) for product in products)
        if first + second >= mass:
            continue
        energy = (mass**2 + first**2 - second**2) / (2 * mass)
        size = math.sqrt(energy**2 - first**2)
        momenta = [[mass, 0, 0, 0], [energy, 0, 0, size], [mass - energy, 0, 0, -size]]
        line = f"{code} > {products[0]} {products[1]}"
        process = madspin.mg5cmd.extract_process(line).get_process([code], list(products))
        amplitude = mg5("madgraph.core.diagram_generation").Amplitude(process)
        matrix = mg5("madgraph.core.helas_objects").HelasMatrixElement(amplitude, gen_color=False)
        width = (
            size * evaluator.evaluate_matrix_element(matrix, momenta)[0] / (8 * math.pi * mass**2)
        )
        if width > (0 if parent.get("color") == 1 else _QCD_SCALE):
            yield [list(products), width]


def _vertices_of(model: Any, code: int) -> list[tuple[int, ...]]:
    """List the pairs of physical particles that a tree-level vertex makes of this one."""
    pairs = set()
    incoming = model.get_particle(code).get_anti_pdg_code()
    for vertex in model.get("interactions").get_type("base"):
        particles = vertex.get("particles")
        codes = [particle.get_pdg_code() for particle in particles]
        is_physical = not any(p.get("type") in ("ghost", "goldstone") for p in particles)
        if len(codes) == 3 and incoming in codes and is_physical:
            codes.remove(incoming)
            pairs.add(tuple(sorted(codes)))
    return sorted(pairs)
