"""The weights that MG5 adds to finished events. Internal."""

from .systematics import LIBRARY, attach

__all__ = ["LIBRARY", "attach"]
