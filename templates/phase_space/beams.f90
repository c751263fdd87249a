! What the beams bring to a collider channel: the first E + pz, and the second E - pz.
!
! A beam with a parton density gives what the final particles need. A fixed one has to be used up,
! and so has a dressed lepton, once its momentum fraction x has been drawn. MadEvent's density of a
! dressed lepton has a factor (1 - x)^0.96, which the Jacobian must take back.
module beams
  use services
  use walking
  implicit none
  private
  public :: collision, beam, unknown, fixed, density, dressed, cone, set_up_beams, walk_beams, &
    walk_return, settle_beams, partonic_rapidity

  ! The kinds of beams, as in fortran_bridge/collider/facts.py.
  integer, parameter :: unknown = -1, fixed = 0, density = 1, dressed = 2
  real(dp), parameter :: power = 0.04_dp

  ! The two beams. The pointers lead to where the process keeps them for the point under way.
  type :: collision
    integer :: kinds(2)
    real(dp) :: s, energy(2)
    real(dp), pointer, contiguous :: x(:)
    real(dp) :: mass(2) = 0
    integer :: nucleons = 1
    ! 1 - x, for dressed leptons alone.
    real(dp), pointer, contiguous :: loss(:) => null()
    ! For a process that wants to be told the rapidity of the partons.
    real(dp), pointer :: rapidity => null()
    logical, pointer :: has_rapidity => null()
  end type

  type(collision) :: beam
  ! The rapidity of x1 = x2; what the beams have at x = 1, and what a parton has at most.
  real(dp) :: beam_rapidity, whole(2), most_taken(2)
  ! What they have for the point under way.
  real(dp) :: cone(2)

contains

  ! Gives the rapidity that MadEvent's mapping gives the partons. Only fixed beams have a mass there.
  real(dp) function stock_rapidity()
    real(dp) :: momentum(2)
    momentum = beam%x * beam%energy
    where (beam%kinds == fixed) momentum = sqrt(max(0.0_dp, beam%energy**2 - beam%mass**2))
    stock_rapidity = atanh((momentum(1) - momentum(2)) / sum(beam%x * beam%energy))
  end function

  subroutine set_up_beams(given)
    type(collision), intent(in) :: given
    real(dp) :: reach(2)
    beam = given
    reach = beam%energy
    where (beam%kinds == fixed) reach = (beam%energy + sqrt(max(0.0_dp, beam%energy**2 - beam%mass**2))) / 2
    beam_rapidity = log(reach(1) / reach(2)) / 2
    beam%x = 1
    if (all(beam%kinds == fixed)) beam_rapidity = stock_rapidity()
    whole = sqrt(beam%s) * exp([beam_rapidity, -beam_rapidity])
    ! A parton of a nucleus has at most the momentum of its nucleon.
    most_taken = whole / beam%nucleons
  end subroutine

  real(dp) function partonic_rapidity()
    partonic_rapidity = beam_rapidity + log(beam%x(1) / beam%x(2)) / 2
  end function

  ! Walks through 1 - x of a dressed lepton, up to `largest`.
  subroutine walk_loss(side, largest)
    integer, intent(in) :: side
    real(dp), intent(in) :: largest
    if (sampling) beam%loss(side) = largest * next()**(1 / power)
    if (sampling) beam%x(side) = 1 - beam%loss(side)
    if (locating) call note((beam%loss(side) / largest)**power)
    jacobian = jacobian * largest**power / power
    call require(0.0_dp, beam%loss(side), largest)
  end subroutine

  ! Sets `cone`. With `returns`, the fractions of dressed leptons are left to `walk_return`.
  subroutine walk_beams(least_s, returns)
    real(dp), intent(in) :: least_s
    logical, intent(in) :: returns
    cone = most_taken
    jacobian = 1 / merge(beam%s, product(whole, beam%kinds == density), all(beam%kinds == density))
    if (beam%kinds(1) /= dressed .or. returns) return
    call walk_loss(1, 1 - least_s * (1 - stretch) / beam%s)
    call walk_loss(2, max(0.0_dp, 1 - least_s * (1 - stretch) / (beam%s * beam%x(1))))
    cone = whole * beam%x
  end subroutine

  ! Dressed leptons radiate down to the partonic energy squared `s`, and one of them most of that.
  subroutine walk_return(s)
    real(dp), intent(in) :: s
    integer :: hard
    if (sampling) hard = merge(1, 2, next() < 0.5_dp)
    if (.not. sampling) hard = maxloc(beam%loss, dim=1)
    if (locating) call note((hard - 1 + random()) / 2)
    call walk_loss(3 - hard, max(0.0_dp, 1 - sqrt(s / beam%s)))
    if (sampling) beam%x(hard) = s / (beam%s * beam%x(3 - hard))
    if (sampling) beam%loss(hard) = 1 - beam%x(hard)
    if (.not. beam%loss(hard) > 0) jacobian = 0
    if (jacobian > 0) jacobian = jacobian * 2 / (beam%s * beam%x(3 - hard) * beam%loss(hard)**(1 - power))
    cone = whole * beam%x
  end subroutine

  ! Sets x and the rapidity, from the E + pz and E - pz that the final particles have `spent`.
  logical function settle_beams(spent) result(possible)
    real(dp), intent(in) :: spent(2)
    where (beam%kinds == density) beam%x = spent / whole
    where (beam%kinds == fixed) beam%x = 1
    possible = .not. any(beam%kinds == density .and. beam%x >= 1)
    if (.not. associated(beam%rapidity)) return
    beam%rapidity = partonic_rapidity()
    if (any(beam%kinds == fixed)) beam%rapidity = stock_rapidity()
    beam%has_rapidity = .true.
  end function
end module
