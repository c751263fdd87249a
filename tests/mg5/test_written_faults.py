"""Faults in the code that MG5 writes: the runs that they can touch are refused, and no others."""

import re
import shutil

import numpy as np
import pytest
from madnis_plugin.standalone.errors import MadnisError
from madnis_plugin.standalone.written import faults

from fortran_bridge import BridgeError, MatrixElements, open_process
from fortran_bridge.amplitudes.matrix import Matrix
from fortran_bridge.madevent import sextets

from .reference import edit
from .support import assert_same_cross_section, companion
from .test_mends import assert_mended

# What turns the Standard Model into one with a scalar diquark, and the loop model into one with a
# gluino and a squark. Each particle borrows a mass, and each vertex a coupling.
SEXTET = {
    "particles": """
six = Particle(9000006, 'six', 'six~', 1, 6, Param.MH, Param.WT, 'six', 'six~', 4/3)
sixbar = six.anti()""",
    "vertices": """
V_901 = Vertex('V_901', [P.g, P.sixbar, P.six], ['T6(1,3,2)'], [L.VSS1], {(0,0): C.GC_11})
V_902 = Vertex('V_902', [P.g, P.g, P.sixbar, P.six],
    ['T6(1,-1,3)*T6(2,4,-1)', 'T6(1,4,-1)*T6(2,-1,3)'], [L.VVSS1], {(0,0): C.GC_12, (1,0): C.GC_12})
V_903 = Vertex('V_903', [P.u, P.u, P.sixbar], ['K6Bar(3,1,2)'], [L.FFS4], {(0,0): C.GC_11})
V_904 = Vertex('V_904', [P.u__tilde__, P.u__tilde__, P.six], ['K6(3,1,2)'], [L.FFS4],
    {(0,0): C.GC_11})""",
}
GLUINO = {
    "particles": """
go = Particle(pdg_code=1000021, name='go', antiname='go', spin=2, color=8, mass=Param.MTA,
    width=Param.ZERO, texname='go', antitexname='go', charge=0)
ul = Particle(pdg_code=1000002, name='ul', antiname='ul~', spin=1, color=3, mass=Param.MH,
    width=Param.ZERO, texname='ul', antitexname='ul~', charge=2/3)
ulbar = ul.anti()""",
    "vertices": """
V_901 = Vertex('V_901', [P.go, P.go, P.G], ['f(1,2,3)'], [L.FFV1], {(0,0): C.GC_4})
V_902 = Vertex('V_902', [P.go, P.go, P.H], ['Identity(1,2)'], [L.FFS1], {(0,0): C.GC_37})
V_903 = Vertex('V_903', [P.go, P.u, P.ulbar], ['T(1,2,3)'], [L.FFS1], {(0,0): C.GC_5})
V_904 = Vertex('V_904', [P.u__tilde__, P.go, P.ul], ['T(2,3,1)'], [L.FFS1], {(0,0): C.GC_5})""",
}


def importing(mg5, base, additions, folder):
    """Writes a larger copy of one of MG5's models, and returns the command that imports it."""
    left_out = shutil.ignore_patterns("*.pkl", "__pycache__")
    model = shutil.copytree(mg5.folder / "models" / base, folder / "larger", ignore=left_out)
    for name, text in additions.items():
        with (model / f"{name}.py").open("a") as file:
            file.write(f"\n{text}\n")
    return f"import model {model}"


def forget_writer(root, version):
    """Makes a directory look as if that release had written it on another machine."""
    (root / "SubProcesses/MGVersion.txt").write_text(version)


def test_sextets_among_four_outgoing_particles_are_refused(mg5, tmp_path):
    model = importing(mg5, "sm", SEXTET, tmp_path)
    directory = mg5.output([model, "generate u u~ > six six~ d d~"], tmp_path / "proc")
    directory.launch("run").assert_refused("3.5.10")
    for version in ("2.9.24", "3.4.2", "3.5.9", "3.6.3"):
        forget_writer(directory.folder, version)
        with pytest.raises(MadnisError, match=f"MG5 {version} wrote .* sextets"):
            faults.check(directory.folder)
    for version in ("2.9.25", "3.5.17", "3.6.4", "3.8.1"):
        forget_writer(directory.folder, version)
        faults.check(directory.folder)


def test_the_colour_matrix_of_sextets_is_computed_again(mg5, tmp_path):
    """MG5 has this one right, so it checks our algebra; and its three particles are allowed."""
    model = importing(mg5, "sm", SEXTET, tmp_path)
    root = mg5.output([model, "generate u u > six g g"], tmp_path / "proc").folder
    faults.check(root)
    right = next(root.glob("SubProcesses/P*/matrix1_orig.f")).read_text()
    wrong = right.replace("/1.066666666666667D+01", "/2.0D+01")
    assert wrong != right
    mended = sextets.with_right_colours(wrong)
    np.testing.assert_allclose(Matrix.read(mended, "1").colours, Matrix.read(right, "1").colours)


@pytest.mark.slow
def test_sextets_whose_summed_indices_clash_get_the_right_colours(mg5, tmp_path_factory, tmp_path):
    """3.5.7 names its indices so that none clash here. The matrix of 3.7.0 is not even positive."""
    newer = companion("mg5-3.7.0", tmp_path_factory)
    lines = importing(mg5, "sm", SEXTET, tmp_path), "generate d d~ > six six~ g"
    scales = {"fixed_ren_scale": True, "fixed_fac_scale": True, "madnis_accuracy": 0.003}
    right = mg5.output(lines, tmp_path / "right").launch("run", **scales)
    mended = newer.output(lines, tmp_path / "mended").launch("run", **scales)
    assert_same_cross_section(mended.summary, right.summary)
    assert_mended(mended, "Sextets")


@pytest.mark.slow
def test_the_text_of_the_writer_counts_and_not_its_version(tmp_path_factory, tmp_path):
    mg5 = companion("mg5", tmp_path_factory)
    model = importing(mg5, "sm", SEXTET, tmp_path)
    root = mg5.output([model, "generate u u > u u a a"], tmp_path / "proc").folder
    edit(mg5.folder / "VERSION", r"3\.5\.7", "3.5.17")
    forget_writer(root, "3.5.17")
    with pytest.raises(MadnisError, match="sextets"):
        faults.check(root)
    edit(mg5.folder / "madgraph/core/color_algebra.py", "new_index = 10000", "new_index = -10000")
    faults.check(root)


@pytest.mark.parametrize(
    ("line", "is_refused"),
    [
        ("u d~ > z z w+, w+ > l+ vl, z > e+ e-, z > mu+ mu-", True),
        ("u d~ > z z w+, z > e+ e-, z > mu+ mu-, w+ > l+ vl", False),
        ("u d~ > z z w+, w+ > e+ ve, z > e+ e-, z > mu+ mu-", False),
        ("u d~ > z z w+ QED<=3 / h, w+ > l+ vl, z > l+ l- @2", False),
        ("u u~ > t t~, (t~ > b~ w-, w- > l- vl~), (t > b w+, w+ > e+ ve)", False),
    ],
)
def test_a_chain_is_refused_if_mg5_has_given_a_decay_twice(process, line, is_refused):
    directory = process(f"generate {line}")
    if is_refused:
        run = directory.launch("run")
        run.assert_refused("the decays in the order of their particles")
        assert re.search(r"z > (\w+)\+ \1-, z > \1\+ \1-", run.log)
        for for_programs in (open_process, MatrixElements):
            with pytest.raises(BridgeError, match="the decays in the order of their particles"):
                for_programs(directory.folder)
    else:
        faults.check(directory.folder)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "is_refused"),
    [
        ("u u~ > h g [noborn=QCD]", True),
        ("d d~ > go go [QCD]", True),
        ("u u > u u [QCD]", True),
        ("g g > h [noborn=QCD]", False),
    ],
)
def test_loops_that_can_reverse_a_fermion_are_refused(tmp_path_factory, tmp_path, line, is_refused):
    mg5 = companion("mg5-loops", tmp_path_factory)
    lines = importing(mg5, "loop_sm", GLUINO, tmp_path), f"generate {line}"
    directory = mg5.output(["set ninja None", "set collier None", *lines], tmp_path / "proc")
    if is_refused:
        done = mg5.run(["launch proc -f --madnis" + " -p" * ("[QCD]" in line)], tmp_path)
        assert "Majorana" in done.log
        assert "3.8.0" in done.log
        assert done.status
    else:
        faults.check(directory.folder)


@pytest.mark.slow
def test_interference_of_3_6_is_right_at_leading_order_and_refused_at_nlo(
    process, tmp_path_factory, tmp_path
):
    mg5, line = companion("mg5-3.6.6", tmp_path_factory), "generate u u~ > u u~ QCD^2==2"
    scales = {"fixed_ren_scale": True, "fixed_fac_scale": True}
    ours = mg5.output([line], tmp_path / "lo").launch("run", **scales)
    assert_same_cross_section(ours.summary, process(line).launch("run", **scales).summary)
    # To write a process at NLO takes minutes, so we only fill in its template for real emission.
    template = mg5.folder / "madgraph/iolibs/template_files/realmatrix_splitorders_fks.inc"
    text = re.sub(r"%\(\w+\)s", "", template.read_text()).replace("%(nAmpSplitOrders)d", "2")
    (ours.folder.parents[1] / "SubProcesses/P1_qq_qq/matrix_1.f").write_text(text)
    with pytest.raises(MadnisError, match=r"3\.6\.7"):
        faults.check(ours.folder.parents[1])


@pytest.mark.slow
@pytest.mark.parametrize("card", [{}, {"ickkw": 1, "xqcut": 20}], ids=["plain", "MLM"])
def test_resonances_and_colours_need_no_mend_of_mg5(tmp_path_factory, tmp_path, card):
    """3.7.0 gives the same events without its mends of the resonances and of the MLM colours."""
    mg5 = companion("mg5-3.7.0", tmp_path_factory)
    directory = mg5.output(["generate u u~ > t t~ g, t > b w+"], tmp_path / "proc")
    right = directory.launch("right", madnis_from="none", **card)
    for name in ("unwgt.f", "cluster.f"):
        edit(directory.folder / "SubProcesses" / name, r" +call cut_bw\(p\)\n", "")
    (flavours,) = directory.folder.glob("SubProcesses/P*/auto_dsig.f")
    edit(flavours, r"ICONFIG = IGRAPHS\(1\)", "CONTINUE")
    assert directory.launch("older", madnis_from="none", **card).text == right.text
