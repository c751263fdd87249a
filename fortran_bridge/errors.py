"""What the bridge raises."""


class BridgeError(RuntimeError):
    """A process could not be built or evaluated. The message names the cause."""


class NoRoomError(BridgeError):
    """The disk, a quota or `ulimit -f` has left the compiler no room."""


class TablesError(BridgeError):
    """The amplitude tables are damaged, or differ from what they are checked against."""


class GpuError(BridgeError):
    """The GPU is missing, has too little memory, or has failed."""
