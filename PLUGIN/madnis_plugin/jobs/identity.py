"""What a saved generator records of its process, its cards and its channels."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from fortran_bridge.collider import Collider
from fortran_bridge.runtime.manifest import read_manifest
from madnis_core.storage import Saved

from .request import Request

GENERATORS = "madnis/generators"


def collider_of(saved: Saved) -> Collider | None:
    """Return the channels that a generator was trained with, unless they are MadEvent's."""
    return Collider(**saved.about["collider"]) if saved.about.get("collider") else None


def groups_of(folder: Path, collider: Collider | None) -> dict[str, Any]:
    """Return the diagrams and peaks of each group, by its name."""
    return collider.facts if collider else dict(read_manifest(folder)["groups"])


def identity(request: Request, folder: Path, collider: Collider | None = None) -> dict[str, Any]:
    """Describe the process, the cards and the channels that a generator is trained for."""
    manifest = read_manifest(folder)
    chosen = request.chosen
    return {
        **{key: manifest[key] for key in ("name", "structure", "code")},
        "title": request.title,
        "groups": list(groups_of(folder, collider)),
        "collider": collider and asdict(collider),
        "run_card": request.run_card,
        "param_card": request.param_card,
        "features": chosen.features,
        "prior": chosen.prior,
        "recipe": [chosen.recipe.preset, dict(chosen.recipe.overrides)],
    }


@dataclass
class Start:
    """A generator to start from.

    Attributes:
        exact: it was trained for these very cards.
        same_cuts: only model parameters changed.
    """

    saved: Saved
    exact: bool
    same_cuts: bool
