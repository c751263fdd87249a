! The energy and the angle of an emission, in the channels that meet at a cut on the Born's pT.
!
! There the largest weights lie where the emission takes the event across the cut. That needs a kT
! above the Born's distance from the cut, and leaves an unsubtracted dkT / kT. So kT is sampled
! logarithmically from a *knee* on, which follows that distance.
!
! MadFKS has xi = xi_max x1^2 and y = 1 - 2 x2^2. In units of the Born's energy, kT is then about
! x1^2 x2 / sqrt(1 - x1^2) for emission from a beam, and x1^2 x2 otherwise.
module emissions
  use services, only: dp
  use streams, only: emitters, folds
  use layouts, only: collider_table, object
  use walking, only: q
  implicit none
  private
  public :: emission_map, is_beyond_cuts, map_for, map_emission, locate_emission

  ! Where a channel lies: at no cut, above one, below one, or beyond the cuts altogether.
  integer, parameter :: no_cut = 0, above = 1, below = 2, all_beyond = 3
  ! So large a knee leaves its end of a variable flat.
  real(dp), parameter :: none = 1e3_dp
  ! The knee of kT is twice the distance from the cut, but within these limits.
  real(dp), parameter :: least_knee = 2e-4_dp, largest_knees(above:below) = [0.1_dp, 0.05_dp]
  ! Hard emission from a beam has x1 near 1. These are the knees of 1 - x1.
  real(dp), parameter :: hard_knees(above:all_beyond) = [0.03_dp, 0.01_dp, 0.02_dp]

  type :: emission_map
    ! Whether the variables are MadFKS's own, and whether a beam emits.
    logical :: is_plain = .true., from_beam = .false.
    real(dp) :: kt_knee = none, hard_knee = none
  end type

contains

  ! Gives where a channel lies, and which of its objects says so.
  subroutine find_side(channel, side, marked)
    integer, intent(in) :: channel
    integer, intent(out) :: side
    type(object), intent(out) :: marked
    integer :: k
    associate (c => collider_table(channel))
      k = minloc(c%objects(:c%n_objects)%offset, dim=1)
      marked = c%objects(k)
      side = merge(above, below, -marked%offset < marked%lower)
      if (k == c%n_objects) side = all_beyond
      if (marked%offset >= 0) side = no_cut
    end associate
  end subroutine

  logical function is_beyond_cuts(channel)
    integer, intent(in) :: channel
    type(object) :: marked
    integer :: side
    call find_side(channel, side, marked)
    is_beyond_cuts = side >= below
  end function

  ! Chooses the map for the Born point that `channel` has just walked through, of this energy.
  type(emission_map) function map_for(channel, sector, energy) result(map)
    integer, intent(in) :: channel, sector
    real(dp), intent(in) :: energy
    type(object) :: marked
    real(dp) :: distance
    integer :: side
    call find_side(channel, side, marked)
    map = emission_map()
    ! Folds are spaced on a grid of their own, which would not suit these variables.
    if (side == no_cut .or. any(folds(:2) > 1)) return
    map%is_plain = .false.
    map%from_beam = emitters(sector) <= 2
    if (map%from_beam) map%hard_knee = hard_knees(side)
    if (side == all_beyond) return
    distance = abs(norm2(q(1:2, marked%node)) - merge(marked%lower, marked%upper, side == above))
    map%kt_knee = 1 / (1 / largest_knees(side) + 1 / (2 * distance / energy + least_knee))
  end function

  ! Turns two coordinates of the cube into MadFKS's x1 and x2, and gives dx / du.
  subroutine map_emission(map, x, jacobian)
    type(emission_map), intent(in) :: map
    real(dp), intent(inout) :: x(2)
    real(dp), intent(out) :: jacobian
    jacobian = 1
    if (map%is_plain) return
    x(1) = value_at(x(1), energy_knees(map))
    x(2) = value_at(x(2), angle_knees(map, x(1)))
    jacobian = slope_at(x(1), energy_knees(map)) * slope_at(x(2), angle_knees(map, x(1)))
  end subroutine

  ! Inverts `map_emission`.
  subroutine locate_emission(map, x, jacobian)
    type(emission_map), intent(in) :: map
    real(dp), intent(inout) :: x(2)
    real(dp), intent(out) :: jacobian
    jacobian = 1
    if (map%is_plain) return
    jacobian = slope_at(x(1), energy_knees(map)) * slope_at(x(2), angle_knees(map, x(1)))
    x = [coordinate_of(x(1), energy_knees(map)), coordinate_of(x(2), angle_knees(map, x(1)))]
  end subroutine

  function energy_knees(map) result(knees)
    type(emission_map), intent(in) :: map
    real(dp) :: knees(2)
    knees = [2 * sqrt(map%kt_knee), map%hard_knee]
  end function

  function angle_knees(map, x1) result(knees)
    type(emission_map), intent(in) :: map
    real(dp), intent(in) :: x1
    real(dp) :: knees(2)
    knees = none
    if (map%kt_knee == none) return
    knees(1) = map%kt_knee / (x1**2 + map%kt_knee / 2)
    if (map%from_beam) knees(1) = knees(1) * sqrt(max(1 - x1**2, 1e-12_dp))
  end function

  ! These are x(u), its inverse and its slope, for an x in [0, 1] with a knee at each end:
  ! log((x + knees(1)) / (1 - x + knees(2))) is uniform, and grows by `span_of(knees)`.
  real(dp) function value_at(u, knees) result(x)
    real(dp), intent(in) :: u, knees(2)
    real(dp) :: growth
    growth = exp(u * span_of(knees))
    x = min(knees(1) * (growth - 1) / (1 + growth * knees(1) / (1 + knees(2))), 1.0_dp)
  end function

  real(dp) function coordinate_of(x, knees) result(u)
    real(dp), intent(in) :: x, knees(2)
    u = min(log((1 + x / knees(1)) / (1 - x / (1 + knees(2)))) / span_of(knees), 1.0_dp)
  end function

  real(dp) function slope_at(x, knees)
    real(dp), intent(in) :: x, knees(2)
    slope_at = span_of(knees) * (x + knees(1)) * (1 - x + knees(2)) / (1 + sum(knees))
  end function

  real(dp) function span_of(knees)
    real(dp), intent(in) :: knees(2)
    span_of = log(product(1 + 1 / knees))
  end function
end module
