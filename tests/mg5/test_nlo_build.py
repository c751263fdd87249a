"""What an NLO build shares, and what it leaves to a stock launch."""

import pytest

from .nlo import NloProcess, edit, mg5_for_nlo

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("nlo_build")]


@pytest.fixture(scope="module")
def mirrored(tmp_path_factory):
    mg5 = mg5_for_nlo(tmp_path_factory.mktemp("mg5"))
    folder = tmp_path_factory.mktemp("nlo") / "proc"
    process = NloProcess.write(mg5, folder, "generate p p > e+ ve [QCD]")
    process.compile()
    return process


def objects(process):
    return {file.parent.name: file for file in process.folder.glob("lib/madnis/*/object.o")}


def count_definitions(process, routine):
    """With `-ffunction-sections`, an object has a section for each routine that it defines."""
    section = f".text.{routine}_\0".encode()
    return sum(section in file.read_bytes() for file in objects(process).values())


def test_two_directories_share_all_but_the_routines_with_their_lists(mirrored):
    assert len(mirrored.directories) == 2
    for shared in ("xmcsubt", "bornsoftvirtual", "eval_poly", "madloopparamreader", "ffv2_0"):
        assert count_definitions(mirrored, shared) == 1
    for own in ("fks_inc_chooser", "born"):
        assert count_definitions(mirrored, own) == 2


def test_an_edit_of_the_cuts_or_the_loop_compiles_only_that(mirrored):
    before = objects(mirrored)
    cuts = mirrored.folder / "SubProcesses/cuts.f"
    edit(cuts, "passcuts_user=.true. ! event", "passcuts_user=p(0,3).gt.1d0 !")
    (loop,) = mirrored.directories[0].glob("V*/loop_num.f")
    edit(loop, "      END\n", "      CONTINUE\n      END\n")
    mirrored.compile()
    assert {name.partition("-")[0] for name in objects(mirrored).keys() - before} == {
        "cuts",
        "madloop",
    }


def test_stock_compiles_its_own_afterwards_and_we_after_stock(mirrored):
    assert {file.name for file in mirrored.folder.glob("lib/*.a")} == {"libcts.a", "libiregi.a"}
    listing = mirrored.folder / "SubProcesses/subproc.mg"
    listing.write_text(f"{mirrored.directories[0].name}\n")
    stock = mirrored.launch("stock", "-p", nevents=100, req_acc=0.03)
    ours = mirrored.launch("ours", nevents=100, req_acc=0.03)
    assert len(stock.file.events) == len(ours.file.events) == 100
    assert ours.file.cross_section == pytest.approx(stock.file.cross_section, rel=0.1)
