! MadEvent's built-in NNPDF densities: the same polynomial through the same 4 x 2 grid points,
! with its coefficients found once for all flavours. The original costs as much as a small
! matrix element, and takes longer to read its grid than a small job to run. A test holds the two
! equal to rounding.
module nnpdf_grid
  implicit none
  integer :: nx, nq
  double precision, allocatable :: xs(:), log_xs(:), qs(:), log_qs(:), table(:, :, :)
end module

! Reads the first member of a set, which is all that MadEvent ships.
subroutine nnpdfdriver(file)
  use iso_c_binding
  use nnpdf_grid
  implicit none
  character(*), intent(in) :: file
  interface
    real(c_double) function strtod(text, rest) bind(c)
      import
      type(c_ptr), value :: text
      type(c_ptr), intent(out) :: rest
    end function
  end interface
  character(1000), target :: line
  type(c_ptr) :: next, rest
  integer :: unit, flavours, ix, iq, k
  common /iu/ unit
  call opendata(file)
  do
    read (unit, '(a)') line
    if (index(line, 'NNPDF20int') > 0) exit
  end do
  flavours = merge(14, 13, index(line, 'NNPDF20intqed') > 0)
  if (allocated(table)) deallocate (xs, qs, table)
  read (unit, *)
  read (unit, *) nx
  allocate (xs(nx))
  read (unit, *) xs
  read (unit, *) nq
  allocate (qs(nq))
  allocate (table(14, nx, nq), source=0d0)
  read (unit, *)
  read (unit, *) qs
  read (unit, *)
  log_xs = log(xs)
  log_qs = log(qs)
  do ix = 1, nx
    do iq = 1, nq
      read (unit, '(a)') line
      line(len(line):) = c_null_char
      next = c_loc(line)
      do k = 1, flavours
        table(k, ix, iq) = strtod(next, rest)
        if (c_associated(next, rest)) stop 'The NNPDF grid is damaged.'
        next = rest
      end do
    end do
  end do
  close (unit)
end subroutine

subroutine nninitpdf(member)
  implicit none
  integer, intent(in) :: member
  if (member /= 0) stop 'The built-in NNPDF sets have only member 0.'
end subroutine

subroutine nnevolvepdf(x, q, densities)
  use nnpdf_grid
  implicit none
  double precision, intent(inout) :: x
  double precision, intent(in) :: q
  double precision, intent(out) :: densities(14)
  double precision :: q2, at, knots(4), factor, upper
  integer :: ix, iq, i, j

  x = max(xs(1), min(xs(nx), x))
  q2 = max(qs(1), min(qs(nq), q**2))
  ix = max(1, min(nx - 3, count(xs <= x) - 1))
  iq = max(1, min(nq - 1, count(qs <= q2)))
  if (x < 0.1d0) then
    at = log(x)
    knots = log_xs(ix:ix + 3)
  else
    at = x
    knots = xs(ix:ix + 3)
  end if
  upper = (log(q2) - log_qs(iq)) / (log_qs(iq + 1) - log_qs(iq))
  densities = 0
  do i = 1, 4
    factor = 1
    do j = 1, 4
      if (j /= i) factor = factor * (at - knots(j)) / (knots(i) - knots(j))
    end do
    densities = densities + factor * ((1 - upper) * table(:, ix + i - 1, iq) &
                                      + upper * table(:, ix + i - 1, iq + 1))
  end do
end subroutine
