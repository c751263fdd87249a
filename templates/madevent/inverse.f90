! From momenta back to the unit cube of one of MadEvent's channels.
!
! We work out the invariants and angles that its mapping would have to draw, and run it on those.
! That gives the bounds and the Jacobian as MadEvent has them, and shows whether we were right.
module inverse
  use services
  use madevent, only: nexternal, nincoming, maxinvar, iforest, tstrategy, stot, lpp, pdlabel, xbk, &
    omx_ee
  use invariants, only: coordinates, locating, wanted, known
  use lorentz, only: square, at_rest
  use channels
  implicit none
  private
  public :: locate_in_diagram

  integer :: branches
  ! The particles in the group's order, and MadEvent's lines by their negative numbers.
  real(dp), allocatable :: q(:, :)

contains

  ! Gives (1 + cos theta) / 2 and phi / 2 pi of `p`, where z is turned into `axis` about y and then z.
  pure function angles(p, axis)
    real(dp), intent(in) :: p(3), axis(3)
    real(dp) :: angles(2), along(3), sideways(3), outwards(3)
    along = [0, 0, 1]
    sideways = [0, 1, 0]
    outwards = [1, 0, 0]
    if (norm2(axis(1:2)) > 0) then
      along = axis / norm2(axis)
      sideways = [-axis(2), axis(1), 0.0_dp] / norm2(axis(1:2))
      outwards = [along(3) * sideways(2), -along(3) * sideways(1), -norm2(along(1:2))]
    else if (axis(3) < 0) then
      along = -along
      sideways = -sideways
      outwards = -outwards
    end if
    angles(1) = (1 + sum(p * along) / norm2(p)) / 2
    angles(2) = modulo(atan2(sum(p * sideways), sum(p * outwards)) / (2 * pi), 1.0_dp)
  end function

  subroutine want(coordinate, x)
    integer, intent(in) :: coordinate
    real(dp), intent(in) :: x
    wanted(coordinate) = x
    known(coordinate) = .true.
  end subroutine

  ! Numbers the coordinates as MadEvent's `one_tree` does.
  subroutine want_tree(config)
    integer, intent(in) :: config
    real(dp) :: other(0:3), total(0:3), emitted(0:3), incoming(0:3), found(2)
    integer :: k, timelike, spacelike, first
    timelike = 0
    do k = 1, branches - 1
      if (iforest(1, -k, config) > 0 .and. iforest(1, -k, config) <= nincoming) exit
      timelike = k
    end do
    spacelike = branches - 1 - timelike
    if (spacelike == 0 .and. nincoming == 1) timelike = branches
    do k = 1, timelike
      q(:, -k) = q(:, iforest(1, -k, config)) + q(:, iforest(2, -k, config))
      if (spacelike == 0 .and. k == timelike) then
        q(1:, -k) = 0
      else
        call want(k, square(q(:, -k)) / stot)
      end if
      found = angles(at_rest_vector(q(:, iforest(1, -k, config)), q(:, -k)), q(1:, -k))
      first = branches + 2 * (k - 1) + 2 - nincoming - merge(1, 0, spacelike == 0)
      call want(first, found(1))
      call want(first + 1, found(2))
    end do
    do k = timelike + 1, timelike + spacelike
      incoming = q(:, iforest(1, -k, config))
      emitted = q(:, iforest(2, -k, config))
      q(:, -k) = incoming - emitted
      other = q(:, abs(tstrategy(config)))
      if (tstrategy(config) < 0 .and. k > timelike + 1) other = q(:, 1 - k)
      total = incoming + other
      call want(k, -square(q(:, -k)) / stot)
      if (k < branches - 1) call want(branches - 1 + 2 * k, square(total - emitted) / stot)
      found = angles(at_rest_vector(emitted, total), at_rest_vector(incoming, total))
      call want(branches + 2 * (k - 1), found(2))
    end do
  contains
    function at_rest_vector(p, frame) result(vector)
      real(dp), intent(in) :: p(0:3), frame(0:3)
      real(dp) :: vector(3), boosted(0:3)
      boosted = at_rest(p, frame)
      vector = boosted(1:)
    end function
  end subroutine

  ! A dressed lepton's 1 - x goes as a power of its coordinate. With a resonance in s, there is a
  ! second mapping, and the two share the integrand.
  subroutine want_dressed_leptons(pole, width)
    real(dp), intent(in) :: pole, width
    real(dp), parameter :: exponent = 0.96_dp
    real(dp) :: least_s, tau, flat, peaked
    common /to_smin/ least_s
    tau = product(xbk)
    flat = max(1e-12_dp, 1 - tau)**(1 - 2 * exponent)
    peaked = merge(1 / ((tau - pole)**2 + pole * width), 0.0_dp, pole > 0 .and. width > 0)
    if (peaked > 0) coordinates(0) = random() / 2
    if (random() * (flat + peaked) < flat) then
      call want(madevent_dims - 1, (omx_ee(1) / (1 - least_s / stot))**(1 - exponent))
      call want(madevent_dims, (omx_ee(2) / (1 - least_s / stot / xbk(1)))**(1 - exponent))
    else
      coordinates(0) = coordinates(0) + 0.5_dp
      call want(madevent_dims - 1, tau)
      associate (half => (minval(omx_ee) / (1 - sqrt(tau)))**(1 - exponent) / 2)
        call want(madevent_dims, merge(half, 1 - half, omx_ee(1) < omx_ee(2)))
      end associate
    end if
  end subroutine

  subroutine want_beams(group)
    integer, intent(in) :: group
    if (nincoming == 1 .or. all(lpp == 0)) return
    if (any(lpp == 0)) then
      call want(madevent_dims, product(xbk))
    else if (any(abs(lpp) == 9)) then
      ! A guess at the user's own function.
      call want(madevent_dims - 1, xbk(1))
      call want(madevent_dims, xbk(2))
    else if (pdlabel == 'dressed') then
      call want_dressed_leptons(groups(group)%pole(madevent_dims - 1), groups(group)%width(madevent_dims - 1))
    else
      call want(madevent_dims - 1, product(xbk))
      call want(madevent_dims, log(xbk(2)) / log(product(xbk)))
    end if
    ! With one final particle, that coordinate is drawn and not used.
    if (nexternal == 3 .and. all(lpp /= 0) .and. pdlabel /= 'dressed') known(madevent_dims - 1) = .false.
  end subroutine

  ! Finds the point of the cube that `map_point` turns into `p` and the beams that are now set, but for
  ! the turn about the beam. `jacobian` is that of `map_point`, or 0 if no such point was found.
  subroutine locate_in_diagram(p, channel, unit, jacobian)
    real(dp), intent(in) :: p(0:3, nexternal)
    integer, intent(in) :: channel
    real(dp), intent(out) :: unit(dims), jacobian
    real(dp), parameter :: tolerance = 1e-4_dp
    real(dp) :: mapped(0:3, nexternal), fractions(2), angle
    integer :: k
    branches = nexternal - 2
    if (.not. allocated(q)) allocate (q(0:3, -branches:nexternal), source=0.0_dp)
    associate (group => channel_table(channel)%group)
      q(:, 1:) = in_group_order(p, channel)
      fractions = xbk
      known = .false.
      coordinates = [(random(), k=0, maxinvar)]
      if (nexternal - nincoming > 1) call want_tree(groups(group)%config)
      if (groups(group)%azimuth > 0) then
        angle = -2 * pi * wanted(groups(group)%azimuth)
        q(1:2, 1:) = matmul(reshape([cos(angle), sin(angle), -sin(angle), cos(angle)], [2, 2]), q(1:2, 1:))
        call want_tree(groups(group)%config)
        call want(groups(group)%azimuth, 0.0_dp)
      end if
      call want_beams(group)
      locating = .true.
      call map_coordinates(group, mapped, jacobian)
      locating = .false.
      unit = cube_point(group)
    end associate
    if (.not. (all(abs(mapped - q(:, 1:)) < tolerance * q(0, 1)) .and. &
               all(abs(xbk - fractions) <= tolerance * fractions))) jacobian = 0
  end subroutine
end module
