"""Amplitude tables against the Fortran that they were made from."""

import re
import shutil

import numpy as np
import pytest

from fortran_bridge import BridgeError, ProcessLibrary
from fortran_bridge.backend import BuildOptions
from fortran_bridge.madevent import build, translation
from fortran_bridge.madevent.directory import subprocess_directories
from fortran_bridge.madevent.makefiles import treat_cards
from fortran_bridge.toolchain import engines

from .support import Process
from .test_matrix_elements import EXOTIC
from .test_written_faults import importing

W_TWO_JETS = "generate g g > w+ d u~"
ROWS = np.arange(2000)


def evaluate(root, estimate=False, **options):
    treat_cards(root)
    directories = subprocess_directories(root)[:1]
    (folder,) = build.build(directories, BuildOptions(**options), quick=directories)
    with ProcessLibrary(folder) as library:
        unit = np.random.default_rng(0).random((len(ROWS), library.dims))
        points = library(unit, ROWS * len(library.groups) // len(ROWS), ROWS, estimate=estimate)
        exact = library.refine(points, np.flatnonzero(points.value))
        return points, library.events(exact.record)[0], library.manifest, exact


def copied(process, tmp_path, *lines):
    return shutil.copytree(process(*lines).folder, tmp_path / "proc", symlinks=True)


def merge_from(amplitudes, root, monkeypatch):
    """Have the next build translate anew, and merge any table with so many amplitudes."""
    monkeypatch.setattr("fortran_bridge.amplitudes.table._LEAST_MERGED", amplitudes)
    (root / "lib/madnis_sources" / translation.MEMORY).unlink(missing_ok=True)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        pytest.param(
            ["generate u d > z u d QED<=3 QCD<=2"],
            {},
            marks=pytest.mark.xdist_group("generateudzudQED3QCD2"),
        ),
        slow(["generate u u~ > u u~ QCD^2==2"], {}),
        slow(["generate g u > a u g"], {"nhel": True}),
        slow(["set complex_mass_scheme True", "generate u u~ > e+ e- z"], {}),
        slow(["generate u u~ > t{L} t~{R}, t > b w+, t~ > b~ w-"], {}),
        slow(["set group_subprocesses False", "generate u u~ > z g g"], {}),
        slow(["import model MSSM_SLHA2", "generate u u~ > go go, go > t1 t~"], {}),
    ],
)
def test_tables_give_the_weights_and_events_of_the_fortran(
    process, tmp_path, monkeypatch, lines, options
):
    """They do so with their amplitudes merged, as large ones have them, and without."""
    root = copied(process, tmp_path, *lines)
    theirs, their_text, _, _ = evaluate(root, amplitudes="fortran", **options)
    assert np.count_nonzero(theirs.value) > 200
    for least in (0, np.inf):
        merge_from(least, root, monkeypatch)
        ours, our_text, facts, _ = evaluate(root, **options)
        assert facts["amplitudes"] == "tables"
        np.testing.assert_allclose(ours.prior, theirs.prior, rtol=1e-5)
        # Rounding decides ties in the clustering, whose sides differ by 1e-6 in the scale squared.
        assert np.mean(~np.isclose(ours.value, theirs.value, rtol=1e-8, atol=0)) < 0.01
        np.testing.assert_allclose(ours.value, theirs.value, rtol=1e-6)
        texts = (re.sub(rb"<.*", b"", text) for text in (our_text, their_text))
        np.testing.assert_allclose(*(np.float64(text.split()) for text in texts), rtol=1e-6)


@pytest.mark.slow
def test_merged_squares_of_legs_with_sixteen_components(mg5, tmp_path, monkeypatch):
    """A photon turns the quark into a fermion of spin 3/2, and the next turns it back."""
    lines = [importing(mg5, "sm", EXOTIC, tmp_path), "generate u u~ > a a a"]
    root = mg5.output(lines, tmp_path / "proc").folder
    merge_from(0, root, monkeypatch)
    ours, _, facts, _ = evaluate(root)
    assert facts["amplitudes"] == "tables"
    np.testing.assert_allclose(ours.prior, evaluate(root, amplitudes="fortran")[0].prior, rtol=1e-5)


def test_merging_saves_operations_and_keeps_the_estimates(process, tmp_path, monkeypatch):
    root = copied(process, tmp_path, "generate u g > e+ e- u g g")
    found = []
    for least in (0, np.inf):
        merge_from(least, root, monkeypatch)
        estimates, _, _, _ = evaluate(root, estimate=True)
        with ProcessLibrary(subprocess_directories(root)[0] / "madnis") as library:
            assert library.has_estimate
            found.append((estimates.prior, library.tables().exact_operations))
    (merged_prior, merged_operations), (prior, operations) = found
    assert merged_operations < 0.85 * operations
    assert np.quantile(np.abs(merged_prior - prior).sum(axis=1), 0.99) < 1e-3


@pytest.mark.xdist_group("bridge")
def test_each_instruction_set_and_stage_gives_the_same_weights(process, tmp_path, monkeypatch):
    root = copied(process, tmp_path, W_TWO_JETS)
    best, found = engines.instruction_sets(any_cpu=False)[0], []
    names = list(engines.INSTRUCTION_SETS)
    for name in names[names.index(best) :]:
        monkeypatch.setattr(engines, "instruction_sets", lambda _, name=name: [name])
        found.append(evaluate(root)[0].value)
        estimates, _, _, refined = evaluate(root, estimate=True)
        ratio = refined.value / estimates.value[estimates.value != 0]
        assert 1e-8 < np.median(np.abs(ratio - 1)) < 1e-4
        assert estimates.value.sum() == pytest.approx(found[-1].sum(), rel=0.02)
    np.testing.assert_allclose(found, [found[-1]] * len(found), rtol=1e-8)


@pytest.mark.xdist_group("bridge")
def test_the_first_stage_sums_half_of_the_helicities_only_where_parity_holds(process, tmp_path):
    """The Z is a small part of the second matrix element, but all of it at its peak."""
    root = copied(process, tmp_path, "generate g g > t t~ g", "add process u u~ > t t~ g QED<=2")
    treat_cards(root)
    directories = subprocess_directories(root)
    costs = []
    for folder in build.build(directories, quick=directories):
        with ProcessLibrary(folder) as library:
            unit = np.random.default_rng(0).random((len(ROWS), library.dims))
            estimates = library(unit, ROWS * len(library.groups) // len(ROWS), ROWS, estimate=True)
            rows = np.flatnonzero(estimates.value)
            ratio = library.refine(estimates, rows).value / estimates.value[rows]
            costs.append(library.tables().cheap_operations / library.tables().exact_operations)
        assert np.quantile(np.abs(ratio - 1), 0.99) < 0.05
    assert costs[0] < 0.7
    assert costs[1] == 1


@pytest.mark.xdist_group("bridge")
def test_a_table_that_differs_from_the_fortran_is_not_used(process, tmp_path, monkeypatch):
    root = copied(process, tmp_path, W_TWO_JETS)
    monkeypatch.setattr(
        "fortran_bridge.amplitudes.table._halves", lambda _, name: [(name, 0, (1, 1))]
    )
    (root / "lib/madnis_sources" / translation.MEMORY).unlink(missing_ok=True)
    facts = evaluate(root)[2]
    assert (facts["amplitudes"], facts["reason"]) == (
        "fortran",
        "the tables differ from them on the test points",
    )


def damaged_tables(whole):
    """A file that is cut, that goes on, and that has one wrong bit in any of 200 places."""
    for size in (0, 4, 20, len(whole) // 8 * 4, len(whole) - 8, len(whole) - 1):
        yield whole[:size]
    yield whole + bytes(8)
    for bit in np.linspace(0, 8 * len(whole) - 1, 200, dtype=int).tolist():
        yield (int.from_bytes(whole, "little") ^ 1 << bit).to_bytes(len(whole), "little")


@pytest.mark.xdist_group("launch")
def test_a_damaged_table_is_an_error_that_names_the_file(process):
    directory = process("generate e+ e- > mu+ mu-", "# for launches")
    assert "keeping MadEvent's Fortran" not in directory.launch("tables", nevents=100).log
    file = (directory.folder / "SubProcesses/P1_ll_ll/madnis/amplitudes.bin").resolve()
    whole = file.read_bytes()
    try:
        for content in damaged_tables(whole):
            file.write_bytes(content)
            with pytest.raises(BridgeError, match=f"{re.escape(str(file))} .*is damaged"):
                ProcessLibrary(file.parent)
        file.unlink()
        with pytest.raises(BridgeError, match=r"amplitudes\.bin cannot be read: No such"):
            ProcessLibrary(file.parent)
    finally:
        file.write_bytes(whole)


@pytest.mark.xdist_group("launch")
def test_an_edited_matrix_element_keeps_its_fortran_and_the_log_says_so(process, tmp_path):
    lines = "generate e+ e- > mu+ mu-", "# for launches"
    directory = Process(process(*lines).mg5, copied(process, tmp_path, *lines))
    plain = directory.launch("plain").summary["cross_section"]
    source, last = (
        directory.folder / "SubProcesses/P1_ll_ll/matrix1_orig.f",
        "      IF(SDE_STRAT.EQ.1)THEN\n        AMP2(1)",
    )
    source.write_text(source.read_text().replace(last, f"      MATRIX1 = 2 * MATRIX1\n{last}"))
    run = directory.launch("edited", hel_recycling=False)
    assert "keeping MadEvent's Fortran amplitudes" in run.log
    assert "MATRIX1=2*MATRIX1" in run.log
    assert run.summary["cross_section"] == pytest.approx(2 * plain, rel=0.02)
