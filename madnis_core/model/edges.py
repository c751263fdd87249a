"""The edges of a grid whose bins have equal content. It needs NumPy alone."""

from __future__ import annotations

import numpy as np

from ..integrand import Doubles


def equal_bins(knots: Doubles, below: Doubles, bins: int, flat_share: float) -> Doubles:
    """Solve r x + (1 - r) F(x) = k / bins for k = 0 ... bins, with r = `flat_share`.

    F is a cumulative distribution on [0, 1]: it is `below` at the `knots`, and linear between them.

    >>> equal_bins(np.array([0, 0.2, 1]), np.array([0, 0.8, 1]), bins=2, flat_share=0.5).tolist()
    [0.0, 0.2, 1.0]
    """
    mixed = flat_share * knots + (1 - flat_share) * below
    return np.interp(np.linspace(0, 1, bins + 1), mixed, knots)
