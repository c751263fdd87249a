"""The rest frame in which an event's helicities were taken: that of the run card's `me_frame`.

MG5's reweighting looks for the frame under `frame_id`, which only a launch derives from `me_frame`.
So it takes the rest frame of the incoming particles, where the same helicities mean other states.
"""

import contextlib
import math
from pathlib import Path
from typing import Any, Iterator, List, Sequence
from unittest import mock

# E, px, py and pz.
Momentum = Sequence[float]
# This stands in MG5's code for another frame, which could never run: a string has no `reverse`.
_FAULTY = "to_inc.reverse()"


def members_of(banner: Any) -> List[int]:
    """List the particles of `me_frame`, counted from 0, or none if it is the default."""
    card = banner.get("run_card")
    numbers = sorted(set(card["me_frame"])) if "me_frame" in card else []
    return [] if numbers == [1, 2] else [number - 1 for number in numbers]


def _at_rest(momenta: Sequence[Momentum], members: Sequence[int]) -> List[List[float]]:
    """Boost to the rest frame of the sum of some of the momenta."""
    energy, *motion = (sum(momenta[k][axis] for k in members) for axis in range(4))
    mass = math.sqrt(energy**2 - sum(x * x for x in motion))
    boosted = []
    for old_energy, *old_motion in momenta:
        product = sum(x * y for x, y in zip(old_motion, motion))
        shift = (product / (energy + mass) - old_energy) / mass
        new_motion = (x + shift * y for x, y in zip(old_motion, motion))
        boosted.append([(old_energy * energy - product) / mass, *new_motion])
    return boosted


def in_frame(
    momenta: Sequence[Momentum], incoming: int, members: Sequence[int]
) -> List[List[float]]:
    """Boost as MadEvent does: to the incoming particles' rest frame, and from there to `members`'.

    A single particle is put exactly at rest, where HELAS takes its spin along z.
    """
    boosted = _at_rest(momenta, range(incoming))
    present = [k for k in members if k < len(momenta)]
    if present and present != list(range(incoming, len(momenta))):
        boosted = _at_rest(boosted, present)
    if len(present) == 1:
        boosted[present[0]][1:] = [0.0, 0.0, 0.0]
    return boosted


@contextlib.contextmanager
def mended(module: Any) -> Iterator[None]:
    """Make MG5's module `reweight_interface` evaluate its matrix elements in the events' frame."""
    interface = module.ReweightInterface
    stock = interface.calculate_matrix_element

    def calculate(step: Any, event: Any, hypothesis: Any, *args: Any, **options: Any) -> Any:
        members = members_of(step.banner)
        # With `change boost`, the card chooses the frame of the new hypothesis.
        if not members or (hypothesis == 1 and step.boost_event):
            return stock(step, event, hypothesis, *args, **options)
        incoming = sum(particle.status == -1 for particle in event)
        # This is the last that MG5 does to the momenta, which are then in the matrix's order.
        step.invert_momenta = lambda p: interface.invert_momenta(in_frame(p, incoming, members))
        try:
            return stock(step, event, hypothesis, *args, **options)
        finally:
            del step.invert_momenta

    is_faulty = _FAULTY in Path(module.__file__).read_text("utf-8", "replace")
    with mock.patch.object(interface, stock.__name__, calculate if is_faulty else stock):
        yield
