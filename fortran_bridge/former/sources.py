"""`fortran_bridge.sources` of earlier releases."""

import re

from fortran_bridge.files import *
from fortran_bridge.madevent import copies, directory, dispatch
from fortran_bridge.madevent.channel_file import *
from fortran_bridge.madevent.directory import *
from fortran_bridge.madevent.text import *
from fortran_bridge.particles import *

FROM_TABLE = copies.FROM_TABLE


class Subprocess(directory.Subprocess):  # type: ignore[no-redef]
    """With the Fortran that is derived from it."""

    edit_matrix, edit_source = copies.edit_matrix, copies.edit_source
    dispatch = dispatch.dispatch

    @property
    def colours(self) -> str:
        """The data of `coloramps.inc`, without its declaration."""
        return re.sub(r"(?im)^ +LOGICAL.*", "", read(self.path / "coloramps.inc"))
