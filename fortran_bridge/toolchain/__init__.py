"""The compiler, and the caches of its objects. Internal. It must not import NumPy."""

from .compiler import Toolchain, compiling_pool, with_includes
from .programs import require, run

__all__ = ["Toolchain", "compiling_pool", "require", "run", "with_includes"]
