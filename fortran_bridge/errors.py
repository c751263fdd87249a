class BridgeError(RuntimeError):
    """A process could not be built or evaluated. The message names the cause."""
