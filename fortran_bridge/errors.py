"""What the bridge raises."""

from collections.abc import Iterator
from contextlib import contextmanager

from madnis_plugin.standalone.errors import MadnisError


class BridgeError(RuntimeError):
    """A process could not be built or evaluated. The message names the cause."""


class NoRoomError(BridgeError):
    """The disk, a quota or `ulimit -f` has left the compiler no room."""


class TablesError(BridgeError):
    """The amplitude tables are damaged, or differ from what they are checked against."""


class GpuError(BridgeError):
    """The GPU is missing, has too little memory, or has failed."""


@contextmanager
def as_bridge_errors() -> Iterator[None]:
    """Give a program what would end a launch as the one kind of error that the manual names."""
    try:
        yield
    except MadnisError as error:
        raise BridgeError(str(error)) from None
