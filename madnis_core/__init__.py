"""Neural multi-channel importance sampling (arXiv:2311.01548). It knows nothing of MG5."""

from .api import Events, Integrator, Result

__all__ = ["Events", "Integrator", "Result"]
