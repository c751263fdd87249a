"""The names of particles, for messages and the report."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path

# As MG5 names them, by PDG code: the particle and its antiparticle.
_STANDARD = {
    **{code: (name, f"{name}~") for code, name in enumerate("duscbt", 1)},
    **{code: (f"{name}-", f"{name}+") for code, name in ((11, "e"), (13, "mu"), (15, "ta"))},
    **{code: (name, f"{name}~") for code, name in ((12, "ve"), (14, "vm"), (16, "vt"))},
    **{code: (name, name) for code, name in ((21, "g"), (22, "a"), (23, "z"), (25, "h"))},
    24: ("w+", "w-"),
}
_IN_UFO = re.compile(
    r"""pdg_code\s*=\s*(-?\d+)\s*,\s*name\s*=\s*['"](.+?)['"]\s*,\s*antiname\s*=\s*['"](.+?)['"]"""
)


@dataclass(frozen=True)
class Names:
    """The names of the Standard Model's particles and a model's `further` ones, by PDG code.

    >>> names = Names.of_ufo("Particle(pdg_code = 1000024, name = 'x1+', antiname = 'x1-')")
    >>> names.put_in("-1000024(-24 1000022), +11 > 13")
    'x1-(w- 1000022), e- > mu'
    """

    further: dict[int, tuple[str, str]] = field(default_factory=dict)

    @classmethod
    def of_ufo(cls, particles: str) -> Names:
        """Read the text of a model's `particles.py`."""
        rows = ((int(code), name, anti) for code, name, anti in _IN_UFO.findall(particles.lower()))
        return cls(
            {abs(code): (name, anti) if code > 0 else (anti, name) for code, name, anti in rows}
        )

    @classmethod
    def of_process(cls, root: Path) -> Names:
        """Read the copy of the model in a process directory of MG5."""
        model = root / "bin/internal/ufomodel/particles.py"
        return cls.of_ufo(model.read_text("latin-1")) if model.exists() else cls()

    def __getitem__(self, code: int) -> str:
        pair = _STANDARD.get(abs(code)) or self.further.get(abs(code))
        return pair[code < 0] if pair else str(code)

    def unsigned(self, code: int) -> str:
        """Give the name that stands for both a particle and its antiparticle."""
        return self[abs(code)].rstrip("+-")

    def put_in(self, text: str) -> str:
        """Replace each PDG code in `text` by its name. A code without a sign means both charges."""

        def name(found: re.Match[str]) -> str:
            return self[int(found[0])] if found[0][0] in "+-" else self.unsigned(int(found[0]))

        return re.sub(r"[+-]?\d+", name, text)


def particle_name(code: int) -> str:
    return Names().unsigned(code)
