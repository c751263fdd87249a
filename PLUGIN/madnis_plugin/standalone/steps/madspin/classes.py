"""Which decays may share a matrix element and its largest weight.

Stock joins those whose squares, summed over helicities, have a constant ratio. For a particle at
rest that holds for all two-body decays of equal masses, whatever their couplings. We join only
those whose Fortran is the same, such as W > e ve and W > mu vm.
"""

import re
from pathlib import Path
from typing import Any, Dict, Tuple


def of_decays(decayer: Any) -> Any:
    """Stand in for `get_identical_decay` of MadSpin's `decay_all_events`."""
    firsts: Dict[Tuple[int, str], str] = {}
    relation = {}
    for decay in decayer.all_decay.values():
        parent = decay["processes"][0].get_initial_ids()[0]
        fortran = Path(decay["path"], "matrix.f").read_text("latin-1")
        statements = re.sub(r"(?m)^[Cc].*\n", "", fortran)
        # The tag begins with the number of the card's line, which those in a process lack.
        tag = decay["tag"].partition("_")[2]
        relation[tag] = (firsts.setdefault((parent, statements), tag), 1)
    return decayer.get_process_identical_ratio(relation)
