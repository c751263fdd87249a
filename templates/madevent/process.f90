! A MadEvent subprocess directory as a process behind interface.c.
module process
  use services
  use madevent, only: nexternal, nincoming, subprocesses, imirror, iproc, cm_rap, g, fixed_ren_scale, &
    ngroup, init_mode, isum_hel, hel_picked, read_cards, passes_cuts, sde_strat, has_loops, bwcutoff, &
    set_cm_rap, mirror_shift, join_madevent, read_lines, pmass
  use channels
  use windows, only: set_up_windows, open_windows
  use testing
  use choices
  use tables, only: tabled, lanes, cheap, exact, open_tables, move_tables_to_gpu
  use table_checks
  use matrix
  use labels
  use records
  use invariants, only: allocate_invariants
  use queues
  use propagators, only: set_up_propagators, subprocess_sizes, learn_channel_cuts
  use collider
  use facts, only: madevent_beams
  use poles, only: aiming, set_up_poles
  use inverse, only: locate_in_diagram
  implicit none
  private

  ! What makes the points: the MN_ samplers of interface.h.
  integer, parameter :: by_diagrams = 0, by_collider = 1, on_poles = 2, beyond_bounds = 3
  integer :: sampler
  ! The place of the build's prior in `backend.PRIORS`.
  integer :: chosen_prior
  ! Of the channels that sample: the group of each, and the choices that it can make.
  integer, allocatable :: sampled_group(:)
  logical, allocatable :: sampled_reach(:, :)
  integer :: first_stage = exact
  ! The point under way.
  type(waiting_point) :: point

contains

  ! MadEvent picks the helicities that it sums from the first points it sees: show it the test points.
  subroutine show_test_points(subprocess, mirror)
    integer, intent(in) :: subprocess, mirror
    integer :: first, n, k
    real(dp) :: window
    ! A matrix element may apply `$` itself, and would then hide the helicities of what it vetoes.
    window = bwcutoff
    bwcutoff = 0
    iproc = subprocess
    imirror = mirror
    do first = 1, size(test_points, 3), lanes(exact)
      n = min(lanes(exact), size(test_points, 3) - first + 1)
      do k = 1, n
        ! A coupling may vanish at one scale alone.
        call set_reference_coupling(as_selected(test_points(:, :, first + k - 1)), 1 + mod(k + first, 2))
        call fill_lane(k, as_selected(test_points(:, :, first + k - 1)))
      end do
      call run_lanes(exact, n)
      do k = 1, n
        call read_lane(exact, k)
      end do
    end do
    bwcutoff = window
  end subroutine

  subroutine process_open(shape) bind(c)
    type(process_shape), intent(out) :: shape
    real(dp), allocatable :: nowhere(:, :)
    integer :: unit, helicities, filtering, with_tables, prune, k
    logical :: ignored
    call join_madevent()
    call allocate_invariants()
    call allocate_matrix()
    call allocate_event()
    call read_cards()
    call read_lines()
    call set_up_poles()
    open (newunit=unit, file='channels.dat', status='old', action='read')
    read (unit, *) ngroup, helicities, filtering, chosen_prior, with_tables, prune
    call set_up_propagators()
    call read_channels(unit)
    close (unit)
    isum_hel = 0
    hel_picked = -1
    call set_up_mappings()
    allocate (nowhere(0:3, nexternal), source=-1.0_dp)
    ignored = passes_cuts(nowhere)
    reference_coupling = merge(g, sqrt(4 * pi * 0.118_dp), fixed_ren_scale)
    call set_up_clustering()
    call find_test_points()
    call set_up_windows(test_points)
    call learn_channel_cuts(test_points)
    if (size(test_points, 3) > 0) call set_reference_coupling(test_points(:, :, 1), 1)
    if (with_tables /= 0) call open_tables()
    call allocate_lanes()
    call list_choices(test_points, helicities)
    if (tabled .and. helicities == 0 .and. prune /= 0) call prune_tables(test_points)
    do k = 1, size(choice_table)
      if (filtering /= 0) call show_test_points(choice_table(k)%subprocess, choice_table(k)%mirror)
    end do
    if (tabled) call settle_tables(test_points, helicities > 0)
    do k = 1, size(choice_table)
      if (choice_table(k)%mirror == 2) cycle
      call select_choice(k)
      call measure_power(test_points(:, :, :min(4, size(test_points, 3))))
    end do
    if (has_loops) then
      lanes(cheap) = 1
      cheap_factor = 1
    end if
    opened = .true.
    shape = process_shape(dims, nexternal, nincoming, 0, size(choice_table), record_size, &
                          merge(1, 2, all(is_pure)))
    call process_use_sampler(by_diagrams, shape)
  end subroutine

  logical function in_collider_channels()
    in_collider_channels = sampler == by_collider .or. sampler == beyond_bounds
  end function

  subroutine process_use_sampler(kind, shape) bind(c)
    integer(c_int), value :: kind
    type(process_shape), intent(inout) :: shape
    sampler = kind
    aiming = sampler == on_poles
    ! The probes of a pole must be given that pole, which MadEvent's second strategy does not do.
    prior_from_propagators = chosen_prior == 1 .or. ((chosen_prior == 2 .or. aiming) .and. sde_strat == 2)
    if (in_collider_channels()) then
      sampled_group = collider_table%group
      sampled_reach = spread(any(reach, dim=2), 2, size(collider_table))
    else
      sampled_group = channel_table%group
      sampled_reach = reach
    end if
    shape%channels = size(sampled_group)
  end subroutine

  subroutine process_use_collider(spec, shape) bind(c)
    real(c_double), intent(in) :: spec(*)
    type(process_shape), intent(inout) :: shape
    call read_collider(spec, madevent_beams(), pmass)
    call process_use_sampler(by_collider, shape)
  end subroutine

  subroutine process_describe(group, reaches) bind(c)
    integer(c_int32_t), intent(out) :: group(size(sampled_group))
    integer(c_int32_t), intent(out) :: reaches(size(choice_table), size(sampled_group))
    group = sampled_group - 1
    reaches = merge(1, 0, sampled_reach)
  end subroutine

  subroutine process_log_helicities() bind(c)
    integer :: k
    init_mode = .true.
    do k = 1, size(choice_table)
      call show_test_points(choice_table(k)%subprocess, choice_table(k)%mirror)
    end do
    call mn_log_amplitudes()
    init_mode = .false.
  end subroutine

  ! Gives the work of a table, and how far it is from the Fortran on the first `checked` test points.
  subroutine process_tables(checked, operations, deviation, staged) bind(c)
    integer(c_int), value :: checked
    real(c_double), intent(out) :: operations(2), deviation
    integer(c_int32_t), intent(out) :: staged
    operations = table_operations
    deviation = 0
    if (tabled) deviation = table_deviation(test_points(:, :, :min(checked, size(test_points, 3))))
    staged = merge(1, 0, any(cheap_factor /= 0))
  end subroutine

  ! A library that is open for reweighting has no test points. Its caller checks it.
  subroutine process_use_gpu(socket, kernels) bind(c)
    type(c_ptr), value :: socket, kernels
    call move_tables_to_gpu(socket, kernels)
    if (.not. opened) return
    call allocate_lanes()
    call check_gpu(test_points)
  end subroutine

  subroutine process_begin(points, estimate) bind(c)
    integer(c_int64_t), value :: points
    integer(c_int), value :: estimate
    first_stage = merge(cheap, exact, estimate /= 0)
    call clear_queues(points)
  end subroutine

  ! Maps with a channel's bounds moved out a little, and drops the point if the true ones reach it.
  subroutine map_beyond_bounds(unit, channel, p, channel_prior, jacobian)
    real(dp), intent(in) :: unit(dims)
    integer, intent(in) :: channel
    real(dp), intent(out) :: p(0:3, nexternal), channel_prior, jacobian
    call stretch_bounds(.true.)
    call map_collider(unit, channel, p, channel_prior, jacobian)
    if (jacobian > 0) then
      ! Rounding can put a degenerate point out of any reach.
      if (.not. inside_cuts(p)) jacobian = 0
      if (jacobian > 0) jacobian = merge(jacobian, 0.0_dp, any(collider_priors(p) > 0))
    end if
    call stretch_bounds(.false.)
    if (jacobian > 0) jacobian = merge(0.0_dp, jacobian, any(collider_priors(p) > 0))
  end subroutine

  function leanings(p, odds)
    real(dp), intent(in) :: p(0:3, nexternal), odds(size(choice_table))
    real(dp) :: leanings(size(choice_table)), sizes(subprocesses)
    ! A diagram's channel tells the subprocesses apart by itself.
    sizes = 1
    if (in_collider_channels()) sizes = subprocess_sizes(p)
    leanings = odds * sizes(choice_table%subprocess)
  end function

  ! Finds the labels in whose windows the point lies, and tells whether there are any.
  logical function finds_windows(p)
    real(dp), intent(in) :: p(0:3, nexternal)
    point%open_window = open_windows(p)
    finds_windows = any(point%open_window)
  end function

  ! Sends a point on its way, once its windows are found and `event` has its choice and factor.
  subroutine send_off(p, value, bias, choice, prior, rapidity, mirrored, record)
    real(dp), intent(in) :: p(0:3, nexternal)
    real(c_double), intent(inout), target :: value, bias
    integer(c_int32_t), intent(out) :: choice, mirrored
    real(c_float), intent(inout), target :: prior(size(sampled_group))
    real(c_double), intent(out) :: rapidity
    real(c_double), intent(inout), target :: record(record_size)
    choice = event%choice - 1
    mirrored = imirror - 1
    rapidity = merge(cm_rap, 0.0_dp, nincoming == 2)
    ! The caller boosts by this and then mirrors.
    if (imirror == 2) rapidity = rapidity - mirror_shift()
    point%prior => prior
    if (in_collider_channels()) nullify (point%prior)
    event%label = 0
    call record_point(p)
    call store_event(record)
    point%record => record
    point%value => value
    point%bias => bias
    point%sequence = new_seed()
    call enqueue(point, first_stage)
  end subroutine

  ! The value, bias, prior and record may come as late as `process_end`.
  subroutine process_point(unit, channel, odds, value, bias, choice, prior, p, rapidity, &
                           mirrored, record) bind(c)
    integer(c_int), value :: channel
    real(c_double), intent(in) :: unit(dims), odds(size(choice_table))
    real(c_double), intent(inout), target :: value, bias
    real(c_double), intent(inout) :: p(0:3, nexternal), rapidity
    integer(c_int32_t), intent(inout) :: choice, mirrored
    real(c_float), intent(inout), target :: prior(size(sampled_group))
    real(c_double), intent(inout), target :: record(record_size)
    real(dp) :: jacobian, channel_prior, probability, priors(size(sampled_group))

    select case (sampler)
    case (by_collider)
      call map_collider(unit, channel, p, channel_prior, jacobian)
    case (beyond_bounds)
      call map_beyond_bounds(unit, channel, p, channel_prior, jacobian)
    case default
      call map_point(unit, channel, p, jacobian)
    end select
    if (.not. jacobian > 0) return
    if (on_beam_axis(p, unit)) return
    if (.not. inside_cuts(p)) return
    if (.not. finds_windows(p)) return
    call draw_choice(p, sampled_reach(:, channel), leanings(p, odds), event%choice, probability)
    if (in_collider_channels()) then
      priors = 0
      if (size(priors) > 1) priors = collider_priors(p)
      priors(channel) = channel_prior
      prior = normalised(priors, priors > 0)
    end if
    event%factor = jacobian / probability
    call send_off(p, value, bias, choice, prior, rapidity, mirrored, record)
  end subroutine

  ! Does what `process_point` does, for the point and choice of a record and with no Jacobian.
  subroutine process_revisit(value, bias, choice, prior, p, rapidity, mirrored, record) bind(c)
    real(c_double), intent(inout), target :: value, bias
    real(c_double), intent(inout) :: p(0:3, nexternal), rapidity
    integer(c_int32_t), intent(inout) :: choice, mirrored
    real(c_float), intent(inout), target :: prior(size(sampled_group))
    real(c_double), intent(inout), target :: record(record_size)
    call resume(record)
    set_cm_rap = .true.
    p = event%p
    if (.not. finds_windows(p)) return
    if (in_collider_channels()) call process_prior(record, prior)
    event%factor = 1
    call send_off(p, value, bias, choice, prior, rapidity, mirrored, record)
  end subroutine

  subroutine process_prior(record, prior) bind(c)
    real(c_double), intent(in) :: record(record_size)
    real(c_float), intent(out) :: prior(size(sampled_group))
    real(dp) :: priors(size(sampled_group))
    call resume(record)
    priors = collider_priors(event%p)
    prior = 0
    if (any(priors > 0)) prior = normalised(priors, priors > 0)
  end subroutine

  ! Finds where `channel` has the point of a record, and the factor that `process_point` gives it.
  subroutine process_locate(record, channel, odds, unit, factor) bind(c)
    real(c_double), intent(in) :: record(record_size)
    integer(c_int), value :: channel
    real(c_double), intent(in) :: odds(size(choice_table))
    real(c_double), intent(out) :: unit(dims), factor
    real(dp) :: chance(size(choice_table))
    call resume(record)
    call use_sequence(event%seed)
    chance = choice_chances(event%p, sampled_reach(:, channel), leanings(event%p, odds))
    if (in_collider_channels()) then
      call locate_in_collider(event%p, channel, unit, factor)
    else
      call locate_in_diagram(event%p, channel, unit, factor)
    end if
    factor = factor * sum(chance) / chance(event%choice)
    if (factor > 0 .and. factor < huge(factor)) return
    factor = 0
    unit = 0.5_dp
  end subroutine

  ! Makes a point of the cheap stage exact, by `process_end`.
  subroutine process_refine(record, value, bias) bind(c)
    real(c_double), intent(inout), target :: record(record_size)
    real(c_double), intent(inout), target :: value, bias
    call load_event(record)
    if (event%stage == exact) return
    value = 0
    point = waiting_point(record, value, bias, sequence=not(event%seed))
    call enqueue(point, exact)
  end subroutine
end module
