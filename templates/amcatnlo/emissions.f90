! The energy and the angle of an emission, in the channels that meet at a cut on the Born's pT.
!
! There the largest weights lie where the emission takes the event across the cut. That is a wedge
! as wide as its kT, with an unsubtracted 1 / kT^2 in it. So kT is sampled logarithmically.
!
! MadFKS has xi = xi_max x1^2 and y = 1 - 2 x2^2. Up to the partonic energy, kT is then
! x1^2 x2 / sqrt(1 - x1^2) for emission from a beam, and x1^2 x2 otherwise. We draw x2, and for a
! beam 1 - x1, uniformly in log(x + knee).
module emissions
  use services, only: dp
  use streams, only: emitters, folds
  use layouts, only: collider_table
  implicit none
  private
  public :: map_emission, locate_emission

  integer, parameter :: no_cut = 0, above = 1, below = 2
  ! The knees of 1 - x1 and of kT, above the cut and below it.
  real(dp), parameter :: energy_knees(2) = [0.03_dp, 0.01_dp], kt_knees(2) = [0.1_dp, 0.02_dp]
  ! It keeps the knee of x2 finite for a soft emission.
  real(dp), parameter :: soft = 0.05_dp

contains

  ! Folds are spaced on a grid of their own, which would not suit these variables.
  integer function side_of(channel) result(side)
    integer, intent(in) :: channel
    integer :: k
    side = no_cut
    if (any(folds(:2) > 1)) return
    associate (c => collider_table(channel))
      do k = 1, c%n_objects
        if (c%objects(k)%offset < 0) side = merge(above, below, c%objects(k)%lower > 0)
      end do
    end associate
  end function

  real(dp) function angle_knee(side, sector, x1) result(knee)
    integer, intent(in) :: side, sector
    real(dp), intent(in) :: x1
    knee = kt_knees(side) / (x1**2 + soft)
    if (emitters(sector) <= 2) knee = knee * sqrt(max(1 - x1**2, 1e-12_dp))
  end function

  ! Gives MadFKS's x1 and x2 at two coordinates of the cube, and dx / du.
  subroutine map_emission(channel, sector, unit, x, jacobian)
    integer, intent(in) :: channel, sector
    real(dp), intent(in) :: unit(2)
    real(dp), intent(out) :: x(2), jacobian
    integer :: side
    x = unit
    jacobian = 1
    side = side_of(channel)
    if (side == no_cut) return
    if (emitters(sector) <= 2) x(1) = 1 - spread_out(1 - unit(1), energy_knees(side))
    x(2) = spread_out(unit(2), angle_knee(side, sector, x(1)))
    jacobian = jacobian_at(side, sector, x)
  end subroutine

  ! Inverts `map_emission`.
  subroutine locate_emission(channel, sector, x, unit, jacobian)
    integer, intent(in) :: channel, sector
    real(dp), intent(in) :: x(2)
    real(dp), intent(out) :: unit(2), jacobian
    integer :: side
    unit = x
    jacobian = 1
    side = side_of(channel)
    if (side == no_cut) return
    if (emitters(sector) <= 2) unit(1) = 1 - coordinate(1 - x(1), energy_knees(side))
    unit(2) = coordinate(x(2), angle_knee(side, sector, x(1)))
    jacobian = jacobian_at(side, sector, x)
  end subroutine

  real(dp) function jacobian_at(side, sector, x) result(jacobian)
    integer, intent(in) :: side, sector
    real(dp), intent(in) :: x(2)
    jacobian = slope(x(2), angle_knee(side, sector, x(1)))
    if (emitters(sector) <= 2) jacobian = jacobian * slope(1 - x(1), energy_knees(side))
  end function

  ! These three are x(u), its inverse and its slope, for a uniform log(x + knee) with x in [0, 1].
  real(dp) function spread_out(u, knee) result(x)
    real(dp), intent(in) :: u, knee
    x = min(knee * (exp(u * log(1 + 1 / knee)) - 1), 1.0_dp)
  end function

  real(dp) function coordinate(x, knee) result(u)
    real(dp), intent(in) :: x, knee
    u = min(log(1 + x / knee) / log(1 + 1 / knee), 1.0_dp)
  end function

  real(dp) function slope(x, knee)
    real(dp), intent(in) :: x, knee
    slope = (x + knee) * log(1 + 1 / knee)
  end function
end module
