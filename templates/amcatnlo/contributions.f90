! What the weight of an event is made of, as aMC@NLO's `weight_lines` has it after a point.
!
! The event's weight is a sum over contributions c, and over the flavours that it has of each:
!
!     f(x1, muF) f(x2, muF) g(muR)**power [w1 + w2 log(muR**2 / Q**2) + w3 log(muF**2 / Q**2)]
module contributions
  use columns
  use weight_lines
  implicit none

  ! From GeV**-2 to pb.
  real(dp), parameter :: picobarn = 389379660.0_dp
  ! The two sets of momenta that each contribution has.
  integer, parameter :: of_born = 1, of_emission = 2

  logical, external :: mn_has_flavour, momenta_equal

contains

  ! Lists those of the event that `pick_unweight_contr` has drawn.
  function picked_contributions() result(picked)
    integer :: picked(icontr_sum(0, icontr_picked))
    picked = icontr_sum(1:size(picked), icontr_picked)
  end function

  function flavours_in(c) result(flavours)
    integer, intent(in) :: c
    integer, allocatable :: flavours(:)
    integer :: k
    flavours = pack([(k, k=1, niproc(c))], [(mn_has_flavour(nFKS(c), k), k=1, niproc(c))])
  end function

  ! Gives the sum itself.
  real(dp) function reference_weight()
    reference_weight = unwgt(iproc_picked, icontr_picked)
  end function

  ! Writes `<mgrwgt>`, from which MG5's `systematics` and `reweight` compute weights: the distinct
  ! sets of momenta, and a line for each contribution and flavour.
  subroutine put_contributions()
    integer :: picked(icontr_sum(0, icontr_picked)), places(2, size(picked))
    real(dp) :: distinct(0:3, size(momenta_m, 2), 2 * size(picked))
    integer, allocatable :: flavours(:)
    integer :: sets, lines, k, j
    picked = picked_contributions()
    sets = 0
    lines = 0
    do k = 1, size(picked)
      do j = of_born, of_emission
        call find_or_add(momenta_m(:, :, j, picked(k)), distinct, sets, places(j, k))
      end do
      lines = lines + size(flavours_in(picked(k)))
    end do
    call put_line('  <mgrwgt>')
    call put_reals([reference_weight()], 'D', 16, 10)
    call put_integers([lines, sets, nint(cpower(icontr_picked))], 4)
    call end_line()
    do k = 1, sets
      do j = 1, size(distinct, 2)
        call put_reals(distinct(:, j, k), 'D', 21, 15)
        call end_line()
      end do
    end do
    do k = 1, size(picked)
      flavours = flavours_in(picked(k))
      do j = 1, size(flavours)
        call put_contribution(picked(k), flavours(j), places(:, k))
      end do
    end do
    call put_line('  </mgrwgt>')
  end subroutine

  ! `place` is 0 for momenta that the point does not have.
  subroutine find_or_add(p, distinct, sets, place)
    real(dp), intent(in) :: p(0:, :)
    real(dp), intent(inout) :: distinct(0:, :, :)
    integer, intent(inout) :: sets
    integer, intent(out) :: place
    place = 0
    if (p(0, 1) <= 0) return
    do place = 1, sets
      if (momenta_equal(distinct(:, :, place), p)) return
    end do
    sets = place
    distinct(:, :, place) = p
  end subroutine

  subroutine put_contribution(c, flavour, places)
    integer, intent(in) :: c, flavour, places(2)
    integer :: emitted, emitter
    call mn_pair_legs(nFKS(c), emitted, emitter)
    call put_reals([wgt(:, c) * picobarn, wgt_ME_tree(:, c)], 'D', 18, 12)
    call put_integers([size(parton_pdg, 1), parton_pdg(:, flavour, c), orderstag(c)], 1)
    call put_integers([QCDpower(c)], 2)
    call put_reals([bjx(:, c), scales2(:, c), g_strong(c)], 'D', 14, 8)
    call put_integers([places, itype(c), nFKS(c), emitted, emitter], 2)
    call put_integers([parton_pdg_uborn(emitter, flavour, c)], 8)
    call put_reals([parton_iproc(flavour, c), bias_wgt(c)], 'D', 18, 12)
    call end_line()
  end subroutine
end module
