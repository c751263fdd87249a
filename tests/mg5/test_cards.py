"""Cards are data: a built directory takes new ones without a compiler."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from fortran_bridge.madevent import source_folder
from fortran_bridge.madevent.cards import Cards
from fortran_bridge.madevent.makefiles import treat_cards

from .support import Process, Run, assert_same_cross_section, assert_same_physics

pytestmark = pytest.mark.xdist_group("cards")
# The Higgs adds a narrow peak, and helicities that nothing else has.
TAUS = "generate b b~ > ta+ ta- g"
FIRST = {"ymtau": 0, "wh": 0.01, "sde_strategy": 1}
OTHER = FIRST | {"ymtau": 30, "mz": 95, "ptj": 35, "etal": 2, "ebeam1": 4000, "ebeam2": 4000}


class Compiler:
    """A `gfortran` for the PATH that notes what it is asked to make."""

    def __init__(self, folder):
        self.log = folder / "made"
        note = f'case "$*" in *" -o "*|*"-c "*) echo "$*" >> "{self.log}";; esac'
        (folder / "gfortran").write_text(
            f'#!/bin/sh\n{note}\nexec {shutil.which("gfortran")} "$@"\n'
        )
        (folder / "gfortran").chmod(0o755)
        self.env = {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}", "MADNIS_CACHE": "off"}

    def made(self):
        """Since the last call."""
        made = self.log.read_text().splitlines() if self.log.exists() else []
        self.log.unlink(missing_ok=True)
        return made


@pytest.fixture(scope="module")
def built(mg5, tmp_path_factory):
    """A directory after its first launch, one that has had none, and the compiler of both."""
    top = tmp_path_factory.mktemp("cards")
    used, compiler = mg5.output([TAUS], top / "used"), Compiler(top)
    fresh = Process(mg5, shutil.copytree(used.folder, top / "fresh", symlinks=True))
    assert used.launch("first", env=compiler.env, **FIRST).status == 0
    assert len(compiler.made()) > 10
    return used, fresh, compiler


@pytest.fixture(scope="module")
def afresh(built):
    _, fresh, _ = built
    return fresh.launch("other", **OTHER)


def higgs_share(run):
    return sum(25 in event.rows[:, 0] for event in run.file.events) / len(run.file.events)


def test_other_cards_need_no_compiler_and_give_a_fresh_directorys_events(built, afresh):
    used, _, compiler = built
    again = used.launch("other", env=compiler.env, madnis_from="none", **OTHER)
    assert compiler.made() == []
    assert again.text == afresh.text
    assert higgs_share(Run(used.folder / "Events/first", 0, "")) == 0
    assert higgs_share(again) > 0.05


@pytest.mark.parametrize("before", [{"ptj": 70, "etal": 1}, {"ebeam1": 6500, "ebeam2": 6500}])
@pytest.mark.parametrize("training", [{}, {"madnis_batches": 300}])
def test_a_second_launch_with_another_cut_or_beam_starts_warm(built, afresh, before, training):
    used, _, compiler = built
    used.launch("before", env=compiler.env, madnis_from="none", **OTHER | before | training)
    warm = used.launch("warm", env=compiler.env, warm=True, iseed=6, **OTHER | training)
    assert compiler.made() == []
    assert "warm start" in warm.log
    assert "afresh" not in warm.log
    assert_same_cross_section(warm.summary, afresh.summary)
    assert_same_physics(warm.file, afresh.file)


def test_a_generator_that_does_not_suit_the_cards_is_given_up_with_a_reason(built, afresh):
    run = built[1].launch("sampled", warm=True, **OTHER, nhel=1)
    assert "as they need other channels, dimensions or discrete choices; training afresh" in run.log


def test_a_scan_with_an_automatic_width_needs_no_compiler(built):
    used, _, compiler = built
    scan = OTHER | {"mh": "scan:[120,130]", "wz": "auto"}
    run = used.launch("scan_01", env=compiler.env, **scan)
    assert (run.status, compiler.made()) == (0, [])
    points = [Run(used.folder / f"Events/scan_0{k}", 0, run.log) for k in (1, 2)]
    for mass, point in zip((120, 130), points, strict=True):
        masses = [row[10] for event in point.file.events for row in event.rows if row[0] == 25]
        assert sorted(masses)[len(masses) // 2] == pytest.approx(mass, abs=0.1)
        assert re.search(r"DECAY +23 +2\.[5-9]\d+e\+00", point.file.header)


RENAMING = """
import contextlib, hashlib, sys
sys.path.insert(0, sys.argv[1])
from madgraph.core import base_objects
from models import import_ufo
from madnis_plugin.host.madevent import widths
import_ufo.ReadWrite, import_ufo.files.is_uptodate = False, lambda *_: False
calls, sub = [], widths._Names.sub
widths._Names.sub = lambda *arguments: calls.append(1) or sub(*arguments)
with widths.quick_renaming(base_objects) if sys.argv[2] == "quick" else contextlib.nullcontext():
    model = import_ufo.import_full_model(import_ufo.find_ufo_path(sys.argv[3]), True, "mdl_")
groups = [*model["parameters"].values(), *model["couplings"].values()]
texts = [f"{one.name} {getattr(one, 'expr', '')}" for group in groups for one in group]
texts += [text for particle in model["particles"] for text in particle.partial_widths.values()]
print(bool(calls), hashlib.sha256("".join(sorted(texts)).encode()).hexdigest())
"""


@pytest.mark.parametrize("model", ["sm", pytest.param("MSSM_SLHA2", marks=pytest.mark.slow)])
def test_quick_renaming_gives_mg5s_own_formulae(mg5, model):
    command = [sys.executable, "-c", RENAMING, mg5.folder]
    stock, quick = (
        subprocess.check_output([*command, way, model], text=True).split()[-2:]
        for way in ("stock", "quick")
    )
    assert (stock, quick) == (["False", stock[1]], ["True", stock[1]])


def test_a_source_file_includes_what_lies_beside_it(process):
    """Before MG5 3.5, `Source` has another `pdf.inc` than `Source/PDF`."""
    directory = process("generate u u~ > z", "# with a second pdf.inc")
    treat_cards(directory.folder)
    (directory.folder / "Source/pdf.inc").write_text("      this is no Fortran\n")
    texts = [own.text for own in source_folder.needed_files(Cards(directory.folder), ["pdfwrap"])]
    assert "'PDF/pdf.inc'" in "".join(texts)
