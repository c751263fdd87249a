"""The weights that MG5 adds to finished events. Internal.

Process directories and gridpacks have a copy of this package, so it stands alone and needs only
Python 3.6.
"""

from .systematics import LIBRARY, attach

__all__ = ["LIBRARY", "attach"]
