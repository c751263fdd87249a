! The point under way in a collider channel, and its coordinates one by one.
!
! One walk through a channel serves three ends. While `sampling`, it makes the point from `unit`.
! Otherwise the point is given, and the walk finds the density; while `locating`, `unit` too.
module walking
  use services
  use layouts, only: legs, most
  implicit none

  ! By so much a given point may pass a bound, through rounding.
  real(dp), parameter :: slack = 1e-7_dp
  ! The audit looks just outside the bounds, and moves each out by this share of itself.
  real(dp) :: stretch = 0

  logical :: sampling, locating = .false.
  real(dp), allocatable :: unit(:), q(:, :), mass(:)
  ! The volume of phase space per unit of the cube, or 0; and the prior over the density.
  real(dp) :: jacobian, favour
  real(dp) :: first_azimuths(2)
  integer :: used, azimuths

contains

  subroutine allocate_walk()
    if (allocated(q)) return
    allocate (unit(3 * most), q(0:3, -most:legs), mass(-most:legs), source=0.0_dp)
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

  ! Inverts `next`.
  subroutine note(u)
    real(dp), intent(in) :: u
    used = used + 1
    unit(used) = max(0.0_dp, min(1.0_dp, u))
  end subroutine

  ! Inverts `next_azimuth`, for the direction of (x, y).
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

  subroutine uniform(x, lower, upper)
    real(dp), intent(inout) :: x
    real(dp), intent(in) :: lower, upper
    if (sampling) x = lower + (upper - lower) * next()
    if (locating) call note((x - lower) / (upper - lower))
    jacobian = jacobian * (upper - lower)
    call require(lower, x, upper)
  end subroutine

  ! Walks through an x for which log(x + offset) is uniform.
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
end module
