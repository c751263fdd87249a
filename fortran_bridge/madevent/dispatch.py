"""The few routines that join a directory's numbered matrix elements to the bridge."""

from __future__ import annotations

import textwrap

from .directory import Subprocess

_DISPATCH = """{stubs}
subroutine mn_matrix(subprocess, p, value)
  use services, only: random
  use matrix, only: kept
  implicit none
  integer :: subprocess, colour
  double precision :: p(*), value
  select case (subprocess)
{calls}  end select
end subroutine

subroutine mn_log_amplitudes()
{logs}end subroutine

subroutine mn_inputs(subprocess, p, helicity, sampled, inputs)
  implicit none
  integer :: subprocess, helicity(*)
  logical :: sampled
  double precision :: p(*), inputs(*)
  select case (subprocess)
{inputs}  end select
end subroutine

subroutine mn_plain_term(subprocess, p, helicity, number, value)
  implicit none
  integer :: subprocess, helicity(*), number, ones({particles}) = 1
  double precision :: p(*), value
  select case (subprocess)
{terms}  end select
end subroutine
"""

_TABLE_DISPATCH = (
    "  case ({n})\n    call mn_inputs{n}(p, helicity, sampled, inputs)\n",
    "  case ({n})\n    call mn_plain_term{n}(p, helicity, ones, number, value)\n",
)


def dispatch(sub: Subprocess, tabled: bool = False) -> str:
    """Routes MadEvent's SMATRIX calls to the kept result, and ours to the real thing.

    The text is valid in both fixed and free form.
    """

    def for_each(text: str) -> str:
        return "".join(text.format(suffix=suffix, n=suffix or 1) for suffix in sub.matrices)

    inputs, terms = map(for_each, _TABLE_DISPATCH) if tabled else ("", "")
    stubs, calls = map(for_each, sub.layout.dispatch)
    logs = for_each("  call print_zero_amp_{suffix}()\n") if sub.can_recycle else ""
    text = _DISPATCH.format(
        stubs=stubs, calls=calls, logs=logs, inputs=inputs, terms=terms, particles=sub.particles
    )
    return textwrap.indent(text, 6 * " ")
