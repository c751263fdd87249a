"""The part of `summary.json` that the report draws."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from fortran_bridge.particles import Names
from fortran_bridge.runtime.manifest import read_manifest
from madnis_core.events.metrics import Sums
from madnis_core.events.trials import Trials
from madnis_core.history import TrainingHistory
from madnis_core.integrand import Doubles
from madnis_core.learning import coverage
from madnis_core.storage import Saved

from ..identity import collider_of, groups_of

# The plots read at most so many, of which 50 lie in a tail of 0.1%.
EVENTS_SHOWN = 50_000
_LOG_WEIGHTS = np.linspace(-3, 3, 61)


def named_groups(folder: Path, saved: Saved, names: Names) -> dict[str, Any]:
    """The `diagrams` and the `propagators` of each group, with the particles by their names."""
    collider = collider_of(saved)
    groups = groups_of(folder, collider)
    if collider and not collider.titles:
        return groups
    titles = collider.titles if collider else [own["propagators"] for own in groups.values()]
    pairs = zip(groups.items(), titles, strict=True)
    return {name: own | {"propagators": names.put_in(title)} for (name, own), title in pairs}


def describe(
    folder: Path, saved: Saved, sums: Sums, least_shares: Doubles, names: Names
) -> dict[str, Any]:
    """Describe one subprocess: its training, and each group's part before and after."""
    history, groups = saved.history, named_groups(folder, saved, names)
    total, last = sums.integral or 1.0, history.latest
    shares, active = sums.means / total, saved.generator.active
    columns = groups.items(), history.vegas.shares, shares, sums.errors / total, active
    return {
        "method": "flows" if saved.generator.flows else "vegas",
        "channels": "collider" if collider_of(saved) else "diagrams",
        "amplitudes": read_manifest(folder).get("amplitudes", "fortran"),
        "settings": history.settings,
        "setbacks": history.setbacks,
        "lost_groups": list(compress(groups, coverage.lost_in(sums, least_shares))),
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
