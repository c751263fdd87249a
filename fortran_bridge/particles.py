"""The names of particles, for messages."""

from __future__ import annotations

_BY_PDG_CODE = "d u s c b t . . . . e ve mu vm ta vt . . . . g a z w h"
_NAMES = _BY_PDG_CODE.split()
_PARTICLES = {code: name for code, name in enumerate(_NAMES, 1) if name != "."}


def particle_name(code: int) -> str:
    return _PARTICLES.get(abs(code), str(abs(code)))
