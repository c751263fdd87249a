"""Puts the speed-ups in place for one command, and takes them away again."""

from __future__ import annotations

import contextlib
import gc
import os
from typing import Any, ContextManager, Iterator
from unittest import mock

from ...standalone.steps.commands import logger
from ..wrapping import wraps
from . import crossing, diagrams, fks, objects, parallel, tags, writing
from .guards import Speedup
from .known import DIGESTS

# With this variable of the environment set to "mg5", MG5's own code runs.
CHOICE = "MADNIS_OUTPUT"
SPEEDUPS = (
    objects.plain_dictionaries,
    objects.quick_look_ups,
    objects.quick_process_comparison,
    objects.short_representations,
    objects.unsearched_vertices,
    tags.shared_tags,
    diagrams.pruned_recursion,
    diagrams.distinct_final_states,
    crossing.hashed_trimming,
    crossing.shared_renumbering,
    fks.shared_model,
    fks.remembered_splittings,
    fks.unbuilt_diagrams,
    writing.sparse_colour_sums,
    writing.remembered_lines,
    writing.whole_drawings,
    writing.one_aloha_parser,
    parallel.several_cores,
)
# Nearly all that MG5 builds stays alive, and the collector would scan it again and again. With
# these thresholds it looks at each object once.
_YOUNG_OBJECTS_ONLY = (200_000, 10**6, 10**6)

_in_place: list[Speedup] = []
_reported: set[str] = set()


def attach(master: Any) -> None:
    """Join the commands of MG5's prompt."""

    def command(original: Any, self: Any, *args: Any, **options: Any) -> Any:
        with wherever_possible(self):
            return original(*args, **options)

    for name in ("do_generate", "do_add", "do_output"):
        wraps(master, name)(command)


def wherever_possible(prompt: Any) -> ContextManager[None]:
    """Put the speed-ups in place, unless they are already, or are turned off."""
    # In debug mode MG5 checks each value that it stores, which the speed-ups would skip.
    if _in_place or __debug__ or os.environ.get(CHOICE) == "mg5":
        return contextlib.nullcontext()
    return _sped_up(prompt)


def _known_speedups() -> list[Speedup]:
    """List those whose code in this MG5 is known, and name the others in the log, once."""
    known = [speedup for speedup in SPEEDUPS if speedup.digest() in DIGESTS[speedup.name]]
    unknown = {speedup.name for speedup in SPEEDUPS if speedup not in known}
    if unknown - _reported:
        names = ", ".join(sorted(unknown))
        logger.info("MadNIS does not know this MG5's code for these speed-ups: %s", names)
        _reported.update(unknown)
    return known


@contextlib.contextmanager
def _sped_up(prompt: Any) -> Iterator[None]:
    with contextlib.ExitStack() as undo:
        undo.callback(_in_place.clear)
        _in_place.extend(_known_speedups())
        undo.callback(gc.set_threshold, *gc.get_threshold())
        gc.set_threshold(*_YOUNG_OBJECTS_ONLY)
        for speedup in _in_place:
            made = speedup.make(prompt) if speedup is parallel.several_cores else speedup.make()
            for (owner, name), replacement in made.items():
                undo.enter_context(mock.patch.object(owner, name, replacement, create=True))
        yield
