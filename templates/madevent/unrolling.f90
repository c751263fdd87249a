! Reads the numbers of a rolled list of statements, as fortran_bridge/madevent/rolling.py wrote them:
! each is `least` plus so many `digits`, of base 64 and counted from '0'.
subroutine mn_unroll(text, digits, least, numbers, n)
  implicit none
  integer, intent(in) :: digits, least, n
  character, intent(in) :: text(digits, n)
  integer, intent(out) :: numbers(n)
  integer, parameter :: base = 64
  integer :: k
  numbers = 0
  do k = 1, digits
    numbers = base * numbers + iachar(text(k, :)) - iachar('0')
  end do
  numbers = numbers + least
end subroutine
