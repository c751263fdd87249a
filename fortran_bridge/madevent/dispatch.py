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
"""
# A library without tables never calls the routines that come with them.
_WITHOUT_TABLES = """
subroutine mn_couplings()
  stop 'This library has no amplitude tables.'
end subroutine

subroutine mn_plain_term()
  call mn_couplings()
end subroutine
"""


def dispatch(sub: Subprocess, tabled: bool = False) -> str:
    """Route MadEvent's SMATRIX calls to the kept result, and ours to the real thing.

    The text is valid in both fixed and free form.
    """

    def for_each(text: str) -> str:
        return "".join(text.format(suffix=suffix, n=suffix or 1) for suffix in sub.matrices)

    stubs, calls = map(for_each, sub.layout.dispatch)
    logs = for_each("  call print_zero_amp_{suffix}()\n") if sub.can_recycle else ""
    text = _DISPATCH.format(stubs=stubs, calls=calls, logs=logs)
    return textwrap.indent(text if tabled else text + _WITHOUT_TABLES, 6 * " ")
