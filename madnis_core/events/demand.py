"""What a sample must deliver, and the limits on its share above the maximum weight."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

# The default share of the integral above the maximum weight, and so of the events that are repeats.
OVERWEIGHT = 0.005
# The share that is seen above the maximum stays so many standard deviations below its limit.
MARGIN = 2.5


@dataclass(frozen=True)
class Demand:
    """
    Attributes:
        events: unweighted events.
        overweight: the share of the integral that may lie above the maximum weight.
        accuracy: the relative error of the integral, if that matters.
        most_trials: the accuracy is given up rather than take more trials than this.
        spare_trials: up to so many trials are made to reach a third of `accuracy`.
        blocks: the sample is one of so many, which are joined.
        with_signs: the accuracy is a share of the absolute integral, and holds for the error of
            the signed one too.
        shows_tails: the sample is so large, with any that are joined to it, that repeated events
            would show in its tails.
    """

    events: float
    overweight: float = 0.01
    accuracy: float | None = None
    most_trials: float = math.inf
    spare_trials: float = 0.0
    blocks: int = 1
    with_signs: bool = False
    shows_tails: bool = False

    def trials_for_accuracy(self, relative_std: float) -> float:
        """Return (σ / I / accuracy)², within the limits that this demand sets on it.

        >>> demand = Demand(0, accuracy=0.03, most_trials=5000, spare_trials=1000)
        >>> [round(demand.trials_for_accuracy(std)) for std in (0.1, 0.6, 1.5, 30)]
        [100, 1000, 2500, 5000]
        """
        needed = (relative_std / self.accuracy) ** 2 if self.accuracy else 0.0
        return min(max(needed, min(9 * needed, self.spare_trials)), self.most_trials)

    def for_share(self, share: float) -> Demand:
        """Return the demand on a `share` of the integral. All shares together meet this one."""
        return replace(
            self,
            events=share * self.events,
            accuracy=self.accuracy and self.accuracy / math.sqrt(share),
            most_trials=share * self.most_trials,
            spare_trials=share * self.spare_trials,
            blocks=1,
        )


def process_overweight(limit: float, events: float) -> float:
    """Return the limit for one process: that of the sample, or its statistical error if larger."""
    return max(limit, 1 / math.sqrt(max(events, 1)))


def with_margin(limit: float, events: float) -> float:
    """Return the share that may be seen above the maximum, if the true one is to keep `limit`.

    In units of the maximum weight, the sum x above it scatters by about sqrt(x).

    >>> [round(with_margin(0.01, events), 4) for events in (1e3, 1e4, 1e5)]
    [0.0046, 0.0078, 0.0092]
    """
    events = max(events, 1)
    return (math.sqrt(MARGIN**2 / 4 + limit * events) - MARGIN / 2) ** 2 / events
