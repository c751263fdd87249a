"""Processes and cards as users combine them. A case depends on its seed alone."""

import random

from . import habits
from .case import Case

# The hard final state, and the beams that make it: "0" neutral quarks, "+" charged, "g" gluons too.
STANDARD = [
    ("t t~", "g"), ("t t~", "g"), ("t t~ z", "g"), ("t t~ h", "g"), ("t b~", "+"),
    ("w+ w-", "0"), ("z z", "0"), ("z h", "0"), ("z a", "0"), ("z", "0"), ("a a", "0"),
    ("w+ z", "+"), ("w+ h", "+"), ("w+ a", "+"), ("w+", "+"),
    ("e+ e-", "0"), ("e+ e- a", "0"), ("e+ e- mu+ mu-", "0"), ("e+ e- e+ e-", "0"),
    ("e+ ve mu- vm~", "0"), ("e+ ve", "+"), ("e+ e- mu+ vm", "+"), ("e+ e- e+ ve", "+"),
    ("w+ b w- b~", "g"), ("z b b~", "g"), ("b b~", "g"), ("g g", "g"),
]  # fmt: skip
SUPERSYMMETRIC = [
    ("go go", "g"), ("t1 t1~", "g"), ("ul ul~", "g"), ("n2 n2", "0"), ("x1+ x1-", "0"),
    ("el+ el-", "0"), ("x1+ n2", "+"), ("x1+ n1", "+"),
]  # fmt: skip
DECAYS = {
    "t": ["b w+"], "t~": ["b~ w-"], "w+": ["e+ ve", "mu+ vm", "u d~"], "w-": ["mu- vm~", "s c~"],
    "z": ["e+ e-", "mu+ mu-", "b b~", "u u~", "ve ve~"], "h": ["b b~", "ta+ ta-"],
}  # fmt: skip
SUPERSYMMETRIC_DECAYS = {
    "go": ["ul u~", "t1 t~"], "t1": ["t n1", "b x1+"], "t1~": ["t~ n1"], "ul": ["u n1", "u n2"],
    "ul~": ["u~ n1"], "n2": ["er- e+"], "er-": ["e- n1"], "x1+": ["w+ n1"], "x1-": ["w- n1"],
    "el+": ["e+ n1"], "el-": ["e- n1"], "w+": ["e+ ve"],
}  # fmt: skip
# Beams and the partons that they add to the final state, by the number of jets.
BEAMS = {
    "0": [["u u~ >", "d d~ >", "p p >", "e+ e- >"], ["u u~ > g", "u g > u", "g d~ > d~", "p p > j"],
          ["u u~ > g g", "u g > u g", "u d > u d", "u u > u u", "g g > u u~", "u u~ > d d~"]],
    "+": [["u d~ >", "p p >"], ["u d~ > g", "u g > d", "p p > j"],
          ["u d~ > g g", "g u > d g", "u u > u d", "g g > d u~"]],
    "g": [["g g >", "u u~ >", "p p >"], ["g g > g", "u u~ > g", "u g > u"],
          ["u u~ > g g", "u d > u d"]],
}  # fmt: skip
POLARISATIONS = {"w+": "0T", "w-": "0T", "z": "0T", "t": "LR", "t~": "LR"}
MERGING = [
    {"ickkw": 1, "xqcut": 20}, {"ickkw": 1, "xqcut": 30, "pdfwgt": False},
    {"ickkw": 1, "xqcut": 25, "alpsfact": 0.5, "auto_ptj_mjj": False},
    {"ickkw": 1, "xqcut": 20, "chcluster": True}, {"ktdurham": 30, "ptj": 10},
]  # fmt: skip
SETTINGS = [
    {"sde_strategy": 1}, {"sde_strategy": 2}, {"sde_strategy": 2}, {"cut_decays": True},
    {"cut_decays": True}, {"bwcutoff": 5}, {"bwcutoff": 50}, {"nhel": 1}, {"scalefact": 0.5},
    {"hel_recycling": False}, {"dynamical_scale_choice": 3}, {"dynamical_scale_choice": 4},
    {"fixed_ren_scale": True}, {"fixed_fac_scale": True}, {"mmll": 40}, {"dsqrt_shat": 400},
    {"ptj": 50, "etaj": 2.5}, {"ptl": 25, "pta": 30, "ptb": 20}, {"ptl": 5, "etal": -1},
    {"pt_min_pdg": "{6: 100, 23: 30}", "eta_max_pdg": "{24: 2}"}, {"pdlabel": "cteq6l1"},
]  # fmt: skip
# These bound the time of a case.
MOST_HARD, MOST_FINAL = 4, 6


def _chains(particles, decays, room, rng):
    """Decays of some of `particles` that add at most `room` particles, and how many they add."""
    texts, added = [], 0
    for name in dict.fromkeys(particles):
        copies = particles.count(name)
        if name in decays and copies <= room - added and rng.random() < 0.65:
            products = rng.choice(decays[name])
            inner, more = _chains(products.split(), decays, (room - added) // copies - 1, rng)
            text = ", ".join([f"{name} > {products}", *inner])
            texts.append(f"({text})" if inner else text)
            added += copies * (1 + more)
    return texts, added


def _restriction(final, jets, rng):
    leptons = "e+" in final and len(final) > 1
    options = ["/ h", "/ a", "QED<=9"] + ["QED<=9"] * (jets == 2)
    options += ["$ z", "$$ z", "$ z", "/ z"] * ("e-" in final) + ["$ w+"] * (
        leptons and "ve" in final
    )
    options += ["$ t", "$$ t~", "$ t t~"] * ("w+" in final and "b" in final)
    return rng.choice(options) if rng.random() < 0.5 else ""


def generate(seed):
    """Of each hundred, the first half combines processes and settings, and the rest are habits."""
    rng = random.Random(seed)
    return _combination(rng) if seed % 100 < 50 else habits.generate(seed, rng)


def _combination(rng):
    supersymmetric = rng.random() < 0.15
    hard, kind = rng.choice(SUPERSYMMETRIC if supersymmetric else STANDARD)
    final = hard.split()
    jets = min(rng.choice([0, 1, 1, 2]), MOST_HARD - len(final), 1 if supersymmetric else 2)
    beams, _, partons = rng.choice(BEAMS[kind][jets]).partition(" >")
    decays = SUPERSYMMETRIC_DECAYS if supersymmetric else DECAYS
    chains, added = _chains(final, decays, MOST_FINAL - len(final) - jets, rng)
    card, written = {}, list(final)
    if final[0] in POLARISATIONS and final.count(final[0]) == 1 and rng.random() < 0.25:
        written[0] += "{" + rng.choice(POLARISATIONS[final[0]]) + "}"
        # A helicity means nothing in the rest frame of the particle's own decay products.
        frame = ", ".join(map(str, range(3, 5 + added)))
        card |= {"me_frame": frame} if len(final) > 1 and rng.random() < 0.5 else {}
    process = f"{beams} > {' '.join(written)}{partons} {_restriction(final, jets, rng)}".strip()
    process = process.replace("/ h", "/ h01") if supersymmetric else process
    lines = ["import model MSSM_SLHA2"] * supersymmetric
    lines += ["set group_subprocesses False"] * ("p" not in beams and rng.random() < 0.12)
    lines.append(", ".join([f"generate {process}", *chains]))
    if beams != "e+ e-":
        merged = rng.random() < 0.4
        card |= rng.choice(MERGING) if merged else {}
        card |= {"use_syst": True, "systematics_program": "none"} if rng.random() < 0.6 else {}
        for settings in rng.sample(SETTINGS, rng.choice([0, 1, 2, 3])):
            if not (merged and any("_scale" in name for name in settings)):
                card |= settings
        # With a `$`, we mend strategy 2, so that stock's events would be no witness.
        if " $ " in process:
            card.pop("sde_strategy", None)
    return Case(tuple(lines), card)
