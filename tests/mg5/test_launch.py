"""The ways in, the switches, and bad input."""

import codecs
import gzip
import os
import re
import shutil
import signal
import sys
from pathlib import Path

import pylhe
import pytest
from madnis_plugin.cli import install
from madnis_plugin.host import process_dir
from madnis_plugin.host.madevent import layout

from fortran_bridge.event_file import EVENTS

from .stored import equip_as_released
from .support import Mg5, Process, Run, finish, start

pytestmark = pytest.mark.xdist_group("launch")
MUONS = "generate e+ e- > mu+ mu-"


@pytest.fixture(scope="module")
def muons(process):
    return process(MUONS, "# for launches")


@pytest.fixture(scope="module")
def reference(muons):
    return muons.launch("reference", madnis_from="none")


def generate_events(directory, name, *flags):
    done = finish(
        start([sys.executable, "-O", "bin/generate_events", name, "-f", *flags], directory.folder)
    )
    return Run(directory.folder / "Events" / name, done.status, done.log)


def edit_card(directory, change):
    directory.reset_cards()
    card = directory.folder / "Cards/run_card.dat"
    text = re.sub(r"(?m)^.*= nevents", "2000 = nevents", card.read_text())
    card.write_bytes(change(re.sub(r"(?m)^.*= iseed", "5 = iseed", text)))


def test_the_three_line_script_in_plain_mg5(mg5, tmp_path):
    lines = (Path(__file__).parents[2] / "examples/first_run.mg5").read_text().splitlines()
    done = mg5.run(lines, tmp_path, plugin=False)
    run = Run(tmp_path / "www/Events/run_01", done.status, done.log)
    facts = run.summary
    assert done.status == 0
    assert sum(1 for _ in pylhe.LHEFile.fromfile(run.folder / EVENTS).events) == 10_000
    # MadEvent's executable, with long iterations: 0.03520 +- 0.00008.
    assert facts["cross_section"] == pytest.approx(0.0352, rel=0.01)
    assert facts["efficiency_at_limit"] > 5 * facts["vegas"]["efficiency"]
    results = (tmp_path / "www/SubProcesses/results.dat").read_text().split()
    assert float(results[0]) == pytest.approx(facts["cross_section"], rel=1e-4)
    page = (tmp_path / "www/crossx.html").read_text()
    assert f"{facts['cross_section']:.4g}" in page
    assert 'href="./Events/run_01/madnis/report.html"' in page
    assert "training 100%" in done.log
    assert "\r" not in done.log


def test_a_directory_older_than_the_plugin(mg5, tmp_path, reference):
    bare = Mg5.copy(mg5.folder, tmp_path / "mg5")
    install.uninstall(bare.folder)
    bare.run([MUONS, "output proc -nojpeg"], tmp_path, plugin=False)
    install.install(bare.folder)
    directory = Process(bare, tmp_path / "proc")
    assert directory.launch("old").text == reference.text
    # Asking for MadNIS where it is not loaded must not give a stock run.
    install.uninstall(bare.folder)
    edit_card(directory, lambda text: f"{text}\nTrue = madnis\n".encode())
    run = generate_events(directory, "unloaded")
    assert "the plugin is not loaded" in run.log
    assert not (run.folder / EVENTS).exists()


@pytest.mark.parametrize(
    "change",
    [
        lambda text: f"{text}\nTrue = madnis\n".encode(),
        lambda text: (
            codecs.BOM_UTF8
            + f".TRUE.\t=\tMadNIS\n{text}\n1D-2\t= MADNIS_Overweight ! x\n".replace(
                "\n", "\r\n"
            ).encode()
        ),
        lambda text: f"# Müller\n{text}\nT = madnis\n".encode("latin-1"),
        lambda text: f"{text}\nTrue = madnis\n".encode("utf-16"),
    ],
    ids=["clean", "as saved on Windows", "Latin-1", "UTF-16"],
)
def test_run_card_switch_in_generate_events(muons, reference, change):
    edit_card(muons, change)
    assert generate_events(muons, f"card{id(change)}").text == reference.text
    page = (muons.folder / "crossx.html").read_text()
    assert all(f"{run}/madnis/report.html" in page for run in ("reference", f"card{id(change)}"))


def test_a_directory_that_the_release_equipped_launches(muons, reference, tmp_path):
    stored = Process(muons.mg5, shutil.copytree(muons.folder, tmp_path / "proc", symlinks=True))
    copy = equip_as_released(stored, "madevent_interface.py", "attach_to_madevent")
    edit_card(stored, str.encode)
    assert len(generate_events(stored, "stored", "--madnis").file.events) == 2000
    assert (copy / "steps/reweighting.py").exists()
    assert not (copy / "reweighting.py").exists()
    assert "_madnis_weights" not in copy.with_name("common_run_interface.py").read_text()


def test_switches_reach_the_banner_but_the_flag_leaves_the_card_alone(muons):
    run = muons.launch(
        "set",
        answers=["0", "help madnis_batches"],
        madnis_preset="vegas",
        madnis_vegas_points=500,
        run_tag="mine",
    )
    assert "Weight updates" in run.log
    for text in (run.file.header, (run.folder / "set_mine_banner.txt").read_text()):
        assert {"True = madnis", "vegas = madnis_preset", "5 = iseed"} <= {
            line.partition("!")[0].strip() for line in text.splitlines()
        }
    assert next(iter(run.summary["subprocesses"].values()))["settings"]["vegas_points"] == 500
    assert not re.search(r"= madnis\s", (muons.folder / "Cards/run_card.dat").read_text())


def test_stock_is_unchanged_before_and_after_a_madnis_run(mg5, muons, reference, tmp_path):
    bare = Mg5.copy(mg5.folder, tmp_path / "mg5")
    install.uninstall(bare.folder)
    bare.run([MUONS, "output proc -nojpeg"], tmp_path, plugin=False)
    lines = Process(bare, tmp_path / "proc").script("stock", flag="", python_seed=1)
    done = bare.run(lines, tmp_path, plugin=False)
    untouched = Run(tmp_path / "proc/Events/stock", done.status, done.log)
    assert muons.launch("stock", flag="", python_seed=1).text == untouched.text
    assert muons.launch("after_stock", madnis_from="none").text == reference.text


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"madnis_batches": "many"}, "madnis_batches is 'many', but must be a whole number"),
        ({"madnis_bathces": 3}, "Did you mean madnis_batches?"),
        ({"madnis_from": "nowhere"}, "there is no saved generator"),
    ],
)
def test_wrong_switches(muons, settings, cause):
    muons.launch("wrong", **settings).assert_refused(cause)


def test_a_misspelt_switch_in_the_card(muons):
    edit_card(muons, lambda text: f"{text}\nTrue = madnis\npaper = madnis_presett\n".encode())
    generate_events(muons, "misspelt").assert_refused("Did you mean madnis_preset?")


def test_a_missing_compiler(muons):
    muons.launch("no_compiler", env={"FC": "gfortran-none"}).assert_refused(
        "'gfortran-none' is not on the PATH"
    )


def test_a_changed_fortran_file_rebuilds_itself_alone_and_its_stop_is_reported(muons, reference):
    muons.launch("before")
    source, cache = muons.folder / "SubProcesses/dummy_fct.f", muons.folder / "lib/madnis"
    text, before = source.read_text(), set(cache.iterdir())
    source.write_text(text.replace("dummy_cuts=.true.", "print *, 'my own complaint'\n      stop"))
    try:
        muons.launch("stop").assert_refused("my own complaint")
        made = {path.name.partition("-")[0] for path in set(cache.iterdir()) - before}
        assert made == {"dummy_fct", "process"}
    finally:
        source.write_text(text)


def test_zero_cross_section_names_the_causes(muons):
    run = muons.launch("zero", ptl=600)
    assert "Likely causes" in run.log
    assert run.summary["cross_section"] == 0
    assert not (run.folder / EVENTS).exists()


@pytest.mark.parametrize("events", [0, 1])
def test_very_few_events(muons, reference, events):
    run = muons.launch(f"few{events}", nevents=events, event_norm="unity")
    assert run.status == 0, run.log
    assert run.summary["cross_section"] == pytest.approx(
        reference.summary["cross_section"], rel=0.03
    )
    assert not events or [event.weight for event in run.file.events] == [1]


def test_standalone_is_refused_before_any_work(mg5, tmp_path):
    done = mg5.run([MUONS, "output standalone alone", "launch --madnis"], tmp_path)
    Run(tmp_path, done.status, done.log).assert_refused("'standalone' output is not supported")
    assert not list(tmp_path.glob("PROC*"))


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("SubProcesses/reweight.f", "/jlast,", "/more,jlast,", "it lacks `common/to_rw/jlast,"),
        ("SubProcesses/P1_ll_ll/matrix1_orig.f", "/XTOT", "/TOTAL", "has an unknown layout"),
    ],
)
def test_unknown_directories_are_refused(muons, reference, tmp_path, file, old, new, cause):
    copy = Process(muons.mg5, shutil.copytree(muons.folder, tmp_path / "proc", symlinks=True))
    (copy.folder / file).write_text((copy.folder / file).read_text().replace(old, new))
    copy.launch("unknown").assert_refused(cause)


def test_cudacpp_directory_is_refused_and_left_alone(muons, reference, tmp_path):
    copy = Process(muons.mg5, shutil.copytree(muons.folder, tmp_path / "proc", symlinks=True))
    (copy.folder / "SubProcesses/cudacpp.mk").touch()
    (copy.folder / "Source/makefile").write_text("theirs")
    copy.launch("simd").assert_refused("`output madevent_simd`")
    process_dir.equip(copy.folder)
    assert (copy.folder / "Source/makefile").read_text() == "theirs"


def test_untested_version_runs_with_a_note_and_unknown_layout_is_refused(
    muons, reference, tmp_path
):
    mg5 = Mg5.copy(muons.mg5.folder, tmp_path / "mg5")
    (mg5.folder / "madgraph/VERSION").write_text("version = 4.1.0\ndate = 2030-01-01\n")
    copy = Process(mg5, shutil.copytree(muons.folder, tmp_path / "proc", symlinks=True))
    (copy.folder / "MGMEVersion.txt").write_text("4.1.0")
    run = copy.launch("untested", madnis_from="none")
    assert run.log.count("untested on MG5 4.1.0: check your process with `mg5-madnis valid") == 1
    assert run.text == reference.text
    interface = mg5.folder / layout.INTERFACE
    interface.write_text(interface.read_text().replace("def do_refine(", "def do_polish("))
    copy.launch("unknown").assert_refused("lacks do_refine")


def test_shell_characters_in_a_run_name_stay_text(muons, reference):
    run = muons.launch("a$b&(c)%s", madnis_from="none")
    assert run.text == reference.text
    assert "a%24b%26%28c%29%25s/madnis/report.html" in (muons.folder / "crossx.html").read_text()


def test_header_and_run_folder_are_stocks_but_for_our_switches_and_report(mg5, tmp_path):
    runs = [
        mg5.output(["generate p p > t t~"], tmp_path / side / "proc").launch(
            "run", flag=flag, nevents=1000, use_syst=True
        )
        for side, flag in (("ours", "--madnis"), ("stock", ""))
    ]

    def frame(text):
        text = re.sub(r"(?m)^(.*= madnis|#  \w+ by MadNIS ).*\n", "", text.partition("<event>")[0])
        return re.sub(r"(?m)(?<=\(pb\)  :) +50\d\.\d+$|^5\.0\d+e\+02 .*(?= 1$)|^\n", "", text)

    ours, stock = (
        [
            frame(gzip.decompress((run.folder / EVENTS).read_bytes()).decode()),
            frame((run.folder / "run_tag_1_banner.txt").read_text()),
            {path.name for path in run.folder.iterdir()} - {"madnis"},
            {path.name for path in (run.folder.parents[1] / "HTML/run").iterdir()},
        ]
        for run in runs
    )
    assert ours == stock
    facts = runs[0].summary
    lines = f"(pb)  :       {facts['cross_section']}\n#  Made by MadNIS {facts['version']}\n"
    assert lines in runs[0].file.header
    # Stock's error is 1.4 to 1.9 pb, with the seed.
    assert facts["error"] < 1.4
    assert facts["cross_section"] == pytest.approx(504.5, abs=5)
    assert "Warning: The weights" not in runs[0].log


def test_the_accuracy_that_is_asked_for(muons):
    facts = muons.launch("precise", nevents=10, madnis_accuracy="2d-4").summary
    assert 1e-4 < facts["error"] / facts["cross_section"] <= 2e-4


def test_calculate_decay_widths(process):
    directory = process("generate t > b e+ ve")
    edit_card(directory, lambda text: f"{text}\nTrue = madnis\n".encode())
    command = [sys.executable, "-O", "bin/madevent", "calculate_decay_widths", "-f"]
    done = finish(start(command, directory.folder))
    run = Run(directory.folder / "Events/run_01", done.status, done.log)
    assert run.summary["unit"] == "GeV"
    width = re.search(r"(?mi)^DECAY +6 +(\S+)", (run.folder / "param_card.dat").read_text())
    assert float(width[1]) == pytest.approx(0.163, rel=0.01)


def test_a_directory_without_aloha_routines_is_refused_as_a_v4_model(muons, tmp_path):
    copy = Process(muons.mg5, shutil.copytree(muons.folder, tmp_path / "proc", symlinks=True))
    (copy.folder / "Source/DHELAS/aloha_file.inc").unlink()
    copy.launch("v4").assert_refused("`import model_v4` are not supported")


@pytest.mark.parametrize("cores", [1, 2])
def test_a_segfault_is_reported_once_with_its_subprocess_and_log(muons, reference, tmp_path, cores):
    copy = Process(muons.mg5, shutil.copytree(muons.folder, tmp_path / "proc", symlinks=True))
    source = copy.folder / "SubProcesses/dummy_fct.f"
    # One point in a thousand, so that the probes of the build pass.
    crash = (
        "dummy_cuts=.true.\n      if (abs(p(3,3)) .lt. .5) then\n      print *, 'my last words'\n"
        "      p(0,int(1d12*p(0,1),8)) = 0\n      endif"
    )
    source.write_text(source.read_text().replace("dummy_cuts=.true.", crash))
    before = ["set run_mode 2", "set nb_core 2"] * (cores - 1)
    run = copy.launch("crash", before=before, madnis_from="none")
    run.assert_refused("the subprocess P1_ll_ll crashed with signal SIGSEGV")
    assert "my last words" in run.log
    assert "a job died" not in run.log


@pytest.mark.slow
def test_over_a_million_events_are_not_cut_and_the_limit_is_refused(muons):
    launch = muons.mg5.start(muons.script("many", nevents=2_500_000), muons.folder.parent)
    line = next(line for line in launch.stdout if "events are done" in line)
    os.killpg(launch.pid, signal.SIGINT)
    finish(launch)
    assert "833,334 of 2,500,000" in line
    assert re.search(r"2500000\s*= nevents", (muons.folder / "Cards/run_card.dat").read_text())
    muons.launch("too_many", nevents=100_000_001).assert_refused("at most 100,000,000")
