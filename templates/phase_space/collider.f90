! Channels in the coordinates of the cuts: transverse momentum, rapidity and azimuth.
!
! An object is a final particle, or a composite that then splits in two. All objects but the last
! get (pT, y, phi) in the laboratory. The last balances pT and gets y, and x1 and x2 follow:
!
!   dx1 dx2 prod(d3p / 2E) delta4 = (2 / S) prod(dpT^2 dy dphi / 4) dy_last / 2.
!
! fortran_bridge/collider decides which channels there are, and their bounds.
module collider
  use services
  use madevent, only: nexternal, pmass, stot, ebeam, xbk, cm_rap, set_cm_rap, nb_proton, nb_neutron
  use invariants, only: cube_margin
  use peaks
  implicit none
  private
  public :: collider_table, read_collider, map_collider, collider_densities, locate_in_collider, &
    stretch_bounds

  integer, parameter :: most = nexternal - 2
  ! By so much a given point may pass a bound, through rounding.
  real(dp), parameter :: slack = 1e-7_dp

  ! Particles have their own numbers, and composite k is -k. Parents come before their daughters.
  type :: composite
    integer :: daughters(2), parent, sibling
    real(dp) :: lower, upper, pole, width
  end type

  type :: object
    integer :: node
    ! Whether its pT stays below that of the object before it.
    logical :: softer
    ! log(pT + offset) is uniform. With `closest` > 0, it lies at a distance of at least that in
    ! (y, phi) from the object before it, and the log of the distance is uniform.
    real(dp) :: lower, upper, offset, rapidity, closest
  end type

  type :: collider_channel
    integer :: group, n_composites, n_objects
    type(composite) :: composites(most)
    type(object) :: objects(most)
  end type

  type(collider_channel), allocatable :: collider_table(:)
  ! The audit looks just outside the bounds, and moves each out by this share of itself.
  real(dp) :: stretch = 0
  ! What the beams have of E + pz and E - pz, the rapidity of x1 = x2, and the least partonic s.
  real(dp) :: light_cone(2), beam_rapidity, least_s

  ! The point under way. While `sampling`, it is made from `unit`; otherwise it is given, and
  ! while `locating`, `unit` is made from it.
  logical :: sampling, locating = .false.
  real(dp) :: first_azimuths(2)
  real(dp) :: unit(3 * most), q(0:3, -most:nexternal), mass(-most:nexternal), jacobian
  integer :: used, azimuths

contains

  subroutine read_collider(spec)
    real(dp), intent(in) :: spec(*)
    integer :: at, k, j
    if (allocated(collider_table)) deallocate (collider_table)
    allocate (collider_table(nint(spec(1))))
    least_s = max(spec(2)**2, sum(pmass(:2))**2)
    at = 2
    do k = 1, size(collider_table)
      associate (c => collider_table(k))
        c%group = nint(spec(at + 1))
        c%n_composites = nint(spec(at + 2))
        c%n_objects = nint(spec(at + 3))
        at = at + 3
        do j = 1, c%n_composites
          associate (row => spec(at + 1:at + 8))
            c%composites(j) = composite(nint(row(1:2)), nint(row(3)), nint(row(4)), row(5), &
                                        row(6), row(7), row(8))
          end associate
          at = at + 8
        end do
        do j = 1, c%n_objects
          associate (row => spec(at + 1:at + 7))
            c%objects(j) = object(nint(row(1)), row(2) /= 0, row(3), row(4), row(5), row(6), row(7))
          end associate
          at = at + 7
        end do
      end associate
    end do
    beam_rapidity = log(ebeam(1) / ebeam(2)) / 2
    ! A parton of a nucleus has at most the momentum of its nucleon.
    light_cone = sqrt(stot) * exp([beam_rapidity, -beam_rapidity]) &
                 / max(1, minval(nb_proton + nb_neutron))
    mass(1:) = abs(pmass)
  end subroutine

  subroutine stretch_bounds(stretched)
    logical, intent(in) :: stretched
    stretch = merge(1e-4_dp, 0.0_dp, stretched)
  end subroutine

  real(dp) function next()
    used = used + 1
    next = unit(used)
  end function

  ! The first azimuth is 0 and the second under pi, as the event is turned and reflected last.
  real(dp) function next_azimuth()
    azimuths = azimuths + 1
    next_azimuth = 0
    if (azimuths > 1) next_azimuth = min(azimuths - 1, 2) * pi * next()
  end function

  ! The inverse of `next`.
  subroutine note(u)
    real(dp), intent(in) :: u
    used = used + 1
    unit(used) = max(0.0_dp, min(1.0_dp, u))
  end subroutine

  ! The inverse of `next_azimuth`, for the direction of (x, y).
  subroutine note_azimuth(x, y)
    real(dp), intent(in) :: x, y
    real(dp) :: angle
    angle = modulo(atan2(y, x), 2 * pi)
    azimuths = azimuths + 1
    if (azimuths <= 2) first_azimuths(azimuths) = angle
    if (azimuths > 1) call note(angle / (min(azimuths - 1, 2) * pi))
  end subroutine

  ! A given point that lies outside a bound, by more than rounding, is out of this channel's reach.
  subroutine require(lower, x, upper)
    real(dp), intent(in) :: lower, x, upper
    if (.not. (lower < upper .and. lower - x <= slack * (1 + abs(x)) .and. &
               x - upper <= slack * (1 + abs(x)))) jacobian = 0
  end subroutine

  ! log(x + offset) is uniform.
  subroutine logarithmic(x, lower, upper, offset)
    real(dp), intent(inout) :: x
    real(dp), intent(in) :: lower, upper, offset
    real(dp) :: span
    span = log((upper + offset) / (lower + offset))
    if (sampling) x = (lower + offset) * exp(span * next()) - offset
    if (locating) call note(log((x + offset) / (lower + offset)) / span)
    jacobian = jacobian * span * (x + offset)
    call require(lower, x, upper)
  end subroutine

  subroutine walk_masses(c)
    type(collider_channel), intent(in) :: c
    real(dp) :: s, lower, upper, u, slope
    integer :: k
    do k = 1, c%n_composites
      associate (own => c%composites(k))
        lower = own%lower * (1 - stretch)
        upper = own%upper * (1 + stretch)
        if (own%parent /= 0 .and. own%sibling > -k) then
          upper = min(upper, mass(own%parent) - mass(own%sibling))
        else if (own%parent /= 0) then
          upper = min(upper, mass(own%parent) - c%composites(-own%sibling)%lower)
        end if
        u = -1
        if (sampling) u = next()
        s = mass(-k)**2
        call spread_invariant(u, lower**2, upper**2, own%pole, own%width, s, slope)
        if (locating) call note(coordinate_of(s, lower**2, upper**2, own%pole, own%width))
        mass(-k) = sqrt(s)
        jacobian = jacobian * slope
        call require(lower, mass(-k), upper)
        if (.not. jacobian > 0) return
      end associate
    end do
  end subroutine

  ! Gives each object's px and py, and how far in y it lies from the one that it is close to.
  subroutine walk_transverse(c, apart)
    type(collider_channel), intent(in) :: c
    real(dp), intent(out) :: apart(most)
    real(dp) :: pt, upper, phi, turn, distance, total(2), widest, step(2)
    integer :: k
    total = 0
    pt = 0
    phi = 0
    do k = 1, c%n_objects - 1
      associate (own => c%objects(k), p => q(:, c%objects(k)%node))
        upper = own%upper * (1 + stretch)
        if (own%softer) upper = min(pt, upper)
        if (.not. sampling) pt = sqrt(p(2)**2 + p(3)**2)
        call logarithmic(pt, own%lower * (1 - stretch), upper, own%offset)
        jacobian = jacobian * pt * pi
        if (.not. jacobian > 0) return
        if (own%closest > 0) then
          widest = hypot(pi, own%rapidity + c%objects(k - 1)%rapidity)
          if (.not. sampling) step = separation(q(:, c%objects(k - 1)%node), p)
          if (.not. sampling) distance = norm2(step)
          call logarithmic(distance, own%closest * (1 - stretch), widest, 0.0_dp)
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

  ! From a to b, in y and phi.
  function separation(a, b)
    real(dp), intent(in) :: a(0:3), b(0:3)
    real(dp) :: separation(2)
    separation = [log((b(0) + b(3)) * (a(0) - a(3)) / ((b(0) - b(3)) * (a(0) + a(3)))) / 2, &
                  atan2(a(1) * b(2) - a(2) * b(1), a(1) * b(1) + a(2) * b(2))]
  end function

  ! Each object may use what the earlier ones have left of the beams, so that x1, x2 < 1.
  subroutine walk_rapidities(c, apart, spent)
    type(collider_channel), intent(in) :: c
    real(dp), intent(in) :: apart(most)
    real(dp), intent(out) :: spent(2)
    real(dp) :: mt, y, lower, upper, gap(2), up, span
    integer :: k, node
    spent = 0
    y = 0
    do k = 1, c%n_objects
      node = c%objects(k)%node
      mt = sqrt(mass(node)**2 + q(1, node)**2 + q(2, node)**2)
      if (.not. (all(spent < light_cone) .and. mt > 0)) jacobian = 0
      if (.not. jacobian > 0) return
      if (.not. sampling) y = asinh(q(3, node) / mt)
      upper = min(c%objects(k)%rapidity * (1 + stretch), log((light_cone(1) - spent(1)) / mt))
      lower = -min(c%objects(k)%rapidity * (1 + stretch), log((light_cone(2) - spent(2)) / mt))
      if (c%objects(k)%closest > 0) then
        if (sampling) y = y + apart(k)
      else
        gap = lower
        if (k == c%n_objects) gap = max(lower, min(upper, below_least_s(spent, mt)))
        span = upper - lower - (gap(2) - gap(1))
        jacobian = jacobian * span
        if (sampling) y = lower + span * next()
        if (sampling .and. y > gap(1)) y = y + gap(2) - gap(1)
        if (locating) call note((y - lower - merge(gap(2) - gap(1), 0.0_dp, y > sum(gap) / 2)) / span)
        if (y > gap(1) + slack .and. y < gap(2) - slack) jacobian = 0
      end if
      call require(lower, y, upper)
      up = exp(y)
      spent = spent + mt * [up, 1 / up]
      if (sampling) q(0:3:3, node) = mt * [up + 1 / up, up - 1 / up] / 2
    end do
  end subroutine

  ! The rapidities of the last object between which the partonic s would be too small.
  function below_least_s(spent, mt) result(gap)
    real(dp), intent(in) :: spent(2), mt
    real(dp) :: gap(2), least_cosh
    gap = -huge(mt)
    if (.not. all(spent > 0)) return
    ! This bound is no face of the cube, so the audit needs a wider strip to find points in.
    least_cosh = (least_s * (1 - 500 * stretch) - product(spent) - mt**2) / (2 * mt * sqrt(product(spent)))
    if (least_cosh > 1) gap = log(spent(1) / spent(2)) / 2 + [-1, 1] * acosh(least_cosh)
  end function

  ! The angles are those of the frame that a boost along z, and then one along pT, lead to. There,
  ! cuts on the daughters' pT do not depend on the parent's rapidity.
  subroutine split(node, daughters)
    integer, intent(in) :: node, daughters(2)
    real(dp) :: m, size, cosine, phi, p(0:3), pt, mt, along(2), energy, outwards
    m = mass(node)
    size = sqrt(max(0.0_dp, kallen(m**2, mass(daughters(1))**2, mass(daughters(2))**2))) / (2 * m)
    jacobian = jacobian * pi * size / m
    if (.not. ((sampling .or. locating) .and. jacobian > 0)) return
    pt = hypot(q(1, node), q(2, node))
    mt = hypot(pt, m)
    along = [1, 0]
    if (pt > 0) along = q(1:2, node) / pt
    if (locating) then
      p = q(:, daughters(1))
      energy = (q(0, node) * p(0) - q(3, node) * p(3)) / mt
      call note((1 + (q(0, node) * p(3) - q(3, node) * p(0)) / (mt * size)) / 2)
      call note_azimuth((mt * sum(along * p(1:2)) - pt * energy) / m, along(1) * p(2) - along(2) * p(1))
      return
    end if
    cosine = 2 * next() - 1
    phi = next_azimuth()
    p(0) = hypot(size, mass(daughters(1)))
    p(1:) = size * [sqrt(1 - cosine**2) * [cos(phi), sin(phi)], cosine]
    energy = (mt * p(0) + pt * p(1)) / m
    outwards = (pt * p(0) + mt * p(1)) / m
    q(:, daughters(1)) = [(q(0, node) * energy + q(3, node) * p(3)) / mt, &
                          outwards * along + p(2) * [-along(2), along(1)], &
                          (q(3, node) * energy + q(0, node) * p(3)) / mt]
    q(:, daughters(2)) = q(:, node) - q(:, daughters(1))
  end subroutine

  pure real(dp) function kallen(a, b, c)
    real(dp), intent(in) :: a, b, c
    kallen = (a - b - c)**2 - 4 * b * c
  end function

  ! Leaves the volume of phase space per unit of the cube in `jacobian`, or 0.
  subroutine walk(c, spent)
    type(collider_channel), intent(in) :: c
    real(dp), intent(out) :: spent(2)
    real(dp) :: apart(most)
    integer :: k
    jacobian = 1 / stot
    used = 0
    azimuths = 0
    call walk_transverse(c, apart)
    if (jacobian > 0) call walk_masses(c)
    if (jacobian > 0) call walk_rapidities(c, apart, spent)
    do k = 1, c%n_composites
      if (jacobian > 0) call split(-k, c%composites(k)%daughters)
    end do
    if (.not. jacobian > 0) jacobian = 0
  end subroutine

  real(dp) function with_flux(volume, s)
    real(dp), intent(in) :: volume, s
    with_flux = volume / (2 * sqrt(kallen(s, mass(1)**2, mass(2)**2)) * (2 * pi)**(3 * most - 4))
  end function

  ! Momenta in the partonic frame, with MadEvent's record of the beams, for a unit-cube point.
  !
  ! `volume` is the inverse of the channel's density, and `weight` has MadEvent's flux too.
  subroutine map_collider(point, channel, p, volume, weight)
    real(dp), intent(in) :: point(:)
    integer, intent(in) :: channel
    real(dp), intent(out) :: p(0:3, nexternal), volume, weight
    real(dp) :: spent(2), s, up, angle, turn(2, 2)
    sampling = .true.
    unit(:size(point)) = max(cube_margin, min(1 - cube_margin, point))
    call walk(collider_table(channel), spent)
    volume = jacobian
    weight = 0
    if (.not. volume > 0) return
    s = product(spent)
    xbk = spent / sqrt(stot) * exp([-beam_rapidity, beam_rapidity])
    if (any(xbk >= 1) .or. s <= sum(mass(1:2))**2) return
    up = sqrt(spent(1) / spent(2))
    cm_rap = log(up)
    set_cm_rap = .true.
    weight = with_flux(volume, s)
    p(3, 1:2) = [1, -1] * sqrt(kallen(s, mass(1)**2, mass(2)**2) / (4 * s))
    p(1:2, 1:2) = 0
    p(3, 3:) = ((q(0, 3:) + q(3, 3:)) / up - (q(0, 3:) - q(3, 3:)) * up) / 2
    angle = 2 * pi * random()
    turn = reshape([cos(angle), sin(angle), -sin(angle), cos(angle)], [2, 2])
    if (random() < 0.5_dp) turn(:, 2) = -turn(:, 2)
    p(1:2, 3:) = matmul(turn, q(1:2, 3:))
    p(0, :) = sqrt(sum(p(1:, :)**2, dim=1) + mass(1:)**2)
  end subroutine

  ! Makes a point in the partonic frame the given one.
  subroutine give(p)
    real(dp), intent(in) :: p(0:3, nexternal)
    sampling = .false.
    q(1:2, 1:) = p(1:2, :)
    q(0, 1:) = cosh(cm_rap) * p(0, :) + sinh(cm_rap) * p(3, :)
    q(3, 1:) = sinh(cm_rap) * p(0, :) + cosh(cm_rap) * p(3, :)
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

  ! The density of each channel at a point in the partonic frame, or 0 where it cannot reach.
  function collider_densities(p) result(density)
    real(dp), intent(in) :: p(0:3, nexternal)
    real(dp) :: density(size(collider_table))
    integer :: k
    call give(p)
    do k = 1, size(collider_table)
      call walk_given(collider_table(k))
      density(k) = 0
      if (jacobian > 0) density(k) = 1 / jacobian
    end do
  end function

  ! The inverse of `map_collider`, but for its last turn and reflection. `weight` is 0 out of reach.
  subroutine locate_in_collider(p, channel, point, weight)
    real(dp), intent(in) :: p(0:3, nexternal)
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
    point = unit(:size(point))
    weight = with_flux(jacobian, sum(p(0, 1:2))**2)
  end subroutine
end module
