! The composites of a collider channel: their masses, and how each splits in two.
module composites
  use services
  use lorentz, only: kallen
  use peaks
  use layouts
  use walking
  use beams, only: cone, beam, density
  implicit none
  private
  public :: walk_masses, split

contains

  subroutine walk_mass(k, line, lower, upper)
    integer, intent(in) :: k
    type(composite), intent(in) :: line
    real(dp), intent(in) :: lower, upper
    real(dp) :: s, u, slope, distance
    u = -1
    if (sampling) u = next()
    s = mass(-k)**2
    call spread_invariant(u, lower**2, upper**2, line%pole, line%width, s, slope)
    if (locating) call note(coordinate_of(s, lower**2, upper**2, line%pole, line%width))
    mass(-k) = sqrt(s)
    jacobian = jacobian * slope
    call require(lower, mass(-k), upper)
    if (.not. line%claim > 0) return
    ! From hadrons, a resonance far above its peak competes by its density alone. Otherwise the group
    ! that has the masses below the peak would get these too, and its flow two regions that do not
    ! touch. From leptons, the highest masses are the bulk, which a peak's mapping serves badly.
    distance = mass(-k) - sqrt(line%pole)
    if (all(beam%kinds == density)) distance = min(distance, line%claim)
    favour = favour * line%claim**2 / (distance**2 + line%width**2 / (4 * line%pole))
  end subroutine

  ! Adds up the masses of the particles that are in no composite but the steps of a ladder.
  real(dp) function mass_outside(c) result(total)
    type(collider_channel), intent(in) :: c
    integer :: k
    total = 0
    do k = 1, c%n_objects
      if (c%objects(k)%node > 0) total = total + mass(c%objects(k)%node)
    end do
    do k = 1, c%n_composites
      associate (line => c%composites(k))
        if (line%axis == ladder_step) total = total + sum(mass(line%daughters), line%daughters > 0)
      end associate
    end do
  end function

  ! Resonances come first, from the outside in. The steps of a ladder then make room for them.
  subroutine walk_masses(c)
    type(collider_channel), intent(in) :: c
    real(dp) :: upper, energy_left
    logical :: outermost
    integer :: k
    energy_left = huge(upper)
    if (c%closed > 0) energy_left = sqrt(product(cone)) - mass_outside(c)
    do k = 1, c%n_composites
      associate (line => c%composites(k))
        if (line%axis == ladder_step) cycle
        outermost = line%parent == 0
        if (.not. outermost) outermost = c%composites(-line%parent)%axis == ladder_step
        if (outermost) then
          upper = energy_left
        else if (line%sibling > -k) then
          upper = mass(line%parent) - mass(line%sibling)
        else
          upper = mass(line%parent) - c%composites(-line%sibling)%lower
        end if
        upper = max(0.0_dp, min(line%upper * (1 + stretch), upper))
        call walk_mass(k, line, line%lower * (1 - stretch), upper)
        if (.not. jacobian > 0) return
        if (outermost) energy_left = energy_left - mass(-k)
      end associate
    end do
    if (c%n_composites > 0) call walk_ladder(c)
  end subroutine

  subroutine walk_ladder(c)
    type(collider_channel), intent(in) :: c
    real(dp) :: least(-most:legs), upper
    integer :: k
    if (c%composites(1)%axis /= ladder_step) return
    least = mass
    do k = c%n_composites, 1, -1
      if (c%composites(k)%axis == ladder_step) least(-k) = sum(least(c%composites(k)%daughters))
    end do
    do k = 1, c%n_composites
      associate (line => c%composites(k))
        if (line%axis /= ladder_step) cycle
        upper = sqrt(product(cone))
        if (k > 1) upper = mass(line%parent) - mass(line%sibling)
        if (k == 1 .and. c%closed == 2) then
          mass(-1) = upper
          call require(least(-1), upper, huge(upper))
        else
          call walk_mass(k, line, max(line%lower * (1 - stretch), least(-k)), &
                         min(line%upper * (1 + stretch), upper))
        end if
        if (.not. jacobian > 0) return
      end associate
    end do
  end subroutine

  ! Gives the rest frame of a composite, as the four-vectors of its time, x, y and z axes.
  !
  ! For the beam axis it is reached by a boost along z, and then one along pT. There, cuts on the
  ! daughters' pT do not depend on the parent's rapidity. The flight axis points away from the
  ! sibling, as a resonance's spin shows in the angle to it. Where the daughters need a boost to pass
  ! their cuts, it points along pT.
  function rest_frame(node, line) result(axes)
    integer, intent(in) :: node
    type(composite), intent(in) :: line
    real(dp) :: axes(0:3, 0:3), pt, mt, along(2), forwards(3), z_axis(3), upwards(3)
    associate (p => q(:, node), m => mass(node))
      pt = sqrt(p(2)**2 + p(3)**2)
      mt = sqrt(pt**2 + m**2)
      along = [1, 0]
      if (pt > 0) along = p(2:3) / pt
      axes(:, 0) = p / m
      axes(:, 1) = [pt * p(1) / mt, mt * along, pt * p(4) / mt] / m
      axes(:, 2) = [0.0_dp, -along(2), along(1), 0.0_dp]
      axes(:, 3) = [p(4), 0.0_dp, 0.0_dp, p(1)] / mt
    end associate
    if (line%axis /= flight_axis) return
    forwards = [1, 0, 0]
    if (line%sibling /= 0 .and. all(line%least_pt == 0)) forwards = -seen_from(axes, q(:, line%sibling))
    forwards = forwards / norm2(forwards)
    z_axis = [0, 0, 1] - forwards(3) * forwards
    if (.not. norm2(z_axis) > 0) return
    z_axis = z_axis / norm2(z_axis)
    upwards = cshift(forwards, 1) * cshift(z_axis, -1) - cshift(forwards, -1) * cshift(z_axis, 1)
    axes(:, 1:) = matmul(axes(:, 1:), reshape([z_axis, upwards, forwards], [3, 3]))
  end function

  ! Gives the momentum of `p` in the frame with these axes.
  pure function seen_from(axes, p)
    real(dp), intent(in) :: axes(0:3, 0:3), p(0:3)
    real(dp) :: seen_from(3)
    integer :: k
    do k = 1, 3
      seen_from(k) = sum(axes(1:, k) * p(1:)) - axes(0, k) * p(0)
    end do
  end function

  ! Finds the cosines on the flight axis at which both daughters have the ET for their cuts.
  function cosine_range(node, line, size) result(range)
    integer, intent(in) :: node
    type(composite), intent(in) :: line
    real(dp), intent(in) :: size
    real(dp) :: range(2), pt
    range = [-1, 1]
    pt = sqrt(q(1, node)**2 + q(2, node)**2)
    if (.not. (any(line%least_pt > 0) .and. pt > 0)) return
    range = (line%least_pt * (1 - stretch) * mass(node) &
             - sqrt((pt**2 + mass(node)**2) * (size**2 + mass(line%daughters)**2))) / (pt * size)
    range = [max(range(1), -1.0_dp), min(-range(2), 1.0_dp)]
  end function

  ! Walks through a cosine that is uniform in the rapidity of a daughter whose mass is `soft`.
  subroutine walk_ladder_angle(cosine, size, soft)
    real(dp), intent(inout) :: cosine
    real(dp), intent(in) :: size, soft
    real(dp) :: speed, most_y
    speed = size / sqrt(size**2 + soft**2)
    most_y = asinh(size / soft)
    if (sampling) cosine = tanh(most_y * (2 * next() - 1)) / speed
    cosine = max(-1.0_dp, min(1.0_dp, cosine))
    if (locating) call note((1 + atanh(speed * cosine) / most_y) / 2)
    jacobian = jacobian * 2 * most_y * (1 - (speed * cosine)**2) / speed
  end subroutine

  subroutine split(node, line)
    integer, intent(in) :: node
    type(composite), intent(in) :: line
    real(dp) :: size, cosine, phi, p(3), axes(0:3, 0:3), range(2)
    associate (m => mass(node), first => line%daughters(1), second => line%daughters(2))
      size = sqrt(max(0.0_dp, kallen(m**2, mass(first)**2, mass(second)**2))) / (2 * m)
      jacobian = jacobian * pi * size / m
      if (.not. jacobian > 0) return
      if (.not. (sampling .or. locating .or. line%axis == ladder_step .or. any(line%least_pt > 0))) return
      jacobian = jacobian / 2
      axes = rest_frame(node, line)
      if (.not. sampling) p = seen_from(axes, q(:, first))
      if (.not. sampling) cosine = p(3) / norm2(p)
      if (line%axis == ladder_step) then
        call walk_ladder_angle(cosine, size, line%soft)
      else
        range = cosine_range(node, line, size)
        call uniform(cosine, range(1), range(2))
      end if
      if (locating) call note_azimuth(p(1), p(2))
      if (.not. (sampling .and. jacobian > 0)) return
      phi = next_azimuth()
      p = size * [sqrt(1 - cosine**2) * [cos(phi), sin(phi)], cosine]
      q(:, first) = matmul(axes, [sqrt(size**2 + mass(first)**2), p])
      q(:, second) = q(:, node) - q(:, first)
    end associate
  end subroutine
end module
