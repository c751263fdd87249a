"""The part of `summary.json` that the report draws."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from fortran_bridge.runtime.manifest import read_manifest
from madnis_core.events.metrics import Sums
from madnis_core.events.trials import Trials
from madnis_core.history import TrainingHistory
from madnis_core.integrand import Doubles
from madnis_core.learning import coverage
from madnis_core.planning import tuning
from madnis_core.storage import Saved

from ..identity import collider_of, groups_of

EVENTS_SHOWN = 4000
_LOG_WEIGHTS = np.linspace(-3, 3, 61)


def describe(
    folder: Path,
    saved: Saved,
    sums: Sums,
    least_shares: Doubles | None = None,
    *,
    owed: Doubles | None = None,
) -> dict[str, Any]:
    """One subprocess: its training, and each group's part before and after.

    Args:
        owed: an earlier name of `least_shares`.
    """
    least_shares = owed if least_shares is None else least_shares
    if least_shares is None:
        raise TypeError("describe needs `least_shares`")
    history, groups = saved.history, groups_of(folder, collider_of(saved))
    total, last = sums.integral or 1.0, history.latest
    shares, active = sums.means / total, saved.generator.active
    lost = coverage.lost(shares, least_shares) & (sums.count >= tuning.TELLING_POINTS)
    columns = groups.items(), history.vegas.shares, shares, sums.errors / total, active
    return {
        "method": "flows" if saved.generator.flows else "vegas",
        "channels": "collider" if collider_of(saved) else "diagrams",
        "amplitudes": read_manifest(folder).get("amplitudes", "fortran"),
        "settings": history.settings,
        "setbacks": history.setbacks,
        "lost_groups": list(compress(groups, lost)),
        "curve": history.curve,
        "estimates": {
            "vegas": [history.vegas.integral, history.vegas.error],
            "training": [last.integral, last.error],
            "generation": [sums.integral, sums.error],
        },
        "groups": [
            {
                "name": name,
                **facts,
                "share_before": before,
                "share": float(after),
                "share_error": float(error),
                "dropped": not sampled,
            }
            for (name, facts), before, after, error, sampled in zip(*columns, strict=True)
        ],
    }


def _spectrum(weights: Doubles, measures: Doubles) -> Doubles:
    """The share of the integral in bins of log10(weight / mean weight)."""
    parts = weights * measures
    logs = np.log10(np.maximum(weights / parts.sum(), 1e-30)).clip(-3, 3)
    return np.asarray(np.histogram(logs, _LOG_WEIGHTS, weights=parts)[0] / parts.sum(), float)


def before_and_after(
    histories: Sequence[TrainingHistory], trials: Trials, limit: float
) -> dict[str, Any]:
    """The whole run beside its VEGAS stage. Efficiencies combine as I / sum(I_i / efficiency_i)."""
    states = [history.vegas for history in histories]
    total = sum(state.integral for state in states)
    spectra = (s.integral * _spectrum(np.array(s.weights), np.array(s.measures)) for s in states)
    return {
        "vegas": {
            "efficiency": total / sum(s.integral / s.efficiency(limit) for s in states),
            "relative_std": sum(s.integral * s.relative_std for s in states) / total,
        },
        "weight_spectrum": {
            "log10_edges": _LOG_WEIGHTS.round(3).tolist(),
            "before": (np.sum(list(spectra), axis=0) / total).round(7).tolist(),
            "after": _spectrum(*trials.sample.mixed()).round(7).tolist(),
        },
    }


def _observables(event: bytes) -> tuple[float, float, float, float]:
    lines = event.split(b"\n")
    head = lines[1].split()
    rows = (line.split() for line in lines[2 : 2 + int(head[0])])
    final = [[float(x) for x in row[6:10]] for row in rows if row[1] == b"1"]
    _, _, pz, energy = map(sum, zip(*final, strict=True))
    rapidity = np.log((energy + pz) / (energy - pz)) / 2
    hardest = max(abs(complex(*p[:2])) for p in final)
    return max(energy**2 - pz**2, 0) ** 0.5, hardest, rapidity, float(head[3])


def histograms(events: Sequence[bytes], weights: Doubles) -> dict[str, Any]:
    """Leaves out what is the same in all events."""
    names = "Final-state mass (GeV)", "Hardest pT (GeV)", "Final-state rapidity", "Scale (GeV)"
    found = {}
    for name, values in zip(names, np.array(list(map(_observables, events))).T, strict=True):
        low, high = np.quantile(values, [0.002, 0.99])
        if high - low > 1e-4 * max(1.0, abs(high)):
            counts, edges = np.histogram(values, 30, (low, high), weights=weights)
            found[name] = {
                "edges": edges.tolist(),
                "shares": (counts / np.abs(weights).sum()).tolist(),
            }
    return found
