"""The faults of MadSpin that we mend, each known by its text. `docs/madspin.md` describes them."""

from typing import Dict, NamedTuple, Tuple

INTERFACE = "interface_madspin.py"
# The values of `spinmode` that keep spin correlations and draw masses.
_FULL = ("madspin", "full", "madspin_v1")


class Mend(NamedTuple):
    """One fault, and what takes its place.

    Attributes:
        text: its name, a colon, and what stock does.
        modes: the values of `spinmode` that it can touch.
        file: within the folder `MadSpin`.
        signs: the file has the fault if it has all these texts.
        edits: the texts to replace, with their replacements.
    """

    text: str
    modes: Tuple[str, ...]
    file: str
    signs: Tuple[str, ...]
    edits: Dict[str, str]


# MadSpin's own routine boosts the production's momenta. Rotations change no helicity, so we only
# need the velocity of the frame.
_BOOST_LIKE_PRODUCTION = """\
      subroutine boost_like_production(pfull, pprod, frame_id, boosted)
      implicit none
      include 'nexternal.inc'
      include 'nexternal_prod.inc'
      double precision pfull(0:3,nexternal), pprod(0:3,nexternal_prod)
      double precision boosted(0:3,nexternal), frame(0:3)
      integer frame_id, k
      frame = 0d0
      do k = 1, nexternal_prod
        if (btest(frame_id, k)) frame = frame + pprod(:,k)
      enddo
      frame(1:3) = -frame(1:3)
      do k = 1, nexternal
        call boostx(pfull(0,k), frame, boosted(0,k))
      enddo
      end

"""
_BOOST = "      subroutine boost_to_frame(P1, frame_id, P2)"
_MIXED_PARENTS = 'logger.warning("not all event are decaying'

MENDS = (
    Mend(
        "MadSpin's param card: stock decays with the model's default parameters.",
        _FULL,
        "src/lha_read_ms.f",
        signs=("character*40 blockname,", "character*20 blockname\n"),
        edits={
            f"character*20 {name}": f"character*40 {name}"
            for name in ("param(", "blockname", "ctemp", "tag", "c_param")
        },
    ),
    Mend(
        "MadSpin's classes of decays: stock gives decays of other chirality one matrix element.",
        _FULL,
        "decay.py",
        signs=("valid[(i,j)] = values[j]/values[i]",),
        edits={
            "= self.get_identical_decay()": "= madnis_classes.of_decays(self)",
            # Stock finds largest weights only for the classes of the first event's subprocess.
            "probe_weight[decaying][0].keys()": "set().union(*probe_weight[decaying])",
        },
    ),
    Mend(
        "MadSpin's weights: with unequal branching ratios, stock drops events and scales the "
        "rest as if it had not. It also puts the ids of weights in lower case.",
        _FULL,
        "decay.py",
        signs=("self.branching_ratio = max(total_br) * eff",),
        edits={
            "self.decaying_events(self.inverted_decay_mapping)": "madnis_branching.decay(self)",
            "decayed_event.change_wgt(factor= self.branching_ratio)": "pass",
            "self.rwgt += line": "self.rwgt += origline",
        },
    ),
    Mend(
        "MadSpin's ms_dir: stock cannot fill it if the branching ratios are unequal.",
        _FULL,
        "decay.py",
        signs=("for d in me['decay_struct']:",),
        edits={"for d in me['decay_struct']:": "for d in me['decay_struct'] or ():"},
    ),
    Mend(
        "MadSpin's like parents: stock gives each of them the other's decay products.",
        _FULL,
        "decay.py",
        signs=("to_decay[pid].pop()",),
        edits={f"to_decay[{pid}].pop()": f"to_decay[{pid}].pop(0)" for pid in ("pid", "c_pid")},
    ),
    Mend(
        "MadSpin's lowest mass: where BW_cut widths exceed the mass, stock cuts at their excess.",
        _FULL,
        "src/driver.f",
        signs=("(qmass(i)-BWcut*qwidth(i))**2",),
        edits={
            f"(qmass({k})-BWcut*qwidth({k}))**2": f"dim(qmass({k}),BWcut*qwidth({k}))**2"
            for k in ("i", "-nbranch+1")
        },
    ),
    Mend(
        "MadSpin's me_frame: stock applies the particles' numbers to the decayed process.",
        _FULL,
        "src/driver.f",
        signs=("boost_to_frame(pfull, frame_id, P2)", "boost_to_frame_prod(pprod, frame_id,"),
        edits={
            "boost_to_frame(pfull, ": "boost_like_production(pfull, pprod, ",
            _BOOST: _BOOST_LIKE_PRODUCTION + _BOOST,
        },
    ),
    Mend(
        "MadSpin's several decays on shell: stock multiplies their partial widths.",
        ("onshell",),
        INTERFACE,
        signs=("nb_needed, mg5, output_width=True)",),
        edits={"nb_needed, mg5, output_width=": "nb_needed, mg5, cumul=True, output_width="},
    ),
    # Of the ways to assign like particles only the resonant ones count, and for like decays of
    # like parents their number makes up for the matrix element's symmetry factor.
    Mend(
        "MadSpin's like products on shell: stock makes the final states that have them too rare.",
        ("onshell",),
        INTERFACE,
        signs=("out/len(all_p)", "element(full_event)\n        return full_event, full_me/(prod"),
        edits={"out/len(all_p)": "out"},
    ),
    Mend(
        "MadSpin's branching ratio without spin: stock leaves it out where events have either of "
        "two parents, such as W+ or W-.",
        ("none",),
        INTERFACE,
        signs=(f"for br in multi_br): \n{20 * ' '}{_MIXED_PARENTS}", 'same BR")        \n'),
        edits={_MIXED_PARENTS: f"br *= multi_br[0]**(multi_totevt // nb_event); {_MIXED_PARENTS}"},
    ),
)
