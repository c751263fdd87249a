! How a coordinate of the unit cube becomes one of MadEvent's invariants or angles.
!
! MadEvent decides where the peaks and cutoffs are. It would tabulate them in 96 straight
! pieces, whose sawtooth no flow can learn, so these routines take over with smooth functions.
module invariants
  use services
  use madevent, only: maxinvar
  implicit none
  ! Entry 0 picks one of the two mappings of dressed leptons.
  real(dp), allocatable :: coordinates(:)
  ! Above its cutoff, if it has one, an invariant is sampled as dx / x.
  real(dp), allocatable :: cutoff(:)
  ! When each coordinate was asked for, counted from the reset of `requests`.
  integer :: requests = 0
  integer, allocatable :: requested(:)
  ! While `locating`, a coordinate that is `known` is set to what gives the `wanted` value.
  logical :: locating = .false.
  logical, allocatable :: known(:)
  real(dp), allocatable :: wanted(:)

contains

  subroutine allocate_invariants()
    allocate (coordinates(0:maxinvar), source=0.5_dp)
    allocate (cutoff(maxinvar), wanted(maxinvar), source=0.0_dp)
    allocate (requested(maxinvar), source=0)
    allocate (known(maxinvar), source=.false.)
  end subroutine
end module

subroutine setgrid(coordinate, lowest, offset, kind)
  use invariants
  implicit none
  integer, intent(in) :: coordinate, kind
  real(dp), intent(in) :: lowest, offset
  cutoff(coordinate) = lowest
end subroutine

subroutine sample_get_x(weight, x, coordinate, config, lower, upper)
  use invariants
  use peaks
  use poles, only: aiming, line_at, aimed_invariant
  use madevent, only: spole, swidth, small_width_treatment, pdlabel
  implicit none
  real(dp), intent(inout) :: weight
  real(dp), intent(out) :: x
  integer, intent(in) :: coordinate, config
  real(dp), intent(in) :: lower, upper
  real(dp) :: pole, width, slope
  requests = requests + 1
  requested(coordinate) = requests
  pole = spole(coordinate)
  width = swidth(coordinate)
  if (width > 0 .and. pole > 0) then
    width = max(width, pole * small_width_treatment)
  else
    ! A negative pole marks the partonic energy, with its cutoff as width. Dressed leptons
    ! use that coordinate for something else.
    if (.not. width > 0 .or. pdlabel == 'dressed') width = cutoff(coordinate)
    pole = 0
  end if
  if (locating .and. known(coordinate)) &
    coordinates(coordinate) = coordinate_of(wanted(coordinate), lower, upper, pole, width)
  if (aiming .and. line_at(coordinate) > 0) then
    call aimed_invariant(line_at(coordinate), coordinates(coordinate), lower, upper, pole, width, x, slope)
  else
    call spread_invariant(coordinates(coordinate), lower, upper, pole, width, x, slope)
  end if
  weight = weight * slope
end subroutine

! Takes a decay product from the rest frame of its mother q. MadEvent measures decay angles from
! fixed axes. From the mother's direction they are simply an energy fraction and a turn.
subroutine mn_boostm(p, q, mass, boosted)
  use services, only: dp
  implicit none
  real(dp), intent(in) :: p(0:3), q(0:3), mass
  real(dp) :: boosted(0:3), along(3), outwards(3), sideways(3), size, size_t, result(0:3)
  size = norm2(q(1:))
  size_t = norm2(q(1:2))
  result = p
  if (size > 0) then
    along = q(1:) / size
    sideways = [0, 1, 0]
    if (size_t > 0) sideways = [-q(2), q(1), 0.0_dp] / size_t
    outwards = [along(3) * sideways(2), -along(3) * sideways(1), -size_t / size]
    result(0) = (q(0) * p(0) + size * p(3)) / mass
    result(1:) = (size * p(0) + q(0) * p(3)) / mass * along + p(1) * outwards + p(2) * sideways
  end if
  boosted = result
end subroutine

subroutine ntuple(x, lower, upper, coordinate, config)
  use invariants
  implicit none
  real(dp), intent(out) :: x
  real(dp), intent(in) :: lower, upper
  integer, intent(in) :: coordinate, config
  x = lower + (upper - lower) * coordinates(coordinate)
end subroutine
