! Smooth mappings for the peaks of an invariant.
module peaks
  use services, only: dp
  implicit none
  real(dp), parameter, private :: core = 1.3_dp

contains

  ! Gives the invariant x at the coordinate u, and dx/du. For u < 0, gives dx/du at the given x.
  !
  ! With a pole, it has a Breit-Wigner's core, and tails wide enough to be learned. With only a
  ! width, it is sampled as dx / x above that. With neither, it is flat.
  pure subroutine spread_invariant(u, lower, upper, pole, width, x, slope)
    real(dp), intent(in) :: u, lower, upper, pole, width
    real(dp), intent(inout) :: x
    real(dp), intent(out) :: slope
    real(dp) :: start, span, v
    if (width > 0 .and. pole > 0) then
      start = atan(asinh((lower - pole) / width) / core)
      span = atan(asinh((upper - pole) / width) / core) - start
      if (u < 0) v = asinh((x - pole) / width) / core
      if (u >= 0) v = tan(start + span * u)
      if (u >= 0) x = pole + width * sinh(core * v)
      slope = span * core * (1 + v**2) * sqrt(width**2 + (x - pole)**2)
    else if (width > 0) then
      start = asinh(lower / width)
      span = asinh(upper / width) - start
      if (u >= 0) x = width * sinh(start + span * u)
      slope = span * sqrt(width**2 + x**2)
    else
      slope = upper - lower
      if (u >= 0) x = lower + slope * u
    end if
    if (u >= 0) x = max(lower, min(upper, x))
    slope = max(slope, 0.0_dp)
  end subroutine

  ! Finds the coordinate u at which `spread_invariant` gives x.
  pure real(dp) function coordinate_of(x, lower, upper, pole, width) result(u)
    real(dp), intent(in) :: x, lower, upper, pole, width
    real(dp) :: at(3)
    at = [lower, x, upper]
    if (width > 0 .and. pole > 0) then
      at = atan(asinh((at - pole) / width) / core)
    else if (width > 0) then
      at = asinh(at / width)
    end if
    u = max(0.0_dp, min(1.0_dp, (at(2) - at(1)) / (at(3) - at(1))))
  end function
end module
