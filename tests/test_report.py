import copy
import json
import os
import re
import shutil
import subprocess
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from madnis_plugin.cli.demo import run_built_in
from madnis_plugin.cli.main import main
from madnis_plugin.jobs.output import kinematics
from madnis_plugin.report import page, summary, verdict

from .conftest import missing

RUN_V1 = Path(__file__).parent / "data/run_v1"


@pytest.fixture
def facts():
    return summary.load(RUN_V1)


def test_format_version_1_gives_its_report(tmp_path, facts):
    run = shutil.copytree(RUN_V1, tmp_path / "run")
    assert main(["report", str(run)]) == 0
    text = (run / page.REPORT).read_text()
    assert verdict.measurement(facts["cross_section"], facts["error"]) in text
    assert "No warnings" in text
    assert not re.search(r"https?:|src=|url\(|<script", text)


def test_newer_and_damaged_summaries_are_refused(tmp_path, facts):
    (tmp_path / "madnis").mkdir()
    for text, cause in ((json.dumps(facts | {"format_version": 2}), "upgrade"), ("{", "damaged")):
        (tmp_path / summary.SUMMARY).write_text(text)
        with pytest.raises(summary.SummaryError, match=cause):
            summary.load(tmp_path)


def test_each_warning_comes_with_advice(facts):
    part = next(iter(facts["subprocesses"].values()))
    part["lost_groups"] = ["G1"]
    part["setbacks"] = 1
    facts |= {"not_finite": 2, "efficiency": 0.01, "efficiency_at_limit": 0.01}
    facts["cpu_seconds"]["generation"] = 5000
    found = list(verdict.warnings(facts))
    causes = "NaN", "lost G1", "heavy tail", "the VEGAS stage", "diverged", "too short"
    for (finding, advice), cause in zip(found, causes, strict=True):
        assert cause in finding
        assert advice in page.render(facts).replace("&#x27;", "'")


def test_a_merged_run_has_a_row_for_each_process_and_directory(facts):
    part = next(iter(facts["subprocesses"].values())) | {"curve": [[1000, 1.0, 0.1]]}
    numbers = {"cross_section": 1.5, "events": 100, "trials": 400, "cpu_seconds": 2.0}
    facts["subprocesses"] = {
        "P2_a": part | numbers | {"process": 2, "error": 0.03, "overweight_share": 0.02},
        "P2_b": part | numbers | {"process": 2, "error": 0.04, "channels": "collider"},
        "P0_c": part | numbers | {"process": 0, "error": 0.01},
    }
    text = page.render(facts)
    rows = [re.findall("<td>(.*?)</td>", row) for row in text.split("</table>")[0].split("<tr")[2:]]
    assert [row[0] for row in rows] == ["Process 0", "P0_c", "Process 2", "P2_a", "P2_b"]
    assert rows[2][1:] == ["3.0000", "0.05", "200", "4.0", "–", "collider, diagrams", "4.0"]
    assert rows[3][1:] == ["1.5000", "0.03", "100", "4.0", "2.00%", "diagrams", "2.0"]
    assert "of training" not in text


def large(facts):
    """100 subprocesses, the first with 945 channels, and names that look like markup."""
    part = next(iter(facts["subprocesses"].values()))
    many = [part["groups"][k % 4] | {"name": f"G{k}", "dropped": k % 3 == 0} for k in range(945)]
    parts = {f"P{k}_<i>x</i>": copy.deepcopy(part) for k in range(100)}
    parts["P0_<i>x</i>"]["groups"] = many
    return facts | {
        "subprocesses": parts,
        "run": "<script>alert(1)</script>",
        "process": 'p p > <b>"x"</b>',
    }


def in_chromium(text, tmp_path):
    """Return the page as the browser has it after loading."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        missing("needs Chromium")
    (tmp_path / "report.html").write_text(text, encoding="utf-8")
    flags = (
        "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync"
    )
    flags += " disable-component-update dump-dom" + " no-sandbox" * (os.geteuid() == 0)
    command = [
        chromium,
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    return subprocess.run(
        [*command, (tmp_path / "report.html").as_uri()],
        capture_output=True,
        text=True,
        check=True,
        timeout=120,
    ).stdout


def test_large_report_in_chromium(facts, tmp_path):
    dom = in_chromium(page.render(large(facts)), tmp_path)
    assert not re.search("<script|<i>", dom)
    assert "&lt;script&gt;alert(1)" in dom
    assert (dom.count("<details open"), dom.count("<svg"), dom.count("<tr")) == (
        1,
        2 + len(facts["histograms"]),
        945 + 2 + 99 * 5 + 102,
    )
    assert len(dom) < 10**6


# Leaves in the title the box of each stream's name in a legend, and that of its figure.
MEASURE = """<script>
const box = element => element.getBoundingClientRect();
const isName = element => !element.children.length && element.textContent.includes("P1_");
const names = [...document.querySelectorAll("figure *")].filter(isName);
document.title = JSON.stringify(names.map(name => [box(name), box(name.closest("figure"))]));
</script>"""


def test_long_names_do_not_overprint_a_legend(facts, tmp_path):
    stream = next(iter(facts["subprocesses"].values()))
    names = "P1_qq_ttxqq_t_bwp_wp_lvl", "P1_gq_ttxgq_t_bwp_wp_lvl", "P1_gg" + "_t_bwp_wp_lvl" * 8
    facts["subprocesses"] = dict.fromkeys(names, stream)
    with_scripts = re.sub("<meta http-equiv[^>]*>", "", page.render(facts))
    dom = in_chromium(with_scripts + MEASURE, tmp_path)
    boxes = json.loads(re.search("<title>(.*?)</title>", dom)[1])
    assert len(boxes) == 3
    for name, figure in boxes:
        assert figure["left"] <= name["left"] < name["right"] <= figure["right"]
    for (first, _), (second, _) in combinations(boxes, 2):
        assert first["right"] <= second["left"] or first["bottom"] <= second["top"]


def test_a_scans_report_names_its_point(facts):
    assert "Scan point" not in page.render(facts)
    facts["scan_point"] = {"mt": "165", "<i>c</i>": "0.5"}
    assert verdict.lines(facts)[1] == "  Scan point:       mt = 165, <i>c</i> = 0.5"
    heading = re.search("<h1>(.*?)</h1>", page.render(facts))[1]
    assert heading.endswith(" at mt = 165, &lt;i&gt;c&lt;/i&gt; = 0.5")


def test_negative_bins_are_explained(facts):
    events = [event_with(float(pt)) for pt in range(20, 120)]
    positive = facts | {"histograms": kinematics.histograms(events, np.ones(100))}
    signs = np.where(np.arange(100) < 20, -1.0, 1.0)
    interference = facts | {"histograms": kinematics.histograms(events, signs)}
    assert "orange" not in page.render(positive)
    assert "An orange bin is negative" in page.render(interference)
    assert "shower" not in page.render(interference)
    at_nlo = page.render(interference | {"negative_share": 0.2})
    assert 'class="bin series1"' in at_nlo
    assert re.search("before the shower.* 20.0% have a negative weight", at_nlo)


def event_with(pt):
    """Two jets back to back."""
    rows = (f"21 1 1 2 501 502 {side * pt!r} 0 0 {pt!r} 0 0 1\n" for side in (1, -1))
    return f"<event>\n2 1 1.0 91.0 0.1 0.1\n{''.join(rows)}</event>\n".encode()


def test_a_plot_reaches_the_largest_entry_and_its_errors_count_copies(facts):
    momenta = [*(20 + np.random.default_rng(0).exponential(10, 996)).tolist(), *[900.0] * 4]
    plots = kinematics.histograms(list(map(event_with, momenta)), np.ones(1000))
    assert list(plots) == ["pT of jets (GeV)", "Final-state mass (GeV)"]
    plot = plots["pT of jets (GeV)"]
    assert plot["logarithmic"]
    assert plot["edges"][-1] == pytest.approx(900)
    assert (plot["shares"][-1], plot["errors"][-1]) == (0.004, 0.004)
    # The two jets of an event are not independent either.
    assert plot["errors"][0] == pytest.approx((plot["shares"][0] / 1000) ** 0.5)
    text = page.render(facts | {"histograms": plots})
    assert "from the first 1,000 events" in text
    assert text.count('class="bin ') == sum(np.count_nonzero(p["shares"]) for p in plots.values())


def test_the_plots_of_a_run_have_all_its_events(built_in_run):
    plots = summary.load(built_in_run)["histograms"].values()
    assert {plot["events"] for plot in plots} == {10_000}


def test_the_plots_of_a_very_small_run_have_only_the_events_of_its_file(tmp_path):
    plots = summary.load(run_built_in(tmp_path, "run", 200, 1, {}))["histograms"].values()
    assert {plot["events"] for plot in plots} == {200}


def test_the_mass_of_the_leptons_is_plotted_without_their_jets():
    def event(energy):
        leptons = "".join(f"{11 * s} 1 1 2 0 0 0 0 {s * energy} {energy} 0 0 1\n" for s in (1, -1))
        return (
            event_with(30.0)
            .replace(b"2 1 1.0", b"4 1 1.0")
            .replace(b"</", leptons.encode() + b"</")
        )

    plots = kinematics.histograms([*map(event, range(40, 100)), event_with(30.0)], np.ones(61))
    edges = plots["Mass of all leptons (GeV)"]["edges"]
    assert (edges[0], edges[-1]) == (80, 198)
