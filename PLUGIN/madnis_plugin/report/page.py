"""`report.html`: one file, with no script and nothing loaded from outside."""

from __future__ import annotations

from html import escape
from pathlib import Path
from typing import Any

from . import overview, verdict
from .charts import chart, log_histogram, steps
from .summary import Summary, load

REPORT = "madnis/report.html"
_GROUPS_IN_VIEW = 12
_NOTATION = escape(
    " In a collider channel, z(e+ e-) is a peak with its decay, and (e+ e-) a pair off any peak. "
    "a > b orders in pT, a ~ b are close by, and the recoil balances the others' pT."
)
_ERRORS = (
    "The bars are statistical errors, in which the copies of a repeated event count as one event "
    "of their summed weight. An orange bin is negative."
)
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def write(run: Path) -> Path:
    text, partial = render(load(run)), run / f"{REPORT}.part"
    partial.write_text(text, encoding="utf-8")
    return partial.replace(run / REPORT)


def render(summary: Summary) -> str:
    title = escape(f"MadNIS: {summary['process']}")
    about = "Run {run}, seed {seed}, preset {preset}, mg5-madnis {version}".format(**summary)
    facts = "".join(
        f"<dt>{escape(k)}</dt><dd>{escape(v)}</dd>" for k, v in verdict.facts(summary).items()
    )
    warnings = "".join(
        f'<p class="warning"><b>{escape(finding)}</b> {escape(advice)}</p>'
        for finding, advice in verdict.warnings(summary)
    )
    style = Path(__file__).with_name("style.css").read_text(encoding="utf-8")
    return (
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title>'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">'
        f'<style>{style}</style><h1>{title}</h1><p class="soft">{escape(about)}</p><dl>{facts}</dl>'
        f"{warnings or '<p>No warnings.</p>'}"
        f"{_details(summary) if summary['trials'] else ''}</html>\n"
    )


def _details(summary: Summary) -> str:
    parts = sorted(summary["subprocesses"].items(), key=lambda item: -item[1]["absolute"])
    trained = [(name, part["curve"]) for name, part in parts if len(part["curve"]) > 1]
    curves = {
        name: [((row[0] - curve[0][0]) / 1000, 100 * row[2]) for row in curve]
        for name, curve in trained[:3]
    }
    title, x_label = "Efficiency at 1% overweight (%)", "Thousand points of training, after VEGAS"
    training = chart(title, x_label, curves) if curves else ""
    spectrum = summary["weight_spectrum"]
    edges = [10**edge for edge in spectrum["log10_edges"]]
    outlines = {
        label: steps(edges, [max(share, 1e-5) for share in spectrum[key]])
        for label, key in (("Generation", "after"), ("After VEGAS", "before"))
    }
    weights = chart(
        "Share of the cross section, by weight", "Weight / mean weight", outlines, True, True
    )
    channels = "".join(
        _subprocess(name, part, summary, k == 0) for k, (name, part) in enumerate(parts)
    )
    has_collider = any(part.get("channels") == "collider" for _, part in parts)
    return (
        f"<h2>Processes and directories</h2>{overview.table(summary)}"
        f'<h2>Training and weights</h2><div class="charts">{training}{weights}</div>'
        '<h2>Channels</h2><p class="soft">Each group\'s share of its subprocess, with the prior '
        "channel weights (before) and with the learned ones (after). The others take over from a "
        f"dropped group, so no physics is lost.{_NOTATION if has_collider else ''}</p>{channels}"
        f"<h2>Kinematics</h2>{_kinematics(summary['histograms'])}"
    )


def _kinematics(histograms: dict[str, Any]) -> str:
    """The summaries of earlier releases have only the bulk of each distribution, without errors."""
    about = "Share per bin, from the first few thousand events."
    charts = []
    for title, plot in histograms.items():
        edges = plot["edges"]
        if "errors" in plot:
            about = f"Share per bin, from the first {plot['events']:,} events. {_ERRORS}"
            charts.append(
                log_histogram(title, edges, plot["shares"], plot["errors"], plot["logarithmic"])
            )
        else:
            charts.append(chart(title, "", {title: steps(edges, plot["shares"])}))
    return f'<p class="soft">{about}</p><div class="charts">{"".join(charts)}</div>'


def _subprocess(name: str, part: dict[str, Any], summary: Summary, opened: bool) -> str:
    groups = sorted(part["groups"], key=lambda g: -max(g["share"], g["share_before"]))
    value = verdict.measurement(part["cross_section"], part["error"])
    active, method = sum(not g["dropped"] for g in groups), part["method"].replace("vegas", "VEGAS")
    heading = f"{value} {summary['unit']}, {method}, {active} of {len(groups)} groups active"
    start = "<details open>" if opened else "<details>"
    rest = groups[_GROUPS_IN_VIEW:]
    more = f"<details><summary>{len(rest)} smaller groups</summary>{_table(rest)}</details>"
    return (
        f"{start}<summary><b>{escape(name)}</b>: {escape(heading)}</summary>"
        f"{_table(groups[:_GROUPS_IN_VIEW])}{more if rest else ''}</details>"
    )


def _table(groups: list[dict[str, Any]]) -> str:
    """A group of collider channels stands for no diagram."""
    has_diagrams, rows = any(group["diagrams"] for group in groups), []
    for group in groups:
        before, after = group["share_before"], group["share"]
        diagrams = [", ".join(map(str, group["diagrams"]))] if has_diagrams else []
        texts = group["name"], *diagrams, group["propagators"]
        shares = f"{before:.1%}", "dropped" if group["dropped"] else f"{after:.1%}"
        cells = "".join(f"<td>{escape(text)}</td>" for text in (*texts, *shares))
        bars = "".join(
            f'<div class="bar series{k}" style="width:{share:.1%}"></div>'
            for k, share in ((1, before), (0, after))
        )
        start = "<tr class=dropped>" if group["dropped"] else "<tr>"
        rows.append(f"{start}{cells}<td>{bars}</td></tr>")
    kinds = ("Diagrams", "Propagators") if has_diagrams else ("Objects and peaks",)
    heads = "".join(f"<th>{head}</th>" for head in ("Group", *kinds, "Before", "After", ""))
    return f"<table><tr>{heads}</tr>{''.join(rows)}</table>"
