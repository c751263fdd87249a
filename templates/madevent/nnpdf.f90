! MadEvent's built-in NNPDF densities: the same polynomial through the same 4 x 2 grid points,
! with its coefficients found once for all flavours. The original costs as much as a small
! matrix element. A test holds the two equal to rounding.
subroutine nnevolvepdf(x, q, densities)
  implicit none
  double precision, intent(inout) :: x
  double precision, intent(in) :: q
  double precision, intent(out) :: densities(14)
  integer :: flavours, nx, nq, members, member
  logical :: has_photon
  double precision :: alphas, xs(100), log_xs(100), qs(60), log_qs(60), grid(0:100, 14, 100, 60)
  common /nnpdf/ flavours, nx, nq, members, member, has_photon, alphas, xs, log_xs, qs, log_qs, grid
  double precision, save :: table(14, 100, 60)
  integer, save :: loaded = -1
  double precision :: q2, at, knots(4), factor, upper
  integer :: ix, iq, i, j

  if (loaded /= member) table = grid(member, :, :, :)
  loaded = member
  x = max(xs(1), min(xs(nx), x))
  q2 = max(qs(1), min(qs(nq), q**2))
  ix = max(1, min(nx - 3, count(xs(:nx) <= x) - 1))
  iq = max(1, min(nq - 1, count(qs(:nq) <= q2)))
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
