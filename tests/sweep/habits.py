"""What users do that can hide a peak or a region from a generator."""

from dataclasses import replace

from .case import Case

LEPTONS, NO_B_CUT = "import model sm-lepton_masses", {"maxjetflavor": 4}
WW, ZZ = "w+ w-, w+ > e+ ve, w- > mu- vm~", "z z, z > e+ e-, z > mu+ mu-"
# A process, the mass and width of a resonance in it, and masses around its thresholds.
RESONANCES = [
    ("b b~ > ta+ ta-", "mh", "wh", [60, 125, 400]),
    ("b b~ > ta+ ta- g", "mh", "wh", [60, 125, 400]),
    (f"b b~ > {WW}", "mh", "wh", [110, 125, 155, 162, 200]),
    (f"b b~ > {ZZ}", "mh", "wh", [125, 175, 185, 250]),
    ("b b~ > w+ w-", "mh", "wh", [160.5, 161, 170]),
    ("b b~ > t t~ QED<=2", "mh", "wh", [345, 347, 500]),
    ("b b~ > e+ ve w-", "mh", "wh", [125, 160, 165]),
    ("u d~ > w+ ta+ ta-", "mh", "wh", [50, 125]),
    ("u u~ > z w+ w-, w+ > e+ ve", "mh", "wh", [135, 155, 170]),
    ("e+ e- > z ta+ ta-", "mh", "wh", [50, 125, 700]),
    (f"e+ e- > z {WW}", "mh", "wh", [125, 150]),
    ("e+ e- > ve ve~ b b~", "mh", "wh", [90, 125]),
    ("g g > t b~ w-", "mt", "wt", [90, 173]),
    ("u d~ > e+ ve b b~ QED<=4 QCD=0", "mt", "wt", [60, 84, 173]),
]
WIDTHS = [1e-5, 1e-3, 1e-3, 0.05]
# A model, a process, its light masses, and cuts that leave their poles open.
# At a mass of exactly 1 GeV, rounding would decide how MadEvent clusters.
LIGHT = [
    ([LEPTONS], "u u~ > e+ e- a", {}, {"dral": 0, "mmll": 100}),
    ([LEPTONS], "u d~ > mu+ vm a", {}, {"dral": 0}),
    ([LEPTONS], "u u~ > z mu+ mu-", {}, {"drll": 0, "ptl": 5}),
    ([LEPTONS], "u g > e+ e- u", {}, {"drll": 0}),
    ([LEPTONS], "e+ e- > mu+ mu- a", {}, {"dral": 0}),
    ([LEPTONS], "e+ e- > z a", {}, {"pta": 0, "etaa": -1, "ea": 20}),
    ([], "u u~ > ta+ ta- a", {"mta": 0.05}, {"dral": 0}),
    ([], "u u~ > z b b~", {"mb": 0.2}, NO_B_CUT),
    ([], "u d~ > w+ g, g > b b~", {"mb": 1.3}, NO_B_CUT),
    ([], "u u~ > z a, a > ta+ ta-", {}, {}),
    ([], "g g > b b~ a", {"mb": 1.3}, NO_B_CUT | {"ptb": 20, "drab": 0}),
    (["import model MSSM_SLHA2"], "u u~ > n1 n2", {"mneu1": 1e-9}, {}),
    (["import model MSSM_SLHA2"], "u g > ul n1", {"mneu1": 1e-3}, {}),
]
# A process, and the bounds of `cuts.f` that its cards set.
BOUNDS = {"etmin(i)": [0.5, 0.8, 0.97], "etamax(i)": [1.05, 1.5]}
PAIR_BOUNDS = BOUNDS | {"r2min(j,i)": [0.25], "s_min(j,i)": [0.1, 0.8]}
CUTS = [
    ("u g > z u", {"ptj": 30, "etaj": 2}, BOUNDS),
    ("p p > e+ e-", {"mmll": 120}, BOUNDS | {"s_min(j,i)": [0.3, 0.9]}),
    ("u g > e+ e- u", {"mmll": 100, "etaj": 3}, PAIR_BOUNDS),
    ("u d~ > w+ g g", {"mmjj": 40, "etaj": 2.5}, PAIR_BOUNDS),
    ("u u~ > a a g", {"ptjmax": 60}, BOUNDS | {"etmax(i)": [1.3], "r2min(j,i)": [0.25]}),
    ("g g > t t~", {"dsqrt_shat": 600}, {"dsqrt_shat**2": [0.5, 0.95]}),
]
# A process, a coupling's two values, and a width that makes its peak narrow.
COUPLINGS = [
    ("b b~ > ta+ ta-", "ymtau", (0.01, 0.8), {"wh": 1e-3}),
    ("b b~ > ta+ ta- g", "ymtau", (0, 1.777), {"wh": 1e-3}),
    ("u d~ > w+ ta+ ta-", "ymtau", (0, 1.777), {}),
    ("e+ e- > z ta+ ta-", "ymtau", (0, 1.777), {}),
    ("e+ e- > z b b~", "ymb", (0.001, 4.7), {}),
    (f"b b~ > {WW}", "ymb", (0, 20), {"wh": 1e-3}),
    ("b b~ > ta+ ta-", "mh", (125, 300), {"wh": 1e-4}),
]
MERGED = ("generate u d~ > w+ @0", "add process u g > w+ d @1")
KINDS = [{}, {}, {"madnis_channels": "diagrams"}]


def _narrow(turn, rng):
    process, mass, width, masses = RESONANCES[turn % len(RESONANCES)]
    values = {mass: rng.choice(masses), width: rng.choice(WIDTHS)}
    # Under the other strategy, stock finds little of a narrow peak.
    return Case((f"generate {process}",), {"sde_strategy": 1} | rng.choice(KINDS), values)


def _light(turn, rng):
    model, process, masses, cuts = LIGHT[turn % len(LIGHT)]
    return Case((*model, f"generate {process}"), cuts | rng.choice(KINDS), masses)


def _loosened(turn, rng):
    process, cuts, bounds = CUTS[turn % len(CUTS)]
    chosen = rng.sample(sorted(bounds), min(len(bounds), rng.choice([1, 1, 2])))
    return Case((f"generate {process}",), cuts, loosened={b: rng.choice(bounds[b]) for b in chosen})


def _scan(turn, rng):
    process, name, (first, second), values = COUPLINGS[turn % len(COUPLINGS)]
    card = {"sde_strategy": 1} | rng.choice(KINDS)
    return Case((f"generate {process}",), card, values | {name: second}, scan={name: first})


def _second_launch(turn, rng):
    """After a launch with other cuts: from a file, or from the card with a warm start."""
    process, cuts, _ = CUTS[turn % len(CUTS)]
    case = Case((f"generate {process}",), cuts | rng.choice(KINDS))
    if turn % 3:
        case = case if turn % 2 else Case(MERGED, {"ickkw": 1, "xqcut": 20})
        first, second = rng.choice([(50, 0), (45, 25), (0, 45)])
        return replace(case, threshold=second, before=replace(case, threshold=first))
    tighter = {"ptj": 50, "ptl": 40, "pta": 40, "etal": 1, "etaa": 1, "dsqrt_shat": 800}
    before = replace(case, card=case.card | tighter)
    named = {"madnis_from": "before"} if turn % 2 else {}
    return replace(case, card=case.card | named, before=before)


def generate(seed, rng):
    """Each kind of habit goes through its list in turn."""
    kinds = _narrow, _light, _loosened, _narrow, _scan, _second_launch, _light
    habits = [kinds[k % len(kinds)] for k in range(seed + 1)]
    return habits[-1](habits.count(habits[-1]), rng)
