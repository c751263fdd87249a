! The objects of a collider channel: their transverse momenta, and then their rapidities.
!
! All objects but the last get pT and phi, and the last balances them. With P+- = E +- pz,
!
!   prod(d3p / 2E) delta4 = prod(dpT^2 dphi / 4) prod(dy) delta(P+) delta(P-).
!
! The momentum fraction of a beam with a parton density takes one of these delta functions. For
! any other beam, the rapidity of the object that closes it does.
module objects
  use services
  use lorentz, only: kallen
  use layouts
  use walking
  use beams, only: cone
  implicit none
  private
  public :: walk_transverse, walk_rapidities

  ! Where two objects close the beams, each mostly goes on along its own. They exchange their ways
  ! in this share of the cube, and the prior leaves such points to any other channel.
  real(dp), parameter :: crossed_share = 0.06_dp, crossed_favour = 1e-3_dp

contains

  ! Gives each object's px and py, and how far in y it lies from the one that it is close to.
  subroutine walk_transverse(c, apart)
    type(collider_channel), intent(in) :: c
    real(dp), intent(out) :: apart(most)
    real(dp) :: pt, lower, upper, phi, turn, distance, total(2), widest, step(2), summed, leading
    integer :: k
    total = 0
    pt = 0
    phi = 0
    summed = 0
    leading = 0
    do k = 1, c%n_objects - 1
      associate (this => c%objects(k), p => q(:, c%objects(k)%node))
        lower = this%lower * (1 - stretch)
        upper = this%upper * (1 + stretch)
        if (this%softer) upper = min(pt, upper)
        if (this%sharers > 0) lower = max(lower, (this%least_sum * (1 - stretch) - summed) / this%sharers)
        if (this%most_sum > 0) upper = min(upper, (this%most_sum * (1 + stretch) - summed) / this%counts)
        if (leading < this%least_leading * (1 - stretch)) lower = max(lower, this%least_leading * (1 - stretch))
        if (.not. lower < upper) jacobian = 0
        if (.not. jacobian > 0) return
        if (.not. sampling) pt = sqrt(p(2)**2 + p(3)**2)
        call logarithmic(pt, lower, upper, this%offset)
        jacobian = jacobian * pt * pi
        if (.not. jacobian > 0) return
        summed = summed + this%counts * pt
        if (this%counts > 0) leading = max(leading, pt)
        if (this%closest > 0) then
          widest = hypot(pi, this%rapidity + c%objects(k - 1)%rapidity)
          if (.not. sampling) step = separation(q(:, c%objects(k - 1)%node), p)
          if (.not. sampling) distance = norm2(step)
          call logarithmic(distance, this%closest * (1 - stretch), widest, 0.0_dp)
          jacobian = jacobian * distance
          if (locating) call note_azimuth(step(1), step(2))
          if (.not. sampling) cycle
          turn = next_azimuth()
          apart(k) = distance * cos(turn)
          phi = phi + distance * sin(turn)
          if (abs(distance * sin(turn)) > pi) jacobian = 0
        else if (sampling) then
          phi = next_azimuth()
        else if (locating) then
          call note_azimuth(p(2), p(3))
        end if
        if (sampling) p(2:3) = pt * [cos(phi), sin(phi)]
        total = total + p(2:3)
      end associate
    end do
    if (sampling) q(1:2, c%objects(c%n_objects)%node) = -total
  end subroutine

  ! Gives the step from a to b, in y and phi.
  function separation(a, b)
    real(dp), intent(in) :: a(0:3), b(0:3)
    real(dp) :: separation(2)
    separation = [log((b(0) + b(3)) * (a(0) - a(3)) / ((b(0) - b(3)) * (a(0) + a(3)))) / 2, &
                  atan2(a(1) * b(2) - a(2) * b(1), a(1) * b(1) + a(2) * b(2))]
  end function

  ! Gives an object its E + pz and E - pz.
  subroutine place(node, plus, minus, spent)
    integer, intent(in) :: node
    real(dp), intent(in) :: plus, minus
    real(dp), intent(inout) :: spent(2)
    spent = spent + [plus, minus]
    if (sampling) q(0:3:3, node) = [plus + minus, plus - minus] / 2
  end subroutine

  ! Each object may use what the earlier ones have left of the beams. Those that close come last.
  subroutine walk_rapidities(c, apart, least_s, spent)
    type(collider_channel), intent(in) :: c
    real(dp), intent(in) :: apart(most), least_s
    real(dp), intent(out) :: spent(2)
    real(dp) :: mt(c%n_objects), y, range(2), gap(2), span, up, later
    logical :: crossed
    integer :: k, node
    do k = 1, c%n_objects
      node = c%objects(k)%node
      mt(k) = sqrt(mass(node)**2 + q(1, node)**2 + q(2, node)**2)
    end do
    spent = 0
    y = 0
    later = sum(mt)
    do k = 1, c%n_objects
      associate (this => c%objects(k))
        if (this%closes /= 0) cycle
        if (.not. (all(spent < cone) .and. mt(k) > 0)) jacobian = 0
        if (.not. jacobian > 0) return
        if (.not. sampling) y = asinh(q(3, this%node) / mt(k))
        later = later - mt(k)
        if (c%closed == 0) then
          range = [-1, 1] * log((cone([2, 1]) - spent([2, 1])) / mt(k))
        else
          range = leaving_room(cone - spent, mt(k), later)
        end if
        if (c%closed == 2 .and. k == c%n_objects) then
          if (.not. sampling) crossed = q(3, c%objects(1)%node) / mt(1) < q(3, c%objects(2)%node) / mt(2)
          call walk_last_rapidity(y, range, mt(k), mt(:2), cone - spent, crossed)
        else
          range = [max(range(1), -this%rapidity * (1 + stretch)), min(range(2), this%rapidity * (1 + stretch))]
          if (this%closest > 0) then
            if (sampling) y = y + apart(k)
          else
            gap = range(1)
            if (k == c%n_objects .and. c%closed == 0) &
              gap = max(range(1), min(range(2), below_least_s(least_s, spent, mt(k))))
            span = range(2) - range(1) - (gap(2) - gap(1))
            jacobian = jacobian * span
            if (sampling) y = range(1) + span * next()
            if (sampling .and. y > gap(1)) y = y + gap(2) - gap(1)
            if (locating) call note((y - range(1) - merge(gap(2) - gap(1), 0.0_dp, y > sum(gap) / 2)) / span)
            if (y > gap(1) + slack .and. y < gap(2) - slack) jacobian = 0
          end if
          call require(range(1), y, range(2))
        end if
        up = exp(y)
        call place(this%node, mt(k) * up, mt(k) * (1 / up), spent)
      end associate
    end do
    if (c%closed > 0 .and. jacobian > 0) call close_beams(c, mt, crossed, spent)
  end subroutine

  ! Finds the rapidities at which an object leaves enough for others, whose mT add up to `later`.
  function leaving_room(left, mt, later) result(range)
    real(dp), intent(in) :: left(2), mt, later
    real(dp) :: range(2), energy
    energy = sqrt(product(left))
    range = log(left(1) / left(2)) / 2
    if (energy > mt + later) range = range + [-1, 1] * acosh((energy**2 + mt**2 - later**2) / (2 * mt * energy))
  end function

  ! Finds the rapidities of the last object between which the partonic s would be too small.
  function below_least_s(least_s, spent, mt) result(gap)
    real(dp), intent(in) :: least_s, spent(2), mt
    real(dp) :: gap(2), least_cosh
    gap = -huge(mt)
    if (.not. all(spent > 0)) return
    ! This bound is no face of the cube, so the audit needs a wider strip to find points in.
    least_cosh = (least_s * (1 - 500 * stretch) - product(spent) - mt**2) / (2 * mt * sqrt(product(spent)))
    if (least_cosh > 1) gap = log(spent(1) / spent(2)) / 2 + [-1, 1] * acosh(least_cosh)
  end function

  ! Walks through the last rapidity before two objects close the beams, and their Jacobian.
  !
  ! They can do so in two ways, which meet at the ends of `range`. The Jacobian is 1 / sqrt(kallen)
  ! of their mT and what is left for them, and diverges there. So y goes as the sine of an angle,
  ! whose full turn covers both ways and cancels that root.
  subroutine walk_last_rapidity(y, range, mt, closers, left, crossed)
    real(dp), intent(inout) :: y
    real(dp), intent(in) :: range(2), mt, closers(2), left(2)
    logical, intent(inout) :: crossed
    real(dp) :: half, sine, u, halves(2), scale, above
    half = (range(2) - range(1)) / 2
    if (.not. half > 0) jacobian = 0
    if (.not. jacobian > 0) return
    if (sampling) then
      u = 2 * next() - 1
      crossed = abs(u) > 1 - crossed_share
      sine = sin(pi / 2 * merge((sign(1.0_dp, u) - u) / crossed_share, u / (1 - crossed_share), crossed))
      y = sum(range) / 2 + half * sine
    else
      sine = max(-1.0_dp, min(1.0_dp, (y - sum(range) / 2) / half))
      u = asin(sine) / (pi / 2)
      if (locating) call note((1 + merge(sign(1.0_dp, u) - u * crossed_share, u * (1 - crossed_share), crossed)) / 2)
    end if
    ! The closers' s above its threshold is `scale` * sinh(halves(1)) * sinh(halves(2)).
    halves = max(half * [1 + sine, 1 - sine] / 2, tiny(y))
    scale = 4 * mt * sqrt(product(left))
    above = scale * product(sinh(halves))
    jacobian = jacobian * 2 * pi / merge(crossed_share, 1 - crossed_share, crossed) &
               / sqrt(scale * product(sinh(halves) / halves) * (above + 4 * product(closers)))
    if (crossed) favour = favour * crossed_favour
  end subroutine

  ! Gives what is left of the beams to the objects that close them, which stand first.
  subroutine close_beams(c, mt, crossed, spent)
    type(collider_channel), intent(in) :: c
    real(dp), intent(in) :: mt(:)
    logical, intent(in) :: crossed
    real(dp), intent(inout) :: spent(2)
    real(dp) :: left(2), root, large(2)
    integer :: forward, backward
    left = cone - spent
    if (.not. all(left > 0)) jacobian = 0
    if (.not. jacobian > 0) return
    associate (node => c%objects(1)%node, beam => c%objects(1)%closes)
      if (beam == both_beams) then
        call place(node, left(1), left(2), spent)
      else if (c%closed == 1) then
        large = merge(left, mt(1)**2 / left(beam), [1, 2] == beam)
        call place(node, large(1), large(2), spent)
        jacobian = jacobian / left(beam)
      else
        forward = merge(2, 1, crossed)
        backward = 3 - forward
        root = sqrt(max(0.0_dp, kallen(product(left), mt(1)**2, mt(2)**2)))
        large = (product(left) + [1, -1] * (mt(forward)**2 - mt(backward)**2) + root) / (2 * left([2, 1]))
        call place(c%objects(forward)%node, large(1), mt(forward)**2 / large(1), spent)
        call place(c%objects(backward)%node, mt(backward)**2 / large(2), large(2), spent)
      end if
    end associate
  end subroutine
end module
