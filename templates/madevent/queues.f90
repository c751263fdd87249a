! Points wait here until their subprocess has enough of them to fill the lanes of its table.
!
! A point without a label gets its matrix element at the reference coupling, and draws a label
! from that. It comes back with the label if the result cannot be rescaled to the label's
! coupling, or if a cheap result is to be made exact.
!
! While a GPU works on one run, the points of the one before are finished and the next is filled.
module queues
  use services
  use madevent, only: subprocesses, iproc, bias_weight, impact_xsec
  use tables, only: lanes, cheap, exact, most_runs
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
  public :: waiting_point, enqueue, clear_queues, normalised, prior_from_propagators

  ! Its record has the point and the choice, and in `factor` the Jacobian over their probability.
  type :: waiting_point
    real(c_double), pointer, contiguous :: record(:)
    real(c_double), pointer :: value, bias
    ! Where the prior of MadEvent's channels is wanted.
    real(c_float), pointer :: prior(:) => null()
    logical(c_bool), allocatable :: open_window(:)
    integer(c_int64_t) :: sequence
  end type

  type :: point_list
    integer :: length = 0
    type(waiting_point), allocatable :: points(:)
  end type

  ! The points in the lanes of one run, with what `read_lane` needs of them.
  type, extends(point_list) :: lane_run
    integer :: stage, choice
    real(dp), allocatable :: in_frame(:, :, :), coupling(:)
  end type

  ! A GPU gets a batch in about so many runs, so that it works while we do, but in none smaller.
  integer, parameter :: runs_in_batch = 4, least_run = 128
  ! Marks a channel that can reach the point, however little it is favoured there.
  real(dp), parameter :: least_prior = 1e-25_dp
  ! The cheap stage may miss a diagram's share, so this much of its labels is drawn evenly.
  real(dp), parameter :: even_labels = 1e-4_dp
  ! Below this, single precision has lost some of the matrix element.
  real(dp), parameter :: least_cheap = 1e-30_dp
  logical :: prior_from_propagators
  ! The points of each stage and subprocess, and how many of them start a run.
  type(point_list), allocatable :: queue(:, :)
  integer :: enough(cheap:exact)
  ! The runs that have started and not finished take turns in these places.
  type(lane_run), allocatable :: runs(:)
  integer :: started = 0, finished = 0

contains

  pure function normalised(weight, reached) result(prior)
    real(dp), intent(in) :: weight(:)
    logical, intent(in) :: reached(:)
    real(c_float) :: prior(size(weight))
    prior = real(merge(max(weight * (1 / sum(weight)), least_prior), 0.0_dp, reached))
  end function

  ! Prepares for a batch of so many points. One that stopped has left points whose memory is gone.
  subroutine clear_queues(points)
    integer(c_int64_t), intent(in) :: points
    integer :: left
    if (.not. allocated(queue)) allocate (queue(cheap:exact, subprocesses), runs(0))
    queue%length = 0
    left = started - finished
    started = 0
    finished = 0
    do left = left, 1, -1
      call finish_lanes()
    end do
    if (size(runs) /= most_runs) runs = spread(lane_run(stage=0, choice=0), 1, most_runs)
    enough = max(1, int(min(int(lanes, c_int64_t), max(points / runs_in_batch, int(least_run, c_int64_t)))))
  end subroutine

  ! Takes the point's list of windows with it.
  subroutine enqueue(point, stage)
    type(waiting_point), intent(inout) :: point
    integer, intent(in) :: stage
    integer :: subprocess
    subprocess = choice_table(choice_in(point%record))%subprocess
    call push(point, queue(merge(stage, exact, cheap_factor(subprocess) /= 0), subprocess))
    call work_off(subprocess, enough)
  end subroutine

  subroutine process_end() bind(c)
    integer :: subprocess
    do
      do subprocess = 1, subprocesses
        call work_off(subprocess, [1, 1])
      end do
      if (finished == started .and. all(queue%length == 0)) return
      if (finished < started) call finish_run()
    end do
  end subroutine

  ! Moves a point without copying its list of windows, which can have thousands of entries.
  subroutine move(point, place)
    type(waiting_point), intent(inout) :: point, place
    logical(c_bool), allocatable :: open_window(:)
    call move_alloc(point%open_window, open_window)
    place = point
    call move_alloc(open_window, place%open_window)
  end subroutine

  subroutine push(point, list)
    type(waiting_point), intent(inout) :: point
    class(point_list), intent(inout) :: list
    type(waiting_point), allocatable :: longer(:)
    integer :: k
    if (.not. allocated(list%points)) allocate (list%points(1))
    if (list%length == size(list%points)) then
      allocate (longer(2 * list%length))
      do k = 1, list%length
        call move(list%points(k), longer(k))
      end do
      call move_alloc(longer, list%points)
    end if
    list%length = list%length + 1
    call move(point, list%points(list%length))
  end subroutine

  ! Starts runs while a queue has its `least` points. The exact one goes first, as a cheap run may
  ! add all its points to it.
  subroutine work_off(subprocess, least)
    integer, intent(in) :: subprocess, least(cheap:exact)
    logical :: ready(cheap:exact)
    integer :: stage
    do
      ready = queue(:, subprocess)%length >= least
      if (.not. any(ready)) return
      stage = merge(exact, cheap, ready(exact))
      call start_run(queue(stage, subprocess), stage, runs(1 + mod(started, most_runs)))
      if (started - finished == most_runs) call finish_run()
    end do
  end subroutine

  subroutine start_run(waiting, stage, run)
    type(point_list), intent(inout) :: waiting
    integer, intent(in) :: stage
    type(lane_run), intent(inout) :: run
    run%length = 0
    do while (run%length < lanes(stage) .and. waiting%length > 0)
      waiting%length = waiting%length - 1
      if (.not. take_up(waiting%points(waiting%length + 1), .true.)) cycle
      call push(waiting%points(waiting%length + 1), run)
      call fill_lane(run%length, as_selected(event%p))
    end do
    if (run%length == 0) return
    run%stage = stage
    run%choice = event%choice
    run%in_frame = in_frame(:, :, :run%length)
    run%coupling = coupling(:run%length)
    call start_lanes(stage, run%length)
    started = started + 1
  end subroutine

  subroutine finish_run()
    integer :: lane
    associate (run => runs(1 + mod(finished, most_runs)))
      finished = finished + 1
      call select_choice(run%choice)
      call finish_lanes()
      in_frame(:, :, :run%length) = run%in_frame
      coupling(:run%length) = run%coupling
      do lane = 1, run%length
        if (take_up(run%points(lane), run%stage == exact)) call finish(run%points(lane), run%stage, lane)
      end do
    end associate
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
      call push(point, queue(exact, iproc))
      return
    end if
    if (.not. abs(kept%total) < huge(pi)) point%value = kept%total
    if (.not. abs(kept%total) < huge(pi) .or. kept%total == 0) return
    if (event%label == 0) then
      if (.not. draws_label(point, stage)) return
      if (.not. is_pure(iproc)) then
        call store_event(point%record)
        point%sequence = new_seed()
        call push(point, queue(stage, iproc))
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
    logical(c_bool), intent(in) :: is_open(:)
    logical, intent(in) :: reached(:)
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
