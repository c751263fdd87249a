"""Write `report.html`, one file that has no script and loads nothing from outside."""

from __future__ import annotations

from html import escape
from pathlib import Path
from typing import Any

from ..standalone.files import replacing
from . import overview, verdict
from .charts import chart, log_histogram, steps
from .summary import Summary, load, streams_by_size

REPORT = "madnis/report.html"
_GROUPS_IN_VIEW = 12
_NOTATION = escape(
    " In a collider channel, z(e+ e-) is a peak with its decay, and (e+ e-) a pair off any peak. "
    "a > b orders in pT, a ~ b are close by, and the recoil balances the others' pT."
)
_ERRORS = (
    "The bars are statistical errors, in which the copies of a repeated event count as one event "
    "of their summed weight."
)
_NEGATIVE_BINS = " An orange bin is negative, and is drawn at its absolute value."
_AT_NLO = (
    " That is no fault at NLO. These are MC@NLO events before the shower: the emission that the "
    "shower will add has been subtracted from them, so {share:.1%} have a negative weight. Those "
    "can outweigh the others in a bin, above all where an emission is soft or collinear. Only the "
    "showered events give physical distributions."
)
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def write(run: Path) -> Path:
    text = render(load(run))
    with replacing(run / REPORT) as file:
        file.write(text.encode())
    return run / REPORT


def render(summary: Summary) -> str:
    point = verdict.scan_point(summary)
    title = escape(f"MadNIS: {summary['process']}" + (f" at {point}" if point else ""))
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
    streams = streams_by_size(summary).items()
    trained = [(name, stream["curve"]) for name, stream in streams if len(stream["curve"]) > 1]
    curves = {
        name: [((row[0] - curve[0][0]) / 1000, 100 * row[2]) for row in curve]
        for name, curve in trained[:3]
    }
    x_label = "Thousand points of training, after VEGAS"
    training = chart("Efficiency at 1% overweight (%)", x_label, curves) if curves else ""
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
        _stream(name, stream, summary, k == 0) for k, (name, stream) in enumerate(streams)
    )
    has_collider = any(stream.get("channels") == "collider" for _, stream in streams)
    return (
        f"<h2>Processes and streams</h2>{overview.table(summary)}"
        f'<h2>Training and weights</h2><div class="charts">{training}{weights}</div>'
        '<h2>Channels</h2><p class="soft">Each group\'s share of its stream, with the prior '
        "channel weights (before) and with the learned ones (after). The others take over from a "
        f"dropped group, so no physics is lost.{_NOTATION if has_collider else ''}</p>{channels}"
        f"<h2>Kinematics</h2>{_kinematics(summary)}"
    )


def _kinematics(summary: Summary) -> str:
    """Plot the distributions. The summaries of earlier releases have their bulk, without errors."""
    histograms = summary["histograms"]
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
    if any(min(plot["shares"]) < 0 for plot in histograms.values()):
        about += _NEGATIVE_BINS
        if "negative_share" in summary:
            about += _AT_NLO.format(share=summary["negative_share"])
    return f'<p class="soft">{about}</p><div class="charts">{"".join(charts)}</div>'


def _stream(name: str, stream: dict[str, Any], summary: Summary, opened: bool) -> str:
    groups = sorted(stream["groups"], key=lambda g: -max(g["share"], g["share_before"]))
    value = verdict.measurement(stream["cross_section"], stream["error"])
    active = sum(not group["dropped"] for group in groups)
    method = stream["method"].replace("vegas", "VEGAS")
    heading = f"{value} {summary['unit']}, {method}, {active} of {len(groups)} groups active"
    start = "<details open>" if opened else "<details>"
    rest = groups[_GROUPS_IN_VIEW:]
    more = f"<details><summary>{len(rest)} smaller groups</summary>{_table(rest)}</details>"
    return (
        f"{start}<summary><b>{escape(name)}</b>: {escape(heading)}</summary>"
        f"{_table(groups[:_GROUPS_IN_VIEW])}{more if rest else ''}</details>"
    )


def _table(groups: list[dict[str, Any]]) -> str:
    """List groups with their shares. Those of collider channels stand for no diagram."""
    has_diagrams = any(group["diagrams"] for group in groups)
    rows = []
    for group in groups:
        before = group["share_before"]
        after = group["share"]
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
