"""The compiler, and the caches of its objects. Internal."""

from ..files import TEMPLATES, digest
from .compiler import Toolchain, require, run, with_includes

__all__ = ["TEMPLATES", "Toolchain", "digest", "require", "run", "with_includes"]
