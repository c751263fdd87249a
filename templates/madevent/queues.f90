! Points wait here until their subprocess has enough of them to fill the lanes of its table.
!
! A point without a label gets its matrix element at the reference coupling, and draws a label
! from that. It comes back with the label if the result cannot be rescaled to the label's
! coupling, or if a cheap result is to be made exact.
module queues
  use services
  use madevent, only: subprocesses, iproc, bias_weight, impact_xsec
  use tables, only: lanes, cheap, exact, most_lanes
  use channels, only: channel_table, groups
  use windows, only: meant_for
  use choices
  use matrix
  use propagators, only: propagator_shares
  use labels
  use merging, only: draw_label
  use records
  implicit none
  private
  public :: waiting_point, enqueue, forget_queues, normalised, prior_from_propagators

  ! Its record has the point and the choice, and in `factor` the Jacobian over their probability.
  type :: waiting_point
    real(c_double), pointer, contiguous :: record(:)
    real(c_double), pointer :: value, bias
    ! Where the prior of MadEvent's channels is wanted.
    real(c_float), pointer :: prior(:) => null()
    logical, allocatable :: open_window(:)
    integer(c_int64_t) :: sequence
  end type

  ! Marks a channel that can reach the point, however little it is favoured there.
  real(dp), parameter :: least_prior = 1e-25_dp
  ! The cheap stage may miss a diagram's share, so this much of its labels is drawn evenly.
  real(dp), parameter :: even_labels = 1e-4_dp
  ! Below this, single precision has lost some of the matrix element.
  real(dp), parameter :: least_cheap = 1e-30_dp
  logical :: prior_from_propagators
  type(waiting_point), allocatable :: queue(:, :, :)
  integer, allocatable :: length(:, :)

contains

  pure function normalised(weight, reached) result(prior)
    real(dp), intent(in) :: weight(:)
    logical, intent(in) :: reached(:)
    real(c_float) :: prior(size(weight))
    prior = real(merge(max(weight * (1 / sum(weight)), least_prior), 0.0_dp, reached))
  end function

  ! A batch that stopped has left points whose memory is gone.
  subroutine forget_queues()
    if (.not. allocated(queue)) &
      allocate (queue(2 * most_lanes, cheap:exact, subprocesses), length(cheap:exact, subprocesses))
    length = 0
  end subroutine

  subroutine enqueue(point, stage)
    type(waiting_point), intent(in) :: point
    integer, intent(in) :: stage
    integer :: subprocess
    subprocess = choice_table(choice_in(point%record))%subprocess
    call push(point, merge(stage, exact, cheap_factor(subprocess) /= 0), subprocess)
    call work_off(subprocess, .false.)
  end subroutine

  subroutine process_end() bind(c)
    integer :: subprocess
    do subprocess = 1, subprocesses
      call work_off(subprocess, .true.)
    end do
  end subroutine

  subroutine push(point, stage, subprocess)
    type(waiting_point), intent(in) :: point
    integer, intent(in) :: stage, subprocess
    length(stage, subprocess) = length(stage, subprocess) + 1
    queue(length(stage, subprocess), stage, subprocess) = point
  end subroutine

  ! The exact queue goes first, as a cheap run may add all its points to it.
  subroutine work_off(subprocess, everything)
    integer, intent(in) :: subprocess
    logical, intent(in) :: everything
    logical :: ready(cheap:exact)
    do
      ready = length(:, subprocess) >= max(1, merge(0, lanes, everything))
      if (.not. any(ready)) return
      call evaluate(merge(exact, cheap, ready(exact)), subprocess)
    end do
  end subroutine

  subroutine evaluate(stage, subprocess)
    integer, intent(in) :: stage, subprocess
    type(waiting_point) :: points(most_lanes)
    integer :: n, lane
    n = 0
    do while (n < lanes(stage) .and. length(stage, subprocess) > 0)
      points(n + 1) = queue(length(stage, subprocess), stage, subprocess)
      length(stage, subprocess) = length(stage, subprocess) - 1
      if (.not. take_up(points(n + 1), .true.)) cycle
      n = n + 1
      call fill_lane(n, as_selected(event%p))
    end do
    if (n > 0) call run_lanes(stage, n)
    do lane = 1, n
      if (take_up(points(lane), stage == exact)) call finish(points(lane), stage, lane)
    end do
  end subroutine

  ! Makes the point the current event. False if it fails the clustering of its label.
  logical function take_up(point, with_couplings)
    type(waiting_point), intent(in) :: point
    logical, intent(in) :: with_couplings
    call resume(point%record)
    take_up = .true.
    if (event%label > 0 .and. .not. is_pure(iproc)) then
      take_up = scales_of(event%label, event%p)
    else if (with_couplings) then
      call set_reference_coupling(as_selected(event%p), 1)
    end if
  end function

  subroutine finish(point, stage, lane)
    type(waiting_point), intent(inout) :: point
    integer, intent(in) :: stage, lane
    call use_sequence(point%sequence)
    call read_lane(stage, lane)
    if (stage == cheap .and. .not. (kept%total > least_cheap .and. kept%total + sum(kept%share) < huge(pi))) then
      call push(point, exact, iproc)
      return
    end if
    if (.not. abs(kept%total) < huge(pi)) point%value = kept%total
    if (.not. abs(kept%total) < huge(pi) .or. kept%total == 0) return
    if (event%label == 0) then
      if (.not. draws_label(point, stage)) return
      if (.not. is_pure(iproc)) then
        call store_event(point%record)
        point%sequence = new_seed()
        call push(point, stage, iproc)
        return
      end if
    end if
    if (is_pure(iproc)) then
      if (.not. scales_of(event%label, event%p)) return
      call follow_coupling()
    end if
    event%stage = stage
    point%value = labelled_weight() * event%factor
    if (.not. impact_xsec .and. point%value /= 0) point%bias = bias_weight
    call store_event(point%record)
  end subroutine

  logical function draws_label(point, stage)
    type(waiting_point), intent(in) :: point
    integer, intent(in) :: stage
    real(dp) :: weight(size(channel_table)), guide(size(channel_table)), total
    weight = channel_weights(kept%share, point%open_window)
    total = sum(weight)
    if (associated(point%prior)) then
      if (prior_from_propagators) then
        guide = channel_weights(propagator_shares(event%p), meant_for(event%p, point%open_window))
      else if (any(groups%narrow)) then
        guide = channel_weights(kept%share, meant_for(event%p, point%open_window))
      else
        guide = weight
      end if
      if (sum(guide) > 0) point%prior = normalised(guide, reach(event%choice, :))
      if (.not. sum(guide) > 0) total = 0
    end if
    draws_label = total > 0
    if (.not. draws_label) return
    if (stage == cheap) then
      call add_evenly(even_labels * total, point%open_window, reach(event%choice, :), weight, total)
    end if
    call draw_label(event%p, weight, total, event%label)
    draws_label = total > 0
    if (.not. draws_label) return
    event%factor = event%factor * groups(channel_table(event%label)%group)%factor &
                   * total / weight(event%label)
  end function

  ! Adds `amount` / size(weight) to each weight whose label is open and reached, and sums them.
  pure subroutine add_evenly(amount, is_open, reached, weight, total)
    real(dp), intent(in) :: amount
    logical, intent(in) :: is_open(:), reached(:)
    real(dp), intent(inout) :: weight(:)
    real(dp), intent(out) :: total
    real(dp) :: each(0:1)
    integer :: k
    each = [0.0_dp, amount / size(weight)]
    total = 0
    do k = 1, size(weight)
      weight(k) = weight(k) + each(merge(1, 0, is_open(k) .and. reached(k)))
      total = total + weight(k)
    end do
  end subroutine
end module
