! Reads the numbers of a rolled list of statements, as fortran_bridge/madevent/rolling.py wrote them:
! three digits each, of base 64 and counted from '0', less an offset that leaves room for signs.
subroutine mn_unroll(text, numbers, n)
  implicit none
  integer, intent(in) :: n
  character, intent(in) :: text(3, n)
  integer, intent(out) :: numbers(n)
  integer, parameter :: base = 64, offset = 64
  integer :: k
  do k = 1, n
    numbers(k) = sum((iachar(text(:, k)) - iachar('0')) * [base**2, base, 1]) - offset
  end do
end subroutine
