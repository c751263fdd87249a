"""The figures of `summary.json` that the report draws."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from fortran_bridge.particles import Names
from fortran_bridge.runtime.stream import Stream
from madnis_core.events.metrics import Sums
from madnis_core.events.trials import Trials
from madnis_core.history import TrainingHistory
from madnis_core.integrand import Doubles
from madnis_core.storage import Saved

from ..identity import collider_of, groups_of

# The plots read at most so many, of which 50 lie in a tail of 0.1%.
EVENTS_SHOWN = 50_000
_LOG_WEIGHTS = np.linspace(-3, 3, 61)


def named_groups(stream: Stream, saved: Saved, names: Names) -> dict[str, Any]:
    """Return each group's `diagrams` and `propagators`, with the particles by their names."""
    collider = collider_of(saved)
    groups = groups_of(stream.folder, collider)
    if collider and not collider.titles:
        return groups
    titles = collider.titles if collider else [facts["propagators"] for facts in groups.values()]
    pairs = zip(groups.items(), titles, strict=True)
    return {name: facts | {"propagators": names.put_in(title)} for (name, facts), title in pairs}


def describe(stream: Stream, saved: Saved, sums: Sums, names: Names) -> dict[str, Any]:
    """Describe a stream's training, and each group's share before it and in the trials."""
    history = saved.history
    last = history.latest
    total = sums.integral or 1.0
    groups = named_groups(stream, saved, names).items()
    shares = sums.means / total
    columns = groups, history.vegas.shares, shares, sums.errors / total, saved.generator.active
    return {
        "method": "flows" if saved.generator.flows else "vegas",
        "channels": "collider" if collider_of(saved) else "diagrams",
        "amplitudes": stream.manifest.get("amplitudes", "fortran"),
        "settings": history.settings,
        "setbacks": history.setbacks,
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
    """Return the share of the integral in bins of log10(weight / mean weight)."""
    parts = weights * measures
    logs = np.log10(np.maximum(weights / parts.sum(), 1e-30)).clip(-3, 3)
    return np.asarray(np.histogram(logs, _LOG_WEIGHTS, weights=parts)[0] / parts.sum(), float)


def before_and_after(
    histories: Sequence[TrainingHistory], trials: Trials, limit: float
) -> dict[str, Any]:
    """Compare the run with its VEGAS stage. Efficiencies combine as I / Σ(I_i / efficiency_i)."""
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
