class MadnisError(Exception):
    """The work cannot go on. The message names the cause, and is all that the user sees."""


class UnsuitedError(Exception):
    """MG5's own code must do a step. The message ends a sentence that says so."""
