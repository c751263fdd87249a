"""Neural multi-channel importance sampling (arXiv:2311.01548). It knows nothing of MG5."""

import importlib
import importlib.util
from types import ModuleType

from .api import Events, Integrator, Result

__all__ = ["Events", "Integrator", "Result"]

# The modules of earlier releases.
__path__.append(f"{__path__[0]}/former")


def __getattr__(name: str) -> ModuleType:
    """In the first release, importing the package made its modules attributes of it."""
    if not name.isidentifier() or not importlib.util.find_spec(f"{__name__}.{name}"):
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return importlib.import_module(f"{__name__}.{name}")
