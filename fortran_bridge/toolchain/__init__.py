"""The compiler, and the caches of its objects. Internal, and of the standard library alone."""

from ..files import TEMPLATES, digest
from .compiler import Toolchain, with_includes
from .programs import require, run

__all__ = ["TEMPLATES", "Toolchain", "digest", "require", "run", "with_includes"]
