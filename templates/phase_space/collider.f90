! Channels in the coordinates of the cuts: transverse momentum, rapidity and azimuth.
!
! An object is a final particle, or a composite that then splits in two. A walk through a channel
! takes the beams, the objects' pT, the masses, the rapidities and the splittings in turn.
! fortran_bridge/collider decides which channels there are, and their bounds.
module collider
  use services
  use lorentz, only: kallen
  use layouts
  use walking
  use beams
  use composites
  use objects
  implicit none
  private
  public :: collider_table, read_collider, map_collider, collider_priors, locate_in_collider, &
    stretch_bounds

  real(dp) :: least_s

contains

  subroutine read_collider(spec, given_beams, masses)
    real(dp), intent(in) :: spec(*), masses(:)
    type(collision), intent(in) :: given_beams
    call read_layouts(spec, size(masses))
    call allocate_walk()
    call set_up_beams(given_beams)
    least_s = max(spec(2)**2, sum(masses(:2))**2)
    mass(1:) = abs(masses)
  end subroutine

  subroutine stretch_bounds(stretched)
    logical, intent(in) :: stretched
    stretch = merge(1e-4_dp, 0.0_dp, stretched)
  end subroutine

  ! Sets `jacobian` and `favour`. The final particles have `spent` so much of E + pz and E - pz.
  subroutine walk(c, spent)
    type(collider_channel), intent(in) :: c
    real(dp), intent(out) :: spent(2)
    real(dp) :: apart(most)
    integer :: k
    favour = 1
    used = 0
    azimuths = 0
    call walk_beams(least_s, c%returns)
    if (jacobian > 0) call walk_transverse(c, apart)
    if (jacobian > 0) call walk_masses(c)
    if (jacobian > 0 .and. c%returns) call walk_return(mass(-1)**2)
    if (jacobian > 0) call walk_rapidities(c, apart, least_s, spent)
    do k = 1, c%n_composites
      if (jacobian > 0) call split(-k, c%composites(k))
    end do
    if (.not. jacobian > 0) jacobian = 0
  end subroutine

  real(dp) function with_flux(volume, s)
    real(dp), intent(in) :: volume, s
    with_flux = volume / (2 * sqrt(kallen(s, mass(1)**2, mass(2)**2)) * (2 * pi)**(3 * most - 4))
  end function

  ! Maps a point of the unit cube to momenta in the partonic frame, and sets the beams' x.
  !
  ! `prior` is the channel's entry of `collider_priors`. `weight` is the inverse of its density,
  ! with MadEvent's flux.
  subroutine map_collider(point, channel, p, prior, weight)
    real(dp), intent(in) :: point(:)
    integer, intent(in) :: channel
    real(dp), intent(out) :: p(0:3, legs), prior, weight
    real(dp) :: spent(2), s, up, angle, turn(2, 2)
    sampling = .true.
    unit(:size(point)) = max(cube_margin, min(1 - cube_margin, point))
    call walk(collider_table(channel), spent)
    weight = 0
    if (.not. jacobian > 0) return
    s = product(spent)
    if (.not. (settle_beams(spent) .and. s > sum(mass(1:2))**2)) return
    up = sqrt(spent(1) / spent(2))
    prior = favour / jacobian
    weight = with_flux(jacobian, s)
    p(3, 1:2) = [1, -1] * sqrt(kallen(s, mass(1)**2, mass(2)**2) / (4 * s))
    p(1:2, 1:2) = 0
    p(3, 3:) = ((q(0, 3:) + q(3, 3:)) / up - (q(0, 3:) - q(3, 3:)) * up) / 2
    angle = 2 * pi * random()
    turn = reshape([cos(angle), sin(angle), -sin(angle), cos(angle)], [2, 2])
    if (random() < 0.5_dp) turn(:, 2) = -turn(:, 2)
    p(1:2, 3:) = matmul(turn, q(1:2, 3:))
    p(0, :) = sqrt(sum(p(1:, :)**2, dim=1) + mass(1:)**2)
  end subroutine

  ! Makes a point in the partonic frame the given one, with the beams that are now set.
  subroutine give(p)
    real(dp), intent(in) :: p(0:3, legs)
    real(dp) :: up
    sampling = .false.
    up = exp(partonic_rapidity())
    q(1:2, 1:) = p(1:2, :)
    q(0, 1:) = ((up + 1 / up) * p(0, :) + (up - 1 / up) * p(3, :)) / 2
    q(3, 1:) = ((up - 1 / up) * p(0, :) + (up + 1 / up) * p(3, :)) / 2
  end subroutine

  subroutine walk_given(c)
    type(collider_channel), intent(in) :: c
    real(dp) :: spent(2)
    integer :: j
    do j = c%n_composites, 1, -1
      q(:, -j) = q(:, c%composites(j)%daughters(1)) + q(:, c%composites(j)%daughters(2))
      mass(-j) = sqrt(max(0.0_dp, q(0, -j)**2 - sum(q(1:, -j)**2)))
    end do
    if (c%n_objects == 1) q(1:2, c%objects(1)%node) = 0
    call walk(c, spent)
  end subroutine

  ! Gives each channel's density at a point in the partonic frame, up to a common factor. It is
  ! raised on the peaks that the channel claims, lowered off them, and 0 out of its reach.
  function collider_priors(p) result(prior)
    real(dp), intent(in) :: p(0:3, legs)
    real(dp) :: prior(size(collider_table))
    integer :: k
    call give(p)
    do k = 1, size(collider_table)
      call walk_given(collider_table(k))
      prior(k) = 0
      if (jacobian > 0) prior(k) = favour / jacobian
    end do
  end function

  ! Inverts `map_collider`, but for its last turn and reflection. `weight` is 0 out of reach.
  subroutine locate_in_collider(p, channel, point, weight)
    real(dp), intent(in) :: p(0:3, legs)
    integer, intent(in) :: channel
    real(dp), intent(out) :: point(:), weight
    real(dp) :: angle
    call give(p)
    locating = .true.
    first_azimuths = 0
    call walk_given(collider_table(channel))
    angle = -first_azimuths(1)
    q(1:2, 1:) = matmul(reshape([cos(angle), sin(angle), -sin(angle), cos(angle)], [2, 2]), q(1:2, 1:))
    call walk_given(collider_table(channel))
    if (first_azimuths(2) > pi) q(2, 1:) = -q(2, 1:)
    call walk_given(collider_table(channel))
    locating = .false.
    ! Only a return to a resonance needs the last coordinate of dressed leptons.
    if (beam%kinds(1) == dressed .and. used < size(point)) call note(random())
    point = unit(:size(point))
    weight = with_flux(jacobian, sum(p(0, 1:2))**2)
  end subroutine
end module
