"""What a stopping rule takes from the integral, and how it is given back.

A run goes on while too much lies above the maximum weight. So a large weight calls for the very
trials that dilute it, and the mean comes out low. It would not if each trial counted with the
number of trials that the run would have had *without* it. To first order, a trial that lies x
maxima above the maximum has raised that number by the share x / M, where M trials lie above it.
"""

from __future__ import annotations

import numpy as np

from ..integrand import Doubles
from .trials import Trials

# A trial counts at most this share more. Beyond it, the noise would outgrow the bias.
MOST_DILUTION = 0.5


def dilution(trials: Trials, maximum: float, optional: Doubles) -> Doubles:
    """Return the factor by which each stratum's integral is expected to be low, shape (strata,).

    Args:
        maximum: the maximum weight, as the amount of the integral that a trial stands for.
        optional: the trials of each stratum that only the large weights asked for, over the others.
    """
    amounts = np.abs(trials.weight) / trials.sums.count[trials.stratum]
    rows = (amounts > maximum) & (optional[trials.stratum] > 0)
    amounts = amounts[rows]
    stratum = trials.stratum[rows]
    raised = (amounts / maximum - 1) / max(len(amounts), 1)
    raised = np.minimum(raised, np.minimum(optional[stratum], MOST_DILUTION))
    sizes = trials.sample.sums.means
    return 1 + np.bincount(stratum, amounts * raised, len(sizes)) / np.where(sizes > 0, sizes, 1)
