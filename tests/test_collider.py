"""Which collider channels a process gets, from facts that are written out here."""

import math
from itertools import combinations

import numpy as np
from madnis_plugin.jobs.survey import handicapped

from fortran_bridge.collider import plan
from fortran_bridge.collider.channels import Layout
from fortran_bridge.collider.facts import Facts

Z, TOP, W = (91.0, 2.5), (173.0, 1.5), (80.0, 2.0)
LIGHT = 0, 0
# Mass, least and most pT, most rapidity, jet, merged jet, and PDG code.
GLUON, QUARK, BOTTOM = (0, 20, -1, 5, 1, 1, 21), (0, 20, -1, 5, 1, 1, 2), (4.7, 0, -1, -1, 0, 0, 5)
ELECTRON, POSITRON = (0, 10, -1, 2.5, 0, 0, 11), (0, 10, -1, 2.5, 0, 0, -11)
NEUTRINO, STABLE_TOP = (0, 0, -1, -1, 0, 0, 12), (173, 0, -1, -1, 0, 0, 6)


def log(particles, diagrams, least_masses=None, distance=0.4):
    """A diagram is its s-channel lines: two daughters, (mass, width) and whether it is forced."""
    lines = ["fact run 13000 15 0 0"]
    lines += [f"fact particle {k} {' '.join(map(str, own))}" for k, own in enumerate(particles, 3)]
    for i, j in combinations(range(3, 3 + len(particles)), 2):
        lines.append(f"fact pair {i} {j} {(least_masses or {}).get((i, j), 0)} -1 {distance}")
    for diagram in diagrams:
        rows = (f"{a} {b} {mass} {width} {int(forced)}" for a, b, (mass, width), forced in diagram)
        lines.append(f"fact diagram {' '.join(rows)} 1 3 0 0 0")
    return "\n".join(lines)


LEPTONS_AND_JETS = [POSITRON, ELECTRON, QUARK, GLUON, GLUON], [[(3, 4, Z, 0)], [(3, 4, LIGHT, 0)]]


def test_like_particles_are_ordered_and_share_a_flow_and_a_light_pair_gets_its_own():
    found = plan(log(*LEPTONS_AND_JETS))
    assert found.groups == [
        "u, g > g, recoil 91(e e)",
        "g > g, e ~ e, recoil u",
        "u, g, e ~ e, recoil g",
    ]
    assert found.spec[0] == 6


def test_a_mass_cut_near_the_resonance_leaves_the_pole_to_its_tail():
    assert plan(log(*LEPTONS_AND_JETS, {(3, 4): 50})).groups == ["u, g > g, recoil 91(e e)"]
    assert plan(log(*LEPTONS_AND_JETS, {(3, 4): 200})).groups == ["u, g > g, recoil (e e)"]


def test_without_a_heavy_object_each_kind_of_particle_takes_the_recoil():
    groups = plan(log([QUARK, GLUON, GLUON], [[]])).groups
    assert sorted(groups) == ["g > g, recoil u", "u, g, recoil g"]


def test_a_chain_is_nested_and_bounded_by_its_windows_and_radiation_is_no_resonance():
    chain = [(4, 5, W, 1), (3, -1, TOP, 1)]
    text = log([BOTTOM, POSITRON, NEUTRINO, STABLE_TOP, GLUON], [chain, [*chain, (7, -2, TOP, 0)]])
    layout = Layout(Facts.read(text))
    ((channel,),) = layout.groups()
    (top, w), objects = layout.rows(channel)
    assert (top[4:6], w[4:6]) == ([173 - 22.5, 173 + 22.5], [80 - 30, 80 + 30])
    assert objects[0][:3] == [7, False, 20]


def test_a_window_bounds_a_mass_only_if_every_diagram_has_it():
    facts = Facts.read(log([POSITRON, ELECTRON, GLUON], [[(3, 4, Z, 1)], [(3, 4, LIGHT, 0)]]))
    assert facts.mass_range(frozenset((3, 4))) == (0, 13000)


def test_resonances_that_exclude_each_other_get_a_channel_each():
    leptons = [POSITRON, ELECTRON, (*POSITRON[:-1], -13), (*ELECTRON[:-1], 13)]
    higgs = [(3, 4, Z, 0), (5, 6, Z, 0), (-1, -2, (125, 0.006), 0)]
    assert sorted(plan(log(leptons, [higgs])).groups) == [
        "91(mu mu), recoil 91(e e)",
        "recoil 125(91(e e) (mu mu))",
        "recoil 125(91(mu mu) (e e))",
    ]


def test_a_resonance_under_two_forced_ones_is_within_their_windows():
    leptons = [POSITRON, NEUTRINO, (*ELECTRON[:-1], 13), (*NEUTRINO[:-1], -14)]

    def groups(mass):
        return plan(log(leptons, [[(3, 4, W, 1), (5, 6, W, 1), (-1, -2, (mass, 0.006), 0)]])).groups

    assert ["125(" in words for words in groups(125)] == [False, True]
    assert ["99(" in words for words in groups(99)] == [False]


def test_a_chain_through_a_line_without_a_width_has_no_window():
    facts = Facts.read(log([BOTTOM, BOTTOM, STABLE_TOP], [[(3, 4, LIGHT, 1)]]))
    assert facts.mass_range(frozenset((3, 4))) == (9.4, 13000 - 173)


def test_a_photon_along_a_light_lepton_is_sampled_down_to_its_mass():
    muon, photon = (0.1, *ELECTRON[1:-1], 13), (*ELECTRON[:-1], 22)
    text = log([muon, photon, STABLE_TOP], [[(3, 4, (0.1, 0), 0)]], distance=0)
    layout = Layout(Facts.read(text))
    ((channel,),) = layout.groups()
    ((*_, least, _, pole, scale),), _ = layout.rows(channel)
    assert (least, pole, scale) == (0.1, 0, 0.1**2)


def test_only_the_bounds_that_a_point_breaks_are_given_up_and_for_all_alike():
    facts = Facts.read(log([ELECTRON, GLUON, GLUON], [[]]))
    beams = [[30, 0, 0, 30], [30, 0, 0, -30]]
    momenta = np.array([[*beams, [26, -10, -24, 0], [10, 10, 0, 0], [24, 0, 24, 0]]], float)
    loosened, broken = facts.without_bounds_broken_by(momenta)
    assert broken == ["least pT 20"]
    assert [particle.least_pt for particle in loosened.particles.values()] == [10, 0, 0]
    assert (loosened.pairs, loosened.particles[4].most_rapidity) == (facts.pairs, 5)


def test_a_composite_is_bounded_in_rapidity_only_if_all_its_particles_are():
    def bound(second):
        text = log([POSITRON, second, GLUON], [[(3, 4, W, 0)]])
        return Layout(Facts.read(text)).groups()[0][0][-1].most_rapidity

    assert bound(ELECTRON) == 2.5
    assert bound(NEUTRINO) > math.log(13000)


def test_lepton_beams_and_single_particles_have_none():
    assert plan("") is None
    assert plan(log([STABLE_TOP], [[]])) is None


def test_many_diagrams_must_be_far_better_than_one_collider_group():
    """The survey of `q q > e+ e- g q q`, where the diagrams then took four times the points."""
    assert handicapped(8.7, 1) < handicapped(6.4, 80) < handicapped(40, 1)
