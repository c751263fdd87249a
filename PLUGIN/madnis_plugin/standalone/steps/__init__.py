"""The weights that MG5 adds to finished events, and the text of event files. Internal.

Process directories and gridpacks have a copy of this package (`process_dir.py`). So it needs only
Python 3.6, and of the host only `encoding.py`.
"""

from .systematics import LIBRARY, attach

__all__ = ["LIBRARY", "attach"]
