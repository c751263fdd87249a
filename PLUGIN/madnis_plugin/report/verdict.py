"""The few lines that a physicist should read, for the terminal and the report alike."""

from __future__ import annotations

import math
from collections.abc import Iterator

from .summary import Summary

# Two efficiencies count as different below this ratio. Their estimates scatter by less.
_CLEARLY_LESS = 0.7
# The tail is heavy if the efficiency is under this share of what 5% of overweight would allow.
_HEAVY_TAIL = 0.2
# The share of the cross section that the audit may leave unweighed without a warning.
_MOST_UNWEIGHED = 0.01
# Training was too short if the efficiency is low and generation took over 30 s + 10 trainings.
_LOW_EFFICIENCY = 0.05
_LONG_SECONDS = 30
_LONG_TRAININGS = 10


def measurement(value: float, error: float) -> str:
    """Write a value with two digits of its error.

    >>> measurement(196.5261, 0.888), measurement(2.41631e-07, 3.58e-10)
    ('196.53 ± 0.89', '(2.4163 ± 0.0036)e-07')
    """
    if not error > 1e-9 * abs(value):
        return f"{value:.6g}"
    exponent = math.floor(math.log10(max(abs(value), error)))
    if not -4 <= exponent < 6:
        return f"({measurement(value / 10**exponent, error / 10**exponent)})e{exponent:+03d}"
    digits = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{digits}f} ± {error:.{digits}f}"


def scan_point(summary: Summary) -> str:
    """Name the scanned parameters and their values, or nothing if the run is not of a scan."""
    return ", ".join(f"{name} = {value}" for name, value in summary.get("scan_point", {}).items())


def _efficiency(summary: Summary) -> float:
    """Return the generator's efficiency, without the trials that only the accuracy asked for."""
    return float(summary.get("efficiency_at_limit") or summary["efficiency"])


def _points(summary: Summary) -> str:
    trials = summary["trials"] / summary["events"]
    training = summary["training_points"] / summary["events"]
    text = f"{trials + training:.1f}: {training:.1f} to learn from, and {trials:.1f} trials"
    if _CLEARLY_LESS * _efficiency(summary) * trials > 1:
        text += f", of which {trials - 1 / _efficiency(summary):.1f} only sharpen the cross section"
    return text


def _overweight(results: Summary) -> str:
    return f"{results['overweight_share']:.2%} (limit: {results['overweight_limit']:.2%})"


def _repeats(summary: Summary) -> str:
    text = f"{summary['repeated_share']:.2%}"
    if not summary["events"]:
        return f"{text} in the jobs"
    most = summary["most_copies"]
    return f"{text}, with no trial written over {most} times" if most > 1 else text


def _rounded_up(loss: float, summary: Summary) -> str:
    return f"{math.ceil(1e4 * loss / (summary['absolute'] or 1)) / 1e4:.2%}"


def _audit(summary: Summary) -> str:
    audits = summary["audit"].values()
    probes = sum(audit["probes"] for audit in audits)
    poles = sum(audit["poles"] for audit in audits)
    missed = sum(audit["missed"] for audit in audits)
    text = f"{probes:,} probes " + (f"on {poles:,} poles" if poles else "from MG5's own mappings")
    if any(audit["bounds"] for audit in audits):
        text += ", and more just outside the bounds"
    resolution = max(audit.get("resolution", 0) for audit in audits)
    text += f"; the trials miss at most about {_rounded_up(max(missed, resolution), summary)}"
    retrained = [name for name, audit in summary["audit"].items() if audit["mended"]]
    return text + (f", after a retraining of {', '.join(retrained)}" if retrained else "")


def _audit_warnings(summary: Summary) -> Iterator[tuple[str, str]]:
    for name, audit in summary.get("audit", {}).items():
        if audit["not_weighed"] > _MOST_UNWEIGHED * summary["absolute"]:
            yield (
                f"The audit could not follow the mappings of {name} back, and says little of it.",
                "This happens with beams of your own. Check with `mg5-madnis validate`.",
            )


def _stored_losses(summary: Summary) -> Iterator[tuple[str, str]]:
    """Warn of losses that an earlier release stored. Today a launch cures them, or fails."""
    for name, audit in summary.get("audit", {}).items():
        if audit["where"]:
            yield f"This run is too low, as {name} misses {audit['where']}.", "Launch it again."
    for name, stream in summary["subprocesses"].items():
        lost = stream.get("lost_groups")
        if lost:
            yield f"This run is too low, as {name} lost {' and '.join(lost)}.", "Launch it again."


def facts(summary: Summary) -> dict[str, str]:
    """Return the lines of the verdict, each by its heading."""
    name = "Width" if summary["unit"] == "GeV" else "Cross section"
    # At NLO, as in stock, only the weights of the events take the bias out again.
    name = "Biased integral" if summary.get("biased") else name
    point = scan_point(summary)
    found = {
        **({"Scan point": point} if point else {}),
        name: f"{measurement(summary['cross_section'], summary['error'])} {summary['unit']}",
        "Events": f"{summary['events']:,}",
    }
    if summary["trials"]:
        before = summary["vegas"]["efficiency"]
        found["Efficiency"] = f"{_efficiency(summary):.1%} (VEGAS stage: {before:.1%})"
        if summary["events"]:
            found["Points an event"] = _points(summary)
        if "negative_share" in summary:
            found["Negative events"] = f"{summary['negative_share']:.1%}"
        found["Overweight share"] = _overweight(summary)
        if "repeated_share" in summary:
            found["Repeated events"] = _repeats(summary)
    if summary.get("audit"):
        found["Audit"] = _audit(summary)
    processes = summary.get("processes", {})
    for number, process in processes.items() if len(processes) > 1 else ():
        found[f"Process {number}"] = (
            f"{measurement(process['cross_section'], process['error'])} {summary['unit']}, "
            f"{process['events']:,} events, overweight share {_overweight(process)}"
        )
    seconds = summary["cpu_seconds"]
    stages = ", ".join(f"{stage} {s:.1f}" for stage, s in seconds.items())
    return found | {"CPU time": f"{sum(seconds.values()):.1f} s ({stages})"}


def warnings(summary: Summary) -> Iterator[tuple[str, str]]:
    """Yield each finding, and what to do about it."""
    if summary["not_finite"]:
        yield (
            f"{summary['not_finite']} weights were NaN or infinite, and count as 0.",
            "Their momenta are in SubProcesses/P*/madnis/. Check widths, couplings and cuts.",
        )
    unstable = summary.get("unstable_points")
    if unstable:
        points = summary["trials"] + summary["training_points"]
        yield (
            f"MadLoop found no stable result at {unstable:,} of {points:,} points. As in MadEvent, "
            "they count as 0.",
            "If they are many, tighten the cuts or see MLStabThres in MadLoopParams.dat.",
        )
    if not summary["trials"]:
        yield "No point has a non-zero weight.", "Check the cuts, beam energies and couplings."
        return
    yield from _stored_losses(summary)
    yield from _audit_warnings(summary)
    if _efficiency(summary) < _HEAVY_TAIL * summary["efficiency_at_five_percent"]:
        yield (
            "The weights have a heavy tail, which made generation slow and the error less certain.",
            "Look for a singularity that the cuts leave open, or train longer (madnis_batches).",
        )
    trained = any(stream["method"] == "flows" for stream in summary["subprocesses"].values())
    if trained and _efficiency(summary) < _CLEARLY_LESS * summary["vegas"]["efficiency"]:
        yield (
            "The efficiency is below that of the VEGAS stage, so training may have done harm.",
            "The events are not affected. Try the other madnis_channels, or raise madnis_batches.",
        )
    for name, stream in summary["subprocesses"].items():
        if stream["setbacks"]:
            yield (
                f"Training of {name} diverged {stream['setbacks']} times, and went back each time.",
                "The events are not affected. Lower madnis_learning_rate.",
            )
    seconds = summary["cpu_seconds"]
    is_long = seconds["generation"] > _LONG_SECONDS + _LONG_TRAININGS * seconds["training"]
    if is_long and _efficiency(summary) < _LOW_EFFICIENCY:
        yield (
            "Training was too short for this many events: generation took most of the time.",
            "Raise madnis_batches, or leave it and madnis_preset at auto.",
        )


def lines(summary: Summary) -> list[str]:
    rows = [f"  {name + ':':18}{text}" for name, text in facts(summary).items()]
    rows += [f"  Warning: {finding} {advice}" for finding, advice in warnings(summary)]
    return ["MadNIS:", *rows, f"  {'Report:':18}Events/{summary['run']}/madnis/report.html"]
