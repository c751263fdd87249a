"""Mends of what MG5 makes of a run card. The user's card stays as it is.

Each gives some parameters the values that the run needs. They replace those in `run_card.inc`,
from which our libraries take the card, and go into the banner. A launch calls `apply` inside
MG5. For `open_process`, this file runs as a program, and takes a process directory.
"""

import re
import sys
from pathlib import Path
from typing import Any, Dict, Union

from .fortran import code

Values = Dict[str, Union[bool, int]]
# Kinds of beam, as the size of `lpp`.
_PROTON = 1
_PHOTON_OR_LEPTON = (2, 3, 4)


def apply(root: Path, card: Any) -> Dict[str, Values]:
    """Mend the include file that MG5 has just written from `card`.

    Returns:
        The values of each mend that has changed something, by the mend's text.
    """
    include = root / "Source/run_card.inc"
    applied = {}
    for needed, text in _MENDS.items():
        values = needed(root, card)
        before = after = include.read_text("latin-1")
        for name, value in values.items():
            variable = card.fortran_name.get(name, name)
            setting = card.f77_formatting(value).upper()
            after = re.sub(rf"(?im)^( +{variable} *= *)\S+", rf"\g<1>{setting}", after)
        if after != before:
            include.write_text(after, "latin-1")
            applied[text] = values
    return applied


def with_values(card_text: str, values: Values) -> str:
    """Return the text of a run card in which these values have the last word."""
    for name, value in values.items():
        card_text = re.sub(rf"(?im)^[^#!\n]*= *{name}\b.*\n", "", card_text)
        card_text += f"  {value} = {name} ! mended by MadNIS\n"
    return card_text


def _scale_of_each_beam(root: Path, card: Any) -> Values:
    """Give `fixed_fac_scale` to the proton, where MG5 fixes the scale of the other beam."""
    kinds = [abs(card["lpp1"]), abs(card["lpp2"])]
    is_unlike = min(kinds) == _PROTON and max(kinds) in _PHOTON_OR_LEPTON
    if not is_unlike or "fixed_fac_scale1" not in card or "fixed_fac_scale" not in card.user_set:
        return {}
    return {
        f"fixed_fac_scale{beam}": card["fixed_fac_scale"] or kind != _PROTON
        for beam, kind in enumerate(kinds, 1)
    }


def _weights_for_veto(root: Path, card: Any) -> Values:
    """Choose strategy 1 for a process with `$`.

    A `$` removes the peak from its channel, and only that strategy gives the channel all of it.
    From 3.7.1 on, the matrix element has the veto, and with it `bwcutoff`. Without groups,
    MadEvent knows no other strategy.
    """
    for grouped in root.glob("SubProcesses/P*/symperms.inc"):
        has_veto = re.search(r"GFORCEBW\(.*\)/2/", code(grouped.parent, "decayBW.inc"))
        if has_veto and "BWCUTOFF" not in code(grouped.parent, "matrix1*.f"):
            return {"sde_strategy": 1}
    return {}


_MENDS = {
    _scale_of_each_beam: (
        "fixed_fac_scale: it holds for a proton that meets another kind of beam. Before MG5 3.5.9, "
        "stock passes it over for that proton."
    ),
    _weights_for_veto: (
        "A process with $: it runs with sde_strategy = 1. Before MG5 3.7.1, stock leaves some of "
        "the forbidden resonance in under sde_strategy = 2."
    ),
}


def main(root: Path) -> None:
    """Read the card with the directory's own code, as the rules for it differ between releases."""
    sys.path.insert(0, str(root / "bin"))
    from internal import banner

    apply(root, banner.RunCard(str(root / "Cards/run_card.dat")))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
