"""A job that sets its directory up again keeps the cross section, so it must have that integrand.

Whatever has changed it, one of these checks raises a `MadnisError`, and no events are kept.
"""

from __future__ import annotations

import math
from typing import Any

from ...standalone.errors import MadnisError
from ...standalone.gridpack.sources import REMEDY
from .setup import SetUp

# In standard errors. Thousands of jobs must pass, so the errors are upper bounds too.
_MOST_PULL = 5


def before_sampling(set_up: SetUp, mends: list[str], directories: list[str]) -> None:
    """Compare the names of the job's mends and subprocess directories with those of the set-up."""
    lacking = [name for name in mends if name not in (set_up.mends or [])]
    if lacking:
        names = ", ".join(lacking)
        raise MadnisError(f"this directory was set up without the mends for {names}: {REMEDY}")
    lost = sorted(set_up.results.keys() - set(directories))
    if lost:
        raise MadnisError(f"this job lacks {', '.join(lost)}, which its set-up had: {REMEDY}")


def after_sampling(set_up: SetUp, job: SetUp, summary: dict[str, Any]) -> None:
    """Compare the job's own integrals with those of the set-up.

    A few trials may misjudge their error. But trials that could give n events have a relative
    error below 1 / sqrt(n), apart from the overweight share that they may not have met.
    """
    absolute = set_up.total("absolute")
    bound = absolute / math.sqrt(max(summary["trials"] * summary["efficiency"], 1))
    for kind, its_error in (("signed", "error"), ("absolute", "absolute_error")):
        errors = [row[its_error] for row in (*set_up.results.values(), *job.results.values())]
        spread = math.sqrt(bound**2 + sum(error**2 for error in errors))
        expected = set_up.total(kind)
        found = job.total(kind)
        if abs(found - expected) > _MOST_PULL * spread + summary["overweight_limit"] * absolute:
            raise MadnisError(
                f"this job finds {found:.5g} pb for the {kind} cross section, but its set-up found "
                f"{expected:.5g} pb: {REMEDY}"
            )
