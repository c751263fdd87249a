! The way in for a finished event: its momenta, flavours and label give a record.
module replay
  use services
  use madevent, only: nexternal, nincoming, maxproc, idup, ipsel, iproc, imirror, pmass, stot, &
    lpp, ebeam, beam_mass, xbk, omx_ee, cm_rap, set_cm_rap
  use windows, only: in_window
  use collider, only: collider_table, collider_priors
  use choices
  use matrix, only: evaluate_matrix
  use tables, only: exact
  use labels
  use records
  implicit none
  private

  ! MadEvent draws the flavours by their luminosity, so we try seeds until it draws ours.
  integer, parameter :: most_seeds = 100000

contains

  ! Gives the momenta in the partonic frame, and sets what MadEvent's mapping would of the beams.
  subroutine from_laboratory(laboratory, p)
    real(dp), intent(in) :: laboratory(0:3, nexternal)
    real(dp), intent(out) :: p(0:3, nexternal)
    real(dp) :: total(0:3), tau, y, offset, masses(nexternal)
    integer :: k
    total = sum(laboratory(:, :nincoming), dim=2)
    tau = min(1.0_dp, (total(0) + total(3)) * (total(0) - total(3)) / stot)
    y = atanh(total(3) / total(0))
    p = laboratory
    p(3, :) = cosh(y) * laboratory(3, :) - sinh(y) * laboratory(0, :)
    ! A file rounds the momenta off their mass shell, and a lone particle off its rest.
    if (nexternal == 3 .and. nincoming == 2) p(1:, 3) = 0
    masses = pmass
    if (imirror == 2) masses(1:2) = pmass([2, 1])
    p(0, :) = sqrt(sum(p(1:, :)**2, dim=1) + masses**2)
    offset = log(ebeam(1) / ebeam(2)) / 2
    xbk = merge(tau, 1.0_dp, lpp /= 0)
    if (all(lpp /= 0)) then
      ! MadEvent boosts an event so that one beam, with its mass, gets its energy.
      k = merge(1, 2, pmass(1) == 0)
      xbk(k) = p(0, k) / (ebeam(k) * cosh(y) + (2 * k - 3) * sqrt(ebeam(k)**2 - beam_mass(k)**2) * sinh(y))
      xbk(3 - k) = tau / xbk(k)
      xbk = min(1.0_dp, xbk)
      y = offset + log(xbk(1) / xbk(2)) / 2
    end if
    cm_rap = y
    set_cm_rap = .true.
    if (imirror == 2) then
      p(:, 1:2) = p(:, [2, 1])
      call mirror_point(p)
    end if
    omx_ee = 1 - xbk
  end subroutine

  ! Finds the flavours of the selected subprocess and mirror that have these PDG codes, or gives 0.
  integer function flavours_with(codes)
    integer, intent(in) :: codes(nexternal)
    integer :: mirrored(nexternal)
    mirrored = codes
    if (imirror == 2) mirrored(1:2) = codes([2, 1])
    do flavours_with = maxproc, 1, -1
      if (all(idup(:, flavours_with, iproc) == mirrored)) return
    end do
  end function

  subroutine process_replay(laboratory, codes, label, value, record) bind(c)
    real(c_double), intent(in) :: laboratory(0:3, nexternal)
    integer(c_int32_t), intent(in) :: codes(nexternal)
    integer(c_int), value :: label
    real(c_double), intent(out) :: value
    real(c_double), intent(inout) :: record(record_size)
    real(dp) :: p(0:3, nexternal)
    integer :: choice, flavours, tries
    value = 0
    call use_sequence(1_c_int64_t)
    do choice = 1, size(choice_table)
      call select_choice(choice)
      flavours = flavours_with(codes)
      if (flavours == 0 .or. .not. reach(choice, label)) cycle
      call from_laboratory(laboratory, p)
      if (.not. in_window(p, label)) cycle
      if (allocated(collider_table)) then
        if (.not. any(collider_priors(p) > 0)) cycle
      end if
      event%label = label
      event%choice = choice
      event%stage = exact
      do tries = 1, most_seeds
        if (.not. scales_of(label, p)) exit
        if (tries == 1) call evaluate_matrix(as_selected(p))
        call record_point(p)
        value = labelled_weight()
        call store_event(record)
        if (ipsel == flavours) exit
        value = 0
      end do
      if (value /= 0) return
    end do
  end subroutine
end module
