! A MadEvent subprocess directory as a process behind interface.c.
module process
  use services
  use madevent, only: nexternal, nincoming, subprocesses, imirror, iproc, cm_rap, g, fixed_ren_scale, &
    ngroup, init_mode, isum_hel, hel_picked, read_cards, passes_cuts, sde_strat, has_loops, bwcutoff
  use channels
  use probing
  use choices
  use tables, only: tabled, lanes, cheap, exact, asked, open_tables
  use table_checks
  use matrix
  use labels
  use queues
  use propagators, only: set_up_propagators, subprocess_sizes
  use collider
  implicit none
  private

  ! Of the channels that sample: the group of each, and the choices that it can make.
  integer, allocatable :: sampled_group(:)
  logical, allocatable :: sampled_reach(:, :)
  integer :: first_stage = exact

contains

  ! MadEvent picks the helicities that it sums from the first points it sees: show it the probes.
  subroutine show_probes(subprocess, mirror)
    integer, intent(in) :: subprocess, mirror
    integer :: first, n, k
    real(dp) :: window
    ! A matrix element may apply `$` itself, and would then hide the helicities of what it vetoes.
    window = bwcutoff
    bwcutoff = 0
    iproc = subprocess
    imirror = mirror
    do first = 1, size(probes, 3), lanes(exact)
      n = min(lanes(exact), size(probes, 3) - first + 1)
      do k = 1, n
        ! A coupling may vanish at one scale alone.
        call set_reference_coupling(as_selected(probes(:, :, first + k - 1)), 1 + mod(k + first, 2))
        call fill_lane(k, as_selected(probes(:, :, first + k - 1)))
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
    real(dp) :: nowhere(0:3, nexternal)
    integer :: unit, helicities, filtering, prior, with_tables, prune, k
    logical :: ignored
    call read_cards()
    open (newunit=unit, file='channels.dat', status='old', action='read')
    read (unit, *) ngroup, helicities, filtering, prior, with_tables, prune
    prior_from_propagators = prior == 1 .or. (prior == 2 .and. sde_strat == 2)
    call set_up_propagators()
    call read_channels(unit)
    close (unit)
    isum_hel = 0
    hel_picked = -1
    call set_up_mappings()
    nowhere = -1
    ignored = passes_cuts(nowhere)
    reference_coupling = merge(g, sqrt(4 * pi * 0.118_dp), fixed_ren_scale)
    call set_up_clustering()
    call find_probes()
    if (size(probes, 3) > 0) call set_reference_coupling(probes(:, :, 1), 1)
    if (with_tables /= 0) call open_tables()
    if (tabled .and. helicities > 0) asked(1, :) = .true.
    if (tabled .and. helicities > 0) call trim_tables(.false.)
    call list_choices(probes, helicities)
    do k = 1, size(choice_table)
      if (filtering /= 0) call show_probes(choice_table(k)%subprocess, choice_table(k)%mirror)
    end do
    if (tabled) call settle_tables(probes, helicities > 0, prune /= 0)
    do k = 1, size(choice_table)
      if (choice_table(k)%mirror == 2) cycle
      call select_choice(k)
      call measure_power(probes(:, :, :min(4, size(probes, 3))))
    end do
    if (has_loops) then
      lanes(cheap) = 1
      cheap_factor = 1
    end if
    opened = .true.
    sampled_group = channel_table%group
    sampled_reach = reach
    shape = process_shape(dims, nexternal, nincoming, size(sampled_group), size(choice_table), &
                          storage_size(event) / storage_size(1.0_dp), merge(1, 2, all(is_pure)))
  end subroutine

  subroutine process_use_collider(spec, shape) bind(c)
    real(c_double), intent(in) :: spec(*)
    type(process_shape), intent(inout) :: shape
    integer :: k, label
    call read_collider(spec)
    sampled_group = collider_table%group
    sampled_reach = spread(any(reach, dim=2), 2, size(collider_table))
    shape%channels = size(collider_table)
    do k = 1, size(probe_rapidities)
      cm_rap = probe_rapidities(k)
      if (.not. any([(in_window(probes(:, :, k), label), label=1, size(channel_table))])) cycle
      if (any(collider_densities(probes(:, :, k)) > 0)) cycle
      print *, 'The collider channels cannot reach a point that passes the cuts. Has cuts.f been'
      print *, 'changed to ignore a cut of the run card? Set madnis_channels = diagrams.'
      call escape()
    end do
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
      call show_probes(choice_table(k)%subprocess, choice_table(k)%mirror)
    end do
    call mn_log_amplitudes()
    init_mode = .false.
  end subroutine

  ! The work of a table, and how far it is from the Fortran on the first `checked` probes.
  subroutine process_tables(checked, operations, deviation, staged) bind(c)
    integer(c_int), value :: checked
    real(c_double), intent(out) :: operations(2), deviation
    integer(c_int32_t), intent(out) :: staged
    operations = table_operations
    deviation = 0
    if (tabled) deviation = table_deviation(probes(:, :, :min(checked, size(probes, 3))))
    staged = merge(1, 0, any(cheap_factor /= 0))
  end subroutine

  subroutine process_repeat_matrix(estimate, points) bind(c)
    integer(c_int), value :: estimate, points
    call repeat_matrix(probes, merge(cheap, exact, estimate /= 0 .and. cheap_factor(1) /= 0), points)
  end subroutine

  subroutine process_begin(estimate) bind(c)
    integer(c_int), value :: estimate
    first_stage = merge(cheap, exact, estimate /= 0)
    call forget_queues()
  end subroutine

  subroutine process_end() bind(c)
    call drain()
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
    type(event_record), intent(inout), target :: record
    real(dp) :: jacobian, volume, probability, density(size(sampled_group)), sizes(subprocesses)
    type(waiting_point), save :: point
    integer :: k

    if (allocated(collider_table)) then
      call map_collider(unit, channel, p, volume, jacobian)
    else
      call map_point(unit, channel, p, jacobian)
    end if
    if (.not. jacobian > 0) return
    if (on_beam_axis(p, unit)) return
    if (.not. inside_cuts(p)) return
    if (.not. allocated(point%open_window)) allocate (point%open_window(size(channel_table)))
    do k = 1, size(channel_table)
      point%open_window(k) = in_window(p, k)
    end do
    if (.not. any(point%open_window)) return

    ! A diagram's channel tells the subprocesses apart by itself.
    sizes = 1
    if (allocated(collider_table)) sizes = subprocess_sizes(p)
    call draw_choice(p, sampled_reach(:, channel), odds * sizes(choice_table%subprocess), &
                     event%choice, probability)
    choice = event%choice - 1
    mirrored = imirror - 1
    rapidity = merge(cm_rap, 0.0_dp, nincoming == 2)
    point%prior => prior
    if (allocated(collider_table)) then
      density = 0
      if (size(density) > 1) density = collider_densities(p)
      density(channel) = 1 / volume
      prior = normalised(density, density > 0)
      nullify (point%prior)
    end if
    event%label = 0
    event%factor = jacobian / probability
    call record_point(p)
    record = event
    point%record => record
    point%value => value
    point%bias => bias
    point%stream = new_seed()
    call enqueue(point, first_stage)
  end subroutine

  ! Makes a point of the cheap stage exact, by `process_end`.
  subroutine process_refine(record, value, bias) bind(c)
    type(event_record), intent(inout), target :: record
    real(c_double), intent(inout), target :: value, bias
    if (record%stage == exact) return
    value = 0
    call enqueue(waiting_point(record, value, bias, stream=not(record%seed)), exact)
  end subroutine

  subroutine process_event(record) bind(c)
    type(event_record), intent(in) :: record
    call write_record(record)
  end subroutine
end module
