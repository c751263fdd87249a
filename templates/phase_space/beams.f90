! What the beams bring to a collider channel: the first E + pz, and the second E - pz.
!
! A beam with a parton density gives what the final particles need. A fixed one has to be used up,
! and so has a dressed lepton, once its momentum fraction x has been drawn. MadEvent's density of a
! dressed lepton has a factor (1 - x)^0.96, which the Jacobian must take back.
module beams
  use services
  use madevent, only: nincoming, lpp, pdlabel, stot, ebeam, beam_mass, xbk, omx_ee, cm_rap, set_cm_rap, &
    nb_proton, nb_neutron
  use walking
  implicit none
  private
  public :: beam_kinds, unknown, density, dressed, kinds, cone, set_up_beams, walk_beams, &
    walk_return, settle_beams, partonic_rapidity

  ! As in fortran_bridge/collider/facts.py.
  integer, parameter :: unknown = -1, fixed = 0, density = 1, dressed = 2
  real(dp), parameter :: power = 0.04_dp

  integer :: kinds(2)
  ! The rapidity of x1 = x2; what the beams have at x = 1, and what a parton has at most.
  real(dp) :: beam_rapidity, whole(2), most_taken(2)
  ! What they have for the point under way.
  real(dp) :: cone(2)

contains

  function beam_kinds() result(own)
    integer :: own(2)
    own = merge(fixed, density, lpp == 0)
    if (pdlabel == 'dressed') own = dressed
    ! MadEvent's two mappings disagree on the rapidity of dressed beams of unequal energy.
    if (pdlabel == 'dressed' .and. (any(lpp == 0) .or. ebeam(1) /= ebeam(2))) own = unknown
    if (nincoming /= 2 .or. any(abs(lpp) == 2 .or. abs(lpp) > 4)) own = unknown
  end function

  ! The rapidity that MadEvent's mapping gives the partons. Only fixed beams have a mass there.
  real(dp) function stock_rapidity()
    real(dp) :: momentum(2)
    momentum = xbk * ebeam
    where (kinds == fixed) momentum = sqrt(max(0.0_dp, ebeam**2 - beam_mass**2))
    stock_rapidity = atanh((momentum(1) - momentum(2)) / sum(xbk * ebeam))
  end function

  subroutine set_up_beams()
    real(dp) :: reach(2)
    kinds = beam_kinds()
    reach = ebeam
    where (kinds == fixed) reach = (ebeam + sqrt(max(0.0_dp, ebeam**2 - beam_mass**2))) / 2
    beam_rapidity = log(reach(1) / reach(2)) / 2
    xbk = 1
    if (all(kinds == fixed)) beam_rapidity = stock_rapidity()
    whole = sqrt(stot) * exp([beam_rapidity, -beam_rapidity])
    ! A parton of a nucleus has at most the momentum of its nucleon.
    most_taken = whole / max(1, minval(nb_proton + nb_neutron))
  end subroutine

  real(dp) function partonic_rapidity()
    partonic_rapidity = beam_rapidity + log(xbk(1) / xbk(2)) / 2
  end function

  ! 1 - x of a dressed lepton, up to `largest`.
  subroutine walk_loss(beam, largest)
    integer, intent(in) :: beam
    real(dp), intent(in) :: largest
    if (sampling) omx_ee(beam) = largest * next()**(1 / power)
    if (sampling) xbk(beam) = 1 - omx_ee(beam)
    if (locating) call note((omx_ee(beam) / largest)**power)
    jacobian = jacobian * largest**power / power
    call require(0.0_dp, omx_ee(beam), largest)
  end subroutine

  ! Sets `cone`. With `returns`, the fractions of dressed leptons are left to `walk_return`.
  subroutine walk_beams(least_s, returns)
    real(dp), intent(in) :: least_s
    logical, intent(in) :: returns
    cone = most_taken
    jacobian = 1 / merge(stot, product(whole, kinds == density), all(kinds == density))
    if (kinds(1) /= dressed .or. returns) return
    call walk_loss(1, 1 - least_s * (1 - stretch) / stot)
    call walk_loss(2, max(0.0_dp, 1 - least_s * (1 - stretch) / (stot * xbk(1))))
    cone = whole * xbk
  end subroutine

  ! Dressed leptons radiate down to the partonic energy squared `s`, and one of them most of that.
  subroutine walk_return(s)
    real(dp), intent(in) :: s
    integer :: hard
    if (sampling) hard = merge(1, 2, next() < 0.5_dp)
    if (.not. sampling) hard = maxloc(omx_ee, dim=1)
    if (locating) call note((hard - 1 + random()) / 2)
    call walk_loss(3 - hard, max(0.0_dp, 1 - sqrt(s / stot)))
    if (sampling) xbk(hard) = s / (stot * xbk(3 - hard))
    if (sampling) omx_ee(hard) = 1 - xbk(hard)
    if (.not. omx_ee(hard) > 0) jacobian = 0
    if (jacobian > 0) jacobian = jacobian * 2 / (stot * xbk(3 - hard) * omx_ee(hard)**(1 - power))
    cone = whole * xbk
  end subroutine

  ! Sets MadEvent's record of the beams, of which the final particles have `spent` so much.
  logical function settle_beams(spent) result(possible)
    real(dp), intent(in) :: spent(2)
    where (kinds == density) xbk = spent / whole
    where (kinds == fixed) xbk = 1
    possible = .not. any(kinds == density .and. xbk >= 1)
    cm_rap = partonic_rapidity()
    if (any(kinds == fixed)) cm_rap = stock_rapidity()
    set_cm_rap = .true.
  end function
end module
