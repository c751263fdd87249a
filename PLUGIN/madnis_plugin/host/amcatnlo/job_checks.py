"""A job with `-o` gives its events the cross section of its set-up, so it must have that integrand.

Whatever has changed it, one of these checks raises a `MadnisError`, and no events are kept.
"""

from __future__ import annotations

import math
from typing import Any

from ...standalone.errors import MadnisError
from ...standalone.steps.mend_record import name_of
from .setup import REMEDY, SetUp

# Another machine, compiler or loop library moves a control sum by far less than this.
_ROUNDING = 1e-4
# In standard errors. Thousands of jobs must pass, so the errors are upper bounds too.
_MOST_PULL = 5


def before_sampling(set_up: SetUp, controls: dict[str, float], mended: list[str]) -> None:
    """Compare the job's streams, and their control sums, with those of the set-up."""
    if set_up.controls:
        _compare_controls(set_up.controls, controls)
    elif mended:
        names = ", ".join(map(name_of, mended))
        raise MadnisError(f"this directory was set up without the mends for {names}: {REMEDY}")
    elif not set_up.results.keys() <= controls.keys():
        lost = ", ".join(sorted(set_up.results.keys() - controls.keys()))
        raise MadnisError(f"this job lacks {lost}, which its set-up had: {REMEDY}")


def _compare_controls(expected: dict[str, float], found: dict[str, float]) -> None:
    if expected.keys() != found.keys():
        odd = ", ".join(sorted(expected.keys() ^ found.keys()))
        raise MadnisError(f"only one of this job and its set-up has {odd}: {REMEDY}")
    changed = [
        name for name in found if not math.isclose(found[name], expected[name], rel_tol=_ROUNDING)
    ]
    if changed:
        raise MadnisError(
            f"the weights of {', '.join(changed)} changed since this directory was set up, as they "
            f"do with other Fortran, FKS_params.dat or parton densities: {REMEDY}"
        )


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
