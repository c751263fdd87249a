! Four-vectors as (E, px, py, pz).
module lorentz
  use services, only: dp
  implicit none

contains

  pure real(dp) function square(p)
    real(dp), intent(in) :: p(0:3)
    square = p(0)**2 - sum(p(1:)**2)
  end function

  ! Boosts `p`, without a rotation, to the rest frame of `frame`.
  pure function at_rest(p, frame) result(boosted)
    real(dp), intent(in) :: p(0:3), frame(0:3)
    real(dp) :: boosted(0:3), mass
    mass = sqrt(max(square(frame), tiny(mass)))
    boosted(0) = (p(0) * frame(0) - sum(p(1:) * frame(1:))) / mass
    boosted(1:) = p(1:) - frame(1:) * (p(0) + boosted(0)) / (frame(0) + mass)
  end function

  pure real(dp) function kallen(a, b, c)
    real(dp), intent(in) :: a, b, c
    kallen = (a - b - c)**2 - 4 * b * c
  end function
end module
