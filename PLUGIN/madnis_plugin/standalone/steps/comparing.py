"""Compares the weights of our loops with those that MG5's own code has given the same events."""

import contextlib
import itertools
import math
from typing import Any, Iterator, List

from ..errors import UnsuitedError
from ..lhe import END, parse, weights_of, without_weights


@contextlib.contextmanager
def rehearsing() -> Iterator[None]:
    """Leave the step to MG5 if its code fails on the few events, with any kind of error."""
    try:
        yield
    except UnsuitedError:
        raise
    except Exception as error:
        raise UnsuitedError(f"as ours cannot be checked against it: {error!r}") from None


def compare(
    ours: bytes, theirs: List[bytes], parser: Any, relative: float, absolute: float = 0.0
) -> None:
    """Raise `UnsuitedError` unless our text has MG5's events, with their ids and weights.

    Args:
        parser: MG5's module `lhe_parser`.
        relative, absolute: the tolerance, as shares of each weight and of the event's own.
    """
    for pair in itertools.zip_longest(ours.split(END)[:-1], theirs, fillvalue=b""):
        found, expected = map(weights_of, pair)
        if [name for name, _ in found] != [name for name, _ in expected]:
            raise UnsuitedError("to replace weights, or to give them other ids")
        slack = absolute * abs(parse(pair[0]).weight)
        for (name, value), (_, wanted) in zip(found, expected):
            if not math.isclose(value, wanted, rel_tol=relative, abs_tol=slack):
                raise UnsuitedError(f"as it has {wanted} for weight {name}, and we {value}")
        texts = (str(parser.Event(without_weights(event + END).decode())) for event in pair)
        if len({tuple(text.split()) for text in texts}) > 1:
            raise UnsuitedError("as this MG5 changes more of an event than its weights")
