"""Which collider channels a process gets, from facts that are written out here."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from madnis_plugin.jobs.work.scouting import needed
from madnis_plugin.jobs.work.survey import handicapped

from fortran_bridge import BridgeError
from fortran_bridge.collider import Collider, plan_for, spec
from fortran_bridge.collider.channels import Layout
from fortran_bridge.collider.facts import (
    Beam,
    Facts,
    InclusiveCuts,
    Line,
    PairCuts,
    Particle,
    Span,
)

Z, TOP, W = (91.0, 2.5), (173.0, 1.5), (80.0, 2.0)
LIGHT = 0, 0


def particle(code, mass=0, least_pt=0, most_rapidity=math.inf, jet=False):
    return Particle(mass, least_pt, math.inf, most_rapidity, jet, jet, (code,))


def lepton(code, mass=0):
    return particle(code, mass, least_pt=10, most_rapidity=2.5)


GLUON, QUARK = (particle(code, least_pt=20, most_rapidity=5, jet=True) for code in (21, 2))
ELECTRON, POSITRON = lepton(11), lepton(-11)
NEUTRINO, BOTTOM, STABLE_TOP = particle(12), particle(5, 4.7), particle(6, 173)


def facts_of(particles, diagrams, least_masses=None, distance=0.4):
    """A diagram is its lines: two daughters, (mass, width) and whether it is forced."""
    final = dict(enumerate(particles, 3))
    pairs = {
        frozenset(pair): PairCuts((least_masses or {}).get(pair, 0), math.inf, distance)
        for pair in combinations(final, 2)
    }
    lines = [[Line(a, b, *peak, forced) for a, b, peak, forced in diagram] for diagram in diagrams]
    return Facts(13000, 15, 0, 0, final, pairs).with_diagrams(lines)


def plan(*process):
    return plan_for(facts_of(*process))


LEPTONS_AND_JETS = [POSITRON, ELECTRON, QUARK, GLUON, GLUON], [[(3, 4, Z, 0)], [(3, 4, LIGHT, 0)]]


def test_like_particles_are_ordered_and_share_a_flow_and_a_light_pair_gets_its_own():
    found = plan(*LEPTONS_AND_JETS)
    assert found.groups == [
        "u, g > g, recoil 91(e e)",
        "g > g, e ~ e, recoil u",
        "u, g, e ~ e, recoil g",
    ]
    assert found.spec[0] == 6


def test_a_mass_cut_near_the_resonance_leaves_the_pole_to_its_tail():
    assert plan(*LEPTONS_AND_JETS, {(3, 4): 50}).groups == ["u, g > g, recoil 91(e e)"]
    assert plan(*LEPTONS_AND_JETS, {(3, 4): 200}).groups == ["u, g > g, recoil (e e)"]


def test_without_a_heavy_object_each_kind_of_particle_takes_the_recoil():
    groups = plan([QUARK, GLUON, GLUON], [[]]).groups
    assert sorted(groups) == ["g > g, recoil u", "u, g, recoil g"]


def test_a_chain_is_nested_and_bounded_by_its_windows_and_radiation_is_no_resonance():
    chain = [(4, 5, W, 1), (3, -1, TOP, 1)]
    facts = facts_of(
        [BOTTOM, POSITRON, NEUTRINO, STABLE_TOP, GLUON], [chain, [*chain, (7, -2, TOP, 0)]]
    )
    layout = Layout(facts)
    ((channel,),) = layout.groups()
    (top, w), objects = layout.rows(channel)
    assert (top[4:6], w[4:6]) == ([173 - 22.5, 173 + 22.5], [80 - 30, 80 + 30])
    assert objects[0][:3] == [7, False, 20]


def test_a_window_bounds_a_mass_only_if_every_diagram_has_it():
    facts = facts_of([POSITRON, ELECTRON, GLUON], [[(3, 4, Z, 1)], [(3, 4, LIGHT, 0)]])
    assert facts.mass_range(frozenset((3, 4))) == (0, 13000)


def test_resonances_that_exclude_each_other_get_a_channel_each():
    leptons = [POSITRON, ELECTRON, lepton(-13), lepton(13)]
    higgs = [(3, 4, Z, 0), (5, 6, Z, 0), (-1, -2, (125, 0.006), 0)]
    found = plan(leptons, [higgs])
    assert sorted(found.groups) == ["91(mu mu), recoil 91(e e)", "recoil 125(91(e e) (mu mu))"]
    # The Higgs with the muons on the peak shares the second flow.
    assert found.spec[0] == 3


def test_a_resonance_under_two_forced_ones_is_within_their_windows():
    leptons = [POSITRON, NEUTRINO, lepton(13), particle(-14)]

    def groups(mass):
        return plan(leptons, [[(3, 4, W, 1), (5, 6, W, 1), (-1, -2, (mass, 0.006), 0)]]).groups

    assert ["125(" in words for words in groups(125)] == [False, True]
    assert ["99(" in words for words in groups(99)] == [False]


def test_a_chain_through_a_line_without_a_width_has_no_window():
    facts = facts_of([BOTTOM, BOTTOM, STABLE_TOP], [[(3, 4, LIGHT, 1)]])
    assert facts.mass_range(frozenset((3, 4))) == (9.4, 13000 - 173)


def test_a_photon_along_a_light_lepton_is_sampled_down_to_its_mass():
    muon, photon = lepton(13, 0.1), lepton(22)
    facts = facts_of([muon, photon, STABLE_TOP], [[(3, 4, (0.1, 0), 0)]], distance=0)
    layout = Layout(facts)
    ((channel,),) = layout.groups()
    (row,), _ = layout.rows(channel)
    least, _, pole, scale = row[4:8]
    assert (least, pole, scale) == (0.1, 0, 0.1**2)


def test_only_the_bounds_that_a_point_breaks_are_given_up_and_for_all_alike():
    facts = facts_of([ELECTRON, GLUON, GLUON], [[]])
    beams = [[30, 0, 0, 30], [30, 0, 0, -30]]
    momenta = np.array([[*beams, [26, -10, -24, 0], [10, 10, 0, 0], [24, 0, 24, 0]]], float)
    loosened, broken = facts.without_bounds_broken_by(momenta)
    assert broken == ["least pT 20"]
    assert [particle.least_pt for particle in loosened.particles.values()] == [10, 0, 0]
    assert (loosened.pairs, loosened.particles[4].most_rapidity) == (facts.pairs, 5)


def test_a_composite_is_bounded_in_rapidity_only_if_all_its_particles_are():
    def bound(second):
        facts = facts_of([POSITRON, second, GLUON], [[(3, 4, W, 0)]])
        return Layout(facts).groups()[0][0][-1].most_rapidity

    assert bound(ELECTRON) == 2.5
    assert bound(NEUTRINO) > math.log(13000)


def test_no_diagram_or_a_single_particle_gives_none():
    assert plan([GLUON, GLUON], []) is None
    assert plan([STABLE_TOP], [[]]) is None


def test_many_diagrams_must_be_far_better_than_one_collider_group():
    """The survey of `q q > e+ e- g q q`, where the diagrams then took four times the points."""
    assert handicapped(8.7, 1) < handicapped(6.4, 80) < handicapped(40, 1)


def for_beams(*kinds):
    """W fusion into a Higgs, written from the second beam on, and Higgs-strahlung."""
    diagrams = [[(2, 4, W, 0), (-1, 5, W, 0)], [(3, 4, Z, 0), (-1, 5, Z, 0)]]
    facts = facts_of([NEUTRINO, particle(-12), particle(25, 125)], diagrams)
    return replace(facts, beams=tuple(map(Beam, kinds)))


def test_leptons_annihilate_in_a_ladder_or_go_on_forward():
    assert for_beams(0, 0).ends == (({3}, {4}),)
    assert plan_for(for_beams(0, 0)).groups == [
        "decay ((ve h) ve)",
        "forward ve, forward ve, recoil h",
        "decay (91(ve ve) h)",
    ]


@pytest.mark.parametrize(("beams", "closer"), [((0, 1), (3, 1)), ((1, 0), (4, 2))])
def test_beside_a_hadron_one_particle_closes_the_lepton_beam(beams, closer):
    (_, (forward,), _) = Layout(for_beams(*beams)).groups()
    assert [(one.node, one.closes) for one in forward if one.closes] == [closer]


def test_only_leptons_that_radiate_return_to_a_resonance():
    facts = facts_of([POSITRON, ELECTRON], [[(3, 4, Z, 0)]])
    assert plan_for(replace(facts, beams=(Beam.FIXED,) * 2)).groups == ["decay (e e)"]
    dressed = replace(facts, beams=(Beam.DRESSED,) * 2)
    assert plan_for(dressed).groups == ["decay (e e)", "decay 91(e e)"]


def with_inclusive(particles, diagrams, ht=(), leading=(), missing=()):
    facts = facts_of(particles, diagrams, {(3, 4): 50})
    neutrinos = frozenset(k for k, final in facts.particles.items() if final == NEUTRINO)
    spans = Span(*ht), Span(), Span(*leading), Span(*missing)
    return Layout(facts.with_inclusive_cuts(InclusiveCuts(*spans, frozenset(), neutrinos, {})))


def test_the_last_jets_make_up_what_a_slice_of_ht_needs():
    ((channel, _),) = with_inclusive(*LEPTONS_AND_JETS, ht=(800, 1200), leading=[300]).groups()
    found = [(o.counts, o.sharers, o.least_sum, o.most_sum, o.least_leading) for o in channel[:-1]]
    assert found == [(1, 0, 800, 1160, 0), (1, 2, 800, 1180, 300), (1, 1, 800, 1200, 0)]


def test_a_jet_that_recoils_has_at_most_the_pt_of_the_others():
    ((channel, _),) = with_inclusive([GLUON, GLUON], [[]], ht=(800, 1200)).groups()
    assert (channel[0].sharers, channel[0].least_sum, channel[0].most_sum) == (2, 800, 0)


def test_missing_pt_bounds_the_neutrinos_together_or_the_decay_of_a_lone_one():
    layout = with_inclusive([NEUTRINO, NEUTRINO, GLUON], [[(3, 4, Z, 0)]], missing=[200])
    assert {o.least_pt for (channel,) in layout.groups() for o in channel} == {20, 200}
    layout = with_inclusive([POSITRON, NEUTRINO, GLUON], [[(3, 4, W, 0)]], missing=[200])
    (w,), _ = layout.rows(layout.groups()[0][0])
    assert dict(zip(w[:2], w[-2:], strict=True)) == {3: 0, 4: 200}


def test_an_inclusive_bound_that_a_point_breaks_is_given_up():
    facts = with_inclusive([GLUON, GLUON], [[]], ht=(800, 1200)).facts
    momenta = np.array([[[90, 0, 0, 90], [90, 0, 0, -90], [90, 90, 0, 0], [90, -90, 0, 0]]], float)
    loosened, broken = facts.without_bounds_broken_by(momenta)
    assert broken == ["least inclusive pT 800"]
    assert [(span.least, span.most) for span in loosened.sums.values()] == [(0, 1200)]


def test_some_groups_of_a_plan_keep_their_channels():
    whole = plan(*LEPTONS_AND_JETS)
    some = whole.only([0, 2])
    assert (some.groups, some.kept) == (whole.groups[::2], [0, 2])
    ours, theirs = (list(spec.read(one.spec, one.version)) for one in (some, whole))
    assert [entry.group for entry in ours] == [1, 1, 2, 2]
    assert [entry.objects for entry in ours] == [e.objects for e in theirs if e.group != 2]


def test_channels_of_the_first_format_get_zeros_for_what_they_lack():
    z, jet = [3, 4, 0, 0, 50, 900, 8281, 227], [5, 0, 20, 900, 0, 5, 0]
    old = Collider([1, 0, 1, 1, 2, *z, *jet, -1, *jet[1:]], ["g, recoil 91(e e)"])
    assert old.numbers == [1, 0, 1, 1, 2, *z, *[0] * 5, *jet, *[0] * 6, -1, *jet[1:], *[0] * 6]
    with pytest.raises(BridgeError, match="version 99"):
        assert Collider(old.spec, old.groups, 99).numbers


def test_a_small_peak_keeps_its_family_unless_it_is_both_small_and_nearly_served():
    def families(share, others_density, unserved, kept=()):
        density = np.array([[1, 1e-6], [others_density, 1]])
        return needed(np.diag([1 - share, share]), density, unserved, kept)

    assert families(3e-4, 0.02, unserved=2e-4) == {0, 1}
    assert families(1e-4, 0.02, unserved=2e-4) == {0}
    assert families(1e-4, 1e-6, unserved=2e-4) == {0, 1}
    assert families(1e-4, 0.02, unserved=2e-4, kept=[1]) == {0, 1}
