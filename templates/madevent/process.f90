! A MadEvent subprocess directory as a process behind interface.c.
module process
  use services
  use madevent, only: nexternal, nincoming, maxtries, imirror, iproc, cm_rap, g, fixed_ren_scale, &
    ngroup, bias_weight, impact_xsec, init_mode, isum_hel, hel_picked, read_cards, passes_cuts, &
    sde_strat
  use channels
  use choices
  use matrix
  use labels
  use propagators
  use collider
  implicit none
  private

  ! Marks a channel that can reach the point, however little MadEvent favours it there.
  real(dp), parameter :: least_prior = 1e-25_dp
  integer, parameter :: n_probes = maxtries + 1
  real(dp), allocatable :: probes(:, :, :)
  ! The partonic rapidity of the first probes, which passed the cuts.
  real(dp), allocatable :: probe_rapidities(:)
  ! Of the channels that sample: the group of each, and the choices that it can make.
  integer, allocatable :: sampled_group(:)
  logical, allocatable :: sampled_reach(:, :)
  logical :: prior_from_propagators

contains

  ! Typical points, from a fixed seed: inside the cuts if those can be found quickly.
  subroutine find_probes()
    real(dp) :: found(0:3, nexternal, n_probes), p(0:3, nexternal), jacobian
    integer, parameter :: choosy_tries = 3000
    integer :: n, tries, channel, k
    call use_stream(1_c_int64_t)
    n = 0
    allocate (probe_rapidities(0))
    do tries = 1, 20 * choosy_tries
      channel = mod(tries, size(channel_table)) + 1
      call map_point([(random(), k=1, dims)], channel, p, jacobian)
      if (.not. jacobian > 0) cycle
      if (.not. passes_cuts(p) .and. tries < choosy_tries) cycle
      if (tries < choosy_tries) probe_rapidities = [probe_rapidities, cm_rap]
      n = n + 1
      found(:, :, n) = p
      if (n == n_probes) exit
    end do
    ! With fewer, a matrix element would go on choosing its helicities from real points.
    probes = found(:, :, [(mod(k, n) + 1, k=0, merge(n_probes, 0, n > 0) - 1)])
  end subroutine

  ! MadEvent picks the helicities that it sums from the first points it sees: show it the probes.
  subroutine show_probes(subprocess, mirror)
    integer, intent(in) :: subprocess, mirror
    integer :: k
    iproc = subprocess
    imirror = mirror
    do k = 1, size(probes, 3)
      call set_reference_coupling(as_selected(probes(:, :, k)), 1)
      call evaluate_matrix(as_selected(probes(:, :, k)))
    end do
  end subroutine

  subroutine process_open(shape) bind(c)
    type(process_shape), intent(out) :: shape
    real(dp) :: nowhere(0:3, nexternal)
    integer :: unit, helicities, filtering, prior, k
    logical :: ignored
    call read_cards()
    open (newunit=unit, file='channels.dat', status='old', action='read')
    read (unit, *) ngroup, helicities, filtering, prior
    prior_from_propagators = prior == 1 .or. (prior == 2 .and. sde_strat == 2)
    if (prior_from_propagators) call set_up_propagators()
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
    call list_choices(probes, helicities)
    do k = 1, size(choice_table)
      if (filtering /= 0) call show_probes(choice_table(k)%subprocess, choice_table(k)%mirror)
    end do
    do k = 1, size(choice_table)
      if (choice_table(k)%mirror == 2) cycle
      call select_choice(k)
      call measure_powers(probes(:, :, :min(4, size(probes, 3))))
    end do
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

  pure function normalised(weight, reached) result(prior)
    real(dp), intent(in) :: weight(:)
    logical, intent(in) :: reached(:)
    real(c_float) :: prior(size(weight))
    prior = real(merge(max(weight / sum(weight), least_prior), 0.0_dp, reached))
  end function

  subroutine process_point(unit, channel, odds, value, bias, choice, prior, p, rapidity, &
                           mirrored, record) bind(c)
    integer(c_int), value :: channel
    real(c_double), intent(in) :: unit(dims), odds(size(choice_table))
    real(c_double), intent(inout) :: value, bias, p(0:3, nexternal), rapidity
    integer(c_int32_t), intent(inout) :: choice, mirrored
    real(c_float), intent(inout) :: prior(size(sampled_group))
    type(event_record), intent(inout) :: record
    real(dp) :: volume, density(size(sampled_group))
    real(dp) :: jacobian, probability, weight(size(channel_table)), q(0:3, nexternal)
    logical :: open_window(size(channel_table)), settled
    integer :: k, guess

    if (allocated(collider_table)) then
      call map_collider(unit, channel, p, volume, jacobian)
    else
      call map_point(unit, channel, p, jacobian)
    end if
    if (.not. jacobian > 0) return
    if (.not. inside_cuts(p)) return
    do k = 1, size(channel_table)
      open_window(k) = in_window(p, k)
    end do
    if (.not. any(open_window)) return

    call draw_choice(p, sampled_reach(:, channel), odds, event%choice, probability)
    choice = event%choice - 1
    mirrored = imirror - 1
    rapidity = merge(cm_rap, 0.0_dp, nincoming == 2)
    q = as_selected(p)
    ! With mixed orders, the right coupling saves a second matrix element. This is the best guess.
    guess = channel
    if (allocated(collider_table)) guess = max(1, findloc(open_window .and. reach(event%choice, :), .true., 1))
    settled = .not. is_pure(iproc) .and. shares_rescale(iproc) .and. open_window(guess)
    if (settled) settled = scales_of(guess, p)
    if (.not. settled) call set_reference_coupling(q, 1)
    call evaluate_matrix(q)
    if (.not. abs(kept%total) < huge(value)) value = kept%total
    if (.not. abs(kept%total) < huge(value) .or. kept%total == 0) return

    weight = channel_weights(kept%share, open_window)
    if (allocated(collider_table)) then
      density = 0
      if (size(density) > 1) density = collider_densities(p)
      density(channel) = 1 / volume
      prior = normalised(density, density > 0)
    else
      density = weight
      if (.not. is_pure(iproc)) density = channel_weights(shares_at_reference(), open_window)
      if (prior_from_propagators) density = channel_weights(propagator_shares(p), open_window)
      if (.not. sum(density) > 0) return
      prior = normalised(density, reach(event%choice, :))
    end if
    if (.not. sum(weight) > 0) return
    event%label = draw(weight)
    probability = probability * weight(event%label) / sum(weight)

    if (.not. (settled .and. event%label == guess)) then
      if (.not. scales_of(event%label, p)) return
    end if
    call record_point(p)
    value = labelled_weight() * groups(channel_table(event%label)%group)%factor * jacobian &
            / probability
    if (.not. impact_xsec .and. value /= 0) bias = bias_weight
    record = event
  end subroutine

  subroutine process_event(record) bind(c)
    type(event_record), intent(in) :: record
    call write_record(record)
  end subroutine
end module
