"""Nothing is lost in silence: peaks, cuts, scan points and second launches."""

import re
from dataclasses import replace

import numpy as np
import pytest
from madnis_plugin.jobs.identity import GENERATORS, collider_of
from madnis_plugin.jobs.request import GENERATOR
from madnis_plugin.jobs.work.audit import Audit, Terms
from madnis_plugin.jobs.work.evaluation import Process

from fortran_bridge import ProcessLibrary
from madnis_core import storage

from ..sweep import case, holes, trial
from ..sweep.case import Case
from .support import Run, assert_same_cross_section

pytestmark = pytest.mark.xdist_group("audit")
LEPTON_MASSES = "import model sm-lepton_masses"


def assert_cross_section(run, value, error):
    assert_same_cross_section(run.summary, {"cross_section": value, "error": error})
    assert run.summary["error"] < 0.006 * value


def mended(run):
    return [reason for part in run.summary["audit"].values() for reason in part["mended"]]


def with_hole(saved, folder, share):
    """The generator, with a grid that leaves out the end of one axis, and `share` with it."""
    generator = saved.generator.copy()
    assert generator.grid is None
    counts = (100_000 * generator.trial_shares).astype(int)
    with ProcessLibrary(folder, channels=collider_of(saved) or "diagrams") as library:
        seen = []
        integrand = Process(library, print)
        spy = lambda unit, *rest: seen.append(unit[:, 0]) or integrand(unit, *rest)  # noqa: E731
        batch = generator.sample(spy, counts, np.random.default_rng(0))
    order = np.argsort(-seen[0])
    parts = (batch.weight / counts[batch.group])[order].cumsum()
    end = seen[0][order][np.searchsorted(parts, share * parts[-1])]
    generator.grid = np.tile(np.linspace(0, 1, 4097), (len(counts), generator.dims, 1))
    # All that the flows draw beyond the end lands on it.
    edges = generator.grid[:, 0]
    edges[:] = np.minimum(edges, end + 1e-12 * edges)
    return replace(saved, generator=generator)


@pytest.fixture(scope="module")
def z_jet(mg5, tmp_path_factory):
    """A case of the sweep, with stock's events and a trained generator."""
    folder = tmp_path_factory.mktemp("z_jet") / "case"
    outcome = trial.run(mg5, Case(("generate g u > e+ e- u",)), folder, {"nevents": 10_000})
    assert not outcome.faults
    assert outcome.weighed > 200
    (library,) = trial.libraries(folder)
    return Run(folder / "proc/Events/sweep", 0, ""), library, storage.load(library / GENERATOR)


def findings(z_jet, saved, seeds):
    run, folder, _ = z_jet
    integral = saved.history.latest.integral
    terms = Terms.of(integral, integral, 0.01, run.summary["trials"])
    with ProcessLibrary(folder, channels=collider_of(saved)) as library:
        audits = (
            Audit(Process(library, print), saved, terms, np.random.default_rng(k)) for k in seeds
        )
        return [audit.run() for audit in audits]


def test_the_audit_passes_a_sound_generator_and_says_what_it_did(z_jet):
    run, _, saved = z_jet
    verdicts = findings(z_jet, saved, range(10))
    assert [verdict.where for verdict in verdicts] == [""] * 10
    assert not any(verdict.not_weighed for verdict in verdicts)
    found = [verdict.found / run.summary["absolute"] for verdict in verdicts]
    assert np.mean(found) == pytest.approx(1, abs=4 * np.std(found) / 3)
    (part,) = run.summary["audit"].values()
    assert (part["poles"], part["bounds"], part["mended"]) == (4, True, [])
    assert 100_000 > part["probes"] > 1000


def test_the_audit_catches_a_hole_of_one_percent(z_jet):
    _, folder, saved = z_jet
    verdicts = findings(z_jet, with_hole(saved, folder, 0.01), range(10))
    assert all(verdict.where for verdict in verdicts)
    missed = np.median([verdict.missed for verdict in verdicts]) / saved.history.latest.integral
    assert missed == pytest.approx(0.01, rel=0.3)


def test_the_probes_that_failed_are_held_against_the_next_generator(z_jet, monkeypatch):
    run, folder, saved = z_jet
    holed, integral = with_hole(saved, folder, 0.01), saved.history.latest.integral
    terms = Terms.of(integral, integral, 0.01, run.summary["trials"])
    with ProcessLibrary(folder, channels=collider_of(saved)) as library:

        def audit(generator, failed=()):
            return Audit(
                Process(library, print), generator, terms, np.random.default_rng(1), failed
            )

        first = audit(holed)
        assert first.run().where
        # From here on, new probes are too few to meet the hole.
        monkeypatch.setattr("madnis_plugin.jobs.work.audit.MOST_POINTS", 20)
        blind = audit(holed).run()
        assert not blind.where
        assert blind.resolution > 0.01 * integral
        again = audit(holed, [first.failed]).run()
        assert again.where
        assert again.missed == pytest.approx(0.01 * integral, rel=0.4)
        assert not audit(saved, [first.failed]).run().where


@pytest.mark.parametrize("seed", [2, *(pytest.param(k, marks=pytest.mark.slow) for k in (9, 12))])
def test_a_narrow_window_in_a_cut_of_the_users(mg5, tmp_path, seed):
    """Launches with each region alone add up to 31.0 pb, of which the window has 12%."""
    directory = mg5.output(["generate u u~ > z g"], tmp_path / "proc")
    file, pt = directory.folder / "SubProcesses/dummy_fct.f", "sqrt(p(1,4)**2+p(2,4)**2)"
    cut = f"dummy_cuts={pt}.gt.90d0.or.\n     & abs({pt}-25d0).lt.0.05d0"
    file.write_text(file.read_text().replace("dummy_cuts=.true.", cut))
    run = directory.launch("window", iseed=seed)
    assert_cross_section(run, 31.0, 0.1)
    (part,) = run.summary["audit"].values()
    assert part["probes"] > 300_000
    quoted = float(re.search(r"miss at most about (\S+)%", run.log)[1]) / 100
    assert quoted >= max(part["resolution"], part["missed"]) / run.summary["absolute"] > 0


def test_stocks_events_show_a_hole(z_jet):
    run, folder, saved = z_jet
    try:
        storage.save(folder / GENERATOR, with_hole(saved, folder, 0.03))
        _, missed = holes.missed_share([folder], folder.parents[3], run.summary)
    finally:
        storage.save(folder / GENERATOR, saved)
    assert missed > holes.LIMIT


def test_a_launch_mends_a_hole_in_the_generator_that_it_reuses(mg5, z_jet, tmp_path):
    run, folder, saved = z_jet
    storage.save(tmp_path / "holed.npz", with_hole(saved, folder, 0.01))
    root = folder.parents[2]
    case.write_run_card(root, {"nevents": 2000, "madnis_from": tmp_path / "holed.npz"})
    done = mg5.run(["launch proc -n holed --madnis", "done"], root.parent)
    again = Run(root / "Events/holed", done.status, done.log)
    assert "starting from the saved generator" in again.log
    (reason,) = mended(again)
    assert reason.startswith("the generator misses")
    assert re.search(r"Audit: .* probes on 4 poles.* after a retraining", again.log)
    assert_same_cross_section(again.summary, run.summary)


def last_of_scan(directory, name, couplings):
    # So that the first point is sure to drop the resonance's group.
    dropping = {"madnis_drop_cutoff": 0.5, "madnis_batches": 300}
    run = directory.launch(name, wh=1e-5, ymtau=f"scan:{couplings}".replace(" ", ""), **dropping)
    points = sorted(path for path in directory.folder.glob(f"Events/{name}*") if path.is_dir())
    assert len(points) == 2, run.log
    return replace(run, folder=points[-1])


def test_a_scan_that_switches_a_resonance_on(process):
    run = last_of_scan(process("generate b b~ > ta+ ta-"), "large", [0.01, 0.8])
    assert_cross_section(run, 22.07, 0.03)
    assert "the peak at 125 GeV" in mended(run)[0]


@pytest.mark.slow
def test_a_group_that_owns_its_peak_outlasts_a_scan_point_without_it(process):
    run = last_of_scan(process("generate b b~ > ta+ ta- g"), "large", [0, 0.8])
    assert_cross_section(run, 1.410, 0.005)
    assert not mended(run)


def test_a_peak_within_the_allowance_is_not_lost_either(process):
    """It has 0.15% of the cross section, and should have 3 of these events."""
    run = last_of_scan(process("generate b b~ > ta+ ta-"), "small", [0.001, 0.07])
    (reason,) = mended(run)
    assert re.search(r"the peak at 125 GeV.* about 0.1\d%", reason)
    assert not any(part["where"] for part in run.summary["audit"].values())


def test_a_cut_from_a_file_that_changes_between_launches(mg5, tmp_path):
    """At first no W + 0 jets passes, and of the rest only the hard jets."""
    lines = ["generate u d~ > w+ @0", "add process u g > w+ d @1"]
    directory, merged = mg5.output(lines, tmp_path / "proc"), {"ickkw": 1, "xqcut": 20}
    case.read_cut_from_file(directory.folder)

    def launch(name, threshold, **settings):
        (directory.folder / "threshold").write_text(f"{threshold}\n")
        return directory.launch(name, **merged, **settings)

    first = launch("first", 60)
    assert len(list((first.folder / GENERATORS).iterdir())) == 1
    second, fresh = launch("second", 0), launch("fresh", 0, madnis_from="none")
    assert len(second.summary["processes"]) == 2
    for number, part in second.summary["processes"].items():
        assert_same_cross_section(part, fresh.summary["processes"][number])
    assert second.summary["cross_section"] > 5 * first.summary["cross_section"]
    # The directory that was empty has no generator there, yet it is the same process.
    assert_same_cross_section(launch("from", 0, madnis_from="first").summary, fresh.summary)


def test_a_loosened_cut_in_cuts_f_decides(mg5, tmp_path):
    directory = mg5.output(["generate u g > z{0} u"], tmp_path / "proc")
    plain = directory.launch("plain", ptj=24)
    case.loosen(directory.folder, "etmin(i)", 0.8)
    loosened = directory.launch("loosened", ptj=30)
    assert "cuts.f does not keep the card's least pT 30" in loosened.log
    assert_same_cross_section(loosened.summary, plain.summary)
    least = min(np.hypot(*event.final[1, :2]) for event in loosened.file.events)
    assert least == pytest.approx(24, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("channels", ["collider", "diagrams"])
def test_a_higgs_under_a_decay_chain(process, channels):
    directory = process("generate u d~ > w+ w+ w-, w+ > e+ ve, w- > mu- vm~")
    run = directory.launch(channels, nevents=6000, madnis_channels=channels, madnis_from="none")

    def has_higgs(event):
        first, second, third = event.final.reshape(3, 2, 4).sum(axis=1)
        pairs = np.array([first + third, second + third])
        return (abs(np.sqrt(pairs[:, 3] ** 2 - (pairs[:, :3] ** 2).sum(axis=1)) - 125) < 0.1).any()

    higgs = np.mean([has_higgs(event) for event in run.file.events]) * run.summary["cross_section"]
    # The Higgs written out gives 1.52(6)e-6 pb, and these events know it to 7%.
    assert higgs == pytest.approx(1.52e-6, rel=0.25)
    assert run.summary["cross_section"] == pytest.approx(4.66e-5, rel=0.015)


# Only the electron's mass cuts off the pole of a photon along the beam.
FORWARD_PHOTON = (LEPTON_MASSES, "generate e+ e- > z a")
NO_ANGULAR_CUT = {"pta": 0, "etaa": -1, "ea": 20}


def test_a_pole_that_no_training_covers_ends_the_launch_by_its_name(process):
    coarse = {"madnis_preset": "vegas", "madnis_vegas_bins": 2, "madnis_vegas_iterations": 1}
    coarse |= {"madnis_vegas_points": 300, "madnis_accuracy": 0.1, "madnis_from": "none"}
    run = process(*FORWARD_PHOTON).launch("coarse", **NO_ANGULAR_CUT, **coarse)
    run.assert_refused("even after 2 new trainings")
    assert re.search(r"misses (a part of )?the t-channel pole of mass 0.000511 GeV", run.log)


@pytest.mark.parametrize("seed", [2, 3])
def test_single_precision_is_given_up_where_it_loses_a_light_mass(process, seed):
    """A tenth of the weight lies within 10⁻⁷ of the cube's end, where flows need a grid."""
    settings = NO_ANGULAR_CUT | {"iseed": seed, "madnis_from": "none"}
    run = process(*FORWARD_PHOTON).launch(f"light{seed}", **settings)
    (file,) = (run.folder / GENERATORS).iterdir()
    assert "single precision is too coarse" in run.log
    assert storage.load(file).about["exact_only"]
    # The leading logarithm: 4 pi alpha^2 / s (gV^2 + gA^2) (s^2 + M^4) / (s (s - M^2)) (L - 1).
    s, z, sine2, alpha = 1e6, 91.188**2, 0.222246, 1 / 132.507
    couplings = (1 + (1 - 4 * sine2) ** 2) / (16 * sine2 * (1 - sine2))
    shape = (s**2 + z**2) / (s * (s - z)) * (np.log(s / 0.000511**2) - 1)
    assert_cross_section(run, 4 * np.pi * alpha**2 / s * couplings * shape * 3.894e8, 0.01)


# A process, its cards, and stock's cross section with its error.
LIGHT = {
    "massless line in a chain": (["generate u u~ > z g, g > b b~"], {}, 27.22, 0.13),
    "nearly massless particle": (
        ["import model MSSM_SLHA2", "generate u g > ul n1"], {"mass 1000022": 1e-9}, 1.926e-3, 1e-5,
    ),
    **{
        f"photon along {name}": (
            [LEPTON_MASSES, f"generate u u~ > {name}+ {name}- a"],
            {"mmll": 200, "dral": 0, "pta": 10, "ptl": 20}, value, 0.0055 * value,
        )
        for name, value in (("e", 0.05478), ("mu", 0.03387))
    },
}  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("name", LIGHT)
def test_light_particles(mg5, tmp_path, name):
    lines, settings, value, error = LIGHT[name]
    run = mg5.output(lines, tmp_path / "proc").launch("light", **settings)
    assert_cross_section(run, value, error)
    assert {part["channels"] for part in run.summary["subprocesses"].values()} == {"collider"}
    assert run.summary["trials"] < 200 * 2000
