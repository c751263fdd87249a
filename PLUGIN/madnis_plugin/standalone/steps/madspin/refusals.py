"""The runs that MadSpin would get wrong, and that we cannot mend."""

from typing import Any, Dict, List

from ... import lhe
from ...errors import MadnisError
from .. import frames

_DECAY_CHAIN = "Write the decays into the process as a decay chain"


def check(madspin: Any, interface_text: str, events: str) -> None:
    """Refuse the card that a `MadSpinInterface` has read, if the text of its file cannot do it."""
    mode = madspin.options["spinmode"]
    if mode == "onshell" and "get_all_momenta" not in interface_text:
        _check_like_parents(madspin, events)
    # MG5's `spin` is 2s + 1.
    has_spin = any(madspin.model.get_particle(code)["spin"] > 1 for code in _parents(madspin))
    if has_spin and mode != "none":
        _check_polarisation(madspin, interface_text)


def _parents(madspin: Any) -> Dict[int, List[str]]:
    """List the card's decays for the PDG code of each particle that the process makes."""
    groups = madspin.mg5cmd._multiparticles
    codes = madspin.model.get("name2pdg")
    return {
        code: decays
        for name, decays in madspin.list_branches.items()
        for code in groups.get(name) or [codes.get(name, codes.get(name.lower()))]
        if code in madspin.final_state
    }


def _check_like_parents(madspin: Any, events: str) -> None:
    """Refuse like parents that may or may not decay alike. On shell, all events have the same."""
    event = lhe.parse(next(lhe.events_of(events)))
    rows = (line.split() for line in event.particles)
    outgoing = [int(row[lhe.CODE]) for row in rows if int(row[lhe.STATUS]) == lhe.OUTGOING]
    for code, decays in _parents(madspin).items():
        count = outgoing.count(code)
        has_group = set(" ".join(decays).split()) & set(madspin.mg5cmd._multiparticles)
        if count > 1 and (has_group or len(decays) not in (1, count)):
            raise MadnisError(
                "with spinmode onshell, this MadSpin makes like decays of like particles too rare. "
                "Take the default spinmode, or MG5 3.5.7 or later"
            )


def _check_polarisation(madspin: Any, interface_text: str) -> None:
    card = madspin.banner.get("run_card")
    is_polarised = any(name in card and card[name] for name in ("polbeam1", "polbeam2"))
    if is_polarised and "beampol" not in interface_text:
        raise MadnisError(
            "this MadSpin takes the beams as unpolarised, so with polbeam1 or polbeam2 its decay "
            f"angles would be wrong. {_DECAY_CHAIN}, or take MG5 3.7.3 or later"
        )
    commands = [line for line in madspin.banner.proc_card if line.startswith(("generate", "add"))]
    decays = [decay for branch in madspin.list_branches.values() for decay in branch]
    if len(frames.members_of(madspin.banner)) == 1 and "{" in "".join(commands + decays):
        raise MadnisError(
            "MadSpin takes the spin of a polarised particle at rest along its rounding errors, so "
            f"me_frame cannot be a single particle. {_DECAY_CHAIN}"
        )
