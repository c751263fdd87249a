! A MadEvent subprocess directory as a process behind interface.c.
!
! The channel that samples a point is kept apart from its label, the channel whose diagram sets
! scale, colour and resonances. The label is drawn from MadEvent's own channel weights, so the
! mean over labels is MadEvent's sum over channels, whatever sampled the point.
module process
  use services
  use madevent, only: nexternal, nincoming, maxflow, maxamps, maxsproc, mirrorprocs, imirror, &
    iproc, this_config, xbk, cm_rap, omx_ee, q2fact, g, fixed_ren_scale, fixed_fac_scale1, &
    fixed_fac_scale2, ngroup, bias_weight, impact_xsec, requires_full_event_info, init_mode, &
    isum_hel, hel_picked, read_cards, apply_cuts, set_coupling, subprocess_weight, diagram_of, &
    offer_to_writer, sde_strat
  use channels
  use choices
  use matrix
  use propagators
  implicit none
  private
  public :: writing, label_matrix

  ! All that turns a point into an event without another matrix element.
  type, bind(c) :: event_record
    real(c_double) :: p(0:3, nexternal), x(2), one_minus_x(2), rapidity
    real(c_double) :: matrix, flows(0:maxflow)
    integer(c_int64_t) :: seed
    integer(c_int32_t) :: label, choice, helicity(nexternal)
  end type

  ! Marks a channel that can reach the point, however little MadEvent favours it there.
  real(dp), parameter :: least_prior = 1e-25_dp
  integer, parameter :: n_probes = 26
  type(event_record) :: event
  real(dp), allocatable :: probes(:, :, :)
  logical :: writing = .false., prior_from_propagators

contains

  ! Typical points, from a fixed seed: inside the cuts if those can be found quickly.
  subroutine find_probes()
    real(dp) :: found(0:3, nexternal, n_probes), p(0:3, nexternal), jacobian
    integer, parameter :: choosy_tries = 3000
    integer :: n, tries, channel, k
    logical :: cuts, scales
    call use_stream(1_c_int64_t)
    n = 0
    do tries = 1, 20 * choosy_tries
      channel = mod(tries, size(channel_table)) + 1
      call map_point([(random(), k=1, dims)], channel, p, jacobian)
      if (.not. jacobian > 0) cycle
      call select_config(channel_table(channel)%config, first_subprocess(channel))
      call apply_cuts(p, cuts, scales)
      if (.not. cuts .and. tries < choosy_tries) cycle
      n = n + 1
      found(:, :, n) = p
      if (n == n_probes) exit
    end do
    probes = found(:, :, :n)
  end subroutine

  integer function first_subprocess(channel)
    integer, intent(in) :: channel
    do first_subprocess = 1, maxsproc - 1
      if (diagram_of(channel_table(channel)%config, first_subprocess) /= 0) return
    end do
  end function

  ! MadEvent picks the helicities that it sums from the first points it sees: show it the probes.
  subroutine show_probes(subprocess, mirror)
    integer, intent(in) :: subprocess, mirror
    integer :: k
    iproc = subprocess
    imirror = mirror
    do k = 1, size(probes, 3)
      call set_coupling(as_selected(probes(:, :, k)), reference_coupling)
      call evaluate_matrix(as_selected(probes(:, :, k)))
    end do
  end subroutine

  subroutine process_open(shape) bind(c)
    type(process_shape), intent(out) :: shape
    real(dp) :: nowhere(0:3, nexternal)
    integer :: unit, helicities, filtering, prior, k
    logical :: cuts, scales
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
    call apply_cuts(nowhere, cuts, scales)
    reference_coupling = merge(g, sqrt(4 * pi * 0.118_dp), fixed_ren_scale)
    call set_up_clustering()
    call find_probes()
    if (size(probes, 3) > 0) call set_coupling(probes(:, :, 1), reference_coupling)
    call list_choices(probes, helicities)
    do k = 1, size(choice_table)
      if (filtering /= 0) call show_probes(choice_table(k)%subprocess, choice_table(k)%mirror)
    end do
    do k = 1, size(choice_table)
      if (choice_table(k)%mirror == 2) cycle
      call select_choice(k)
      call measure_powers(probes(:, :, :min(4, size(probes, 3))))
    end do
    shape = process_shape(dims, nexternal, nincoming, size(channel_table), size(choice_table), &
                          storage_size(event) / storage_size(1.0_dp), merge(1, 2, all(is_pure)))
  end subroutine

  subroutine process_describe(group, reaches) bind(c)
    integer(c_int32_t), intent(out) :: group(size(channel_table))
    integer(c_int32_t), intent(out) :: reaches(size(choice_table), size(channel_table))
    group = channel_table%group - 1
    reaches = merge(1, 0, reach)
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

  ! Cuts and scales with the diagram of `channel`, for the mirror that is selected.
  subroutine apply_cuts_as(channel, subprocess, p, cuts, scales)
    integer, intent(in) :: channel, subprocess
    real(dp), intent(inout) :: p(0:3, nexternal)
    logical, intent(out) :: cuts, scales
    call select_config(channel_table(channel)%config, subprocess)
    if (imirror == 2) call mirror_point(p)
    call apply_cuts(p, cuts, scales)
    if (imirror == 2) call mirror_point(p)
  end subroutine

  ! MadEvent's weight of each channel that has the current subprocess, from per-diagram shares.
  function channel_weights(share, open_window) result(weight)
    real(dp), intent(in) :: share(maxamps)
    logical, intent(in) :: open_window(:)
    real(dp) :: weight(size(channel_table))
    integer :: k, diagram
    do k = 1, size(weight)
      diagram = diagram_of(channel_table(k)%config, iproc)
      weight(k) = 0
      if (diagram /= 0 .and. open_window(k)) &
        weight(k) = abs(share(diagram)) * groups(channel_table(k)%group)%factor
    end do
  end function

  ! MadEvent's weight of the recorded point, with its label's scales already set.
  real(dp) function labelled_weight()
    this_config = channel_table(event%label)%config
    call use_stream(event%seed)
    labelled_weight = subprocess_weight(in_group_order(event%p, event%label), 0)
  end function

  subroutine process_point(unit, channel, odds, value, bias, choice, prior, p, rapidity, &
                           mirrored, record) bind(c)
    integer(c_int), value :: channel
    real(c_double), intent(in) :: unit(dims), odds(size(choice_table))
    real(c_double), intent(inout) :: value, bias, p(0:3, nexternal), rapidity
    integer(c_int32_t), intent(inout) :: choice, mirrored
    real(c_float), intent(inout) :: prior(size(channel_table))
    type(event_record), intent(inout) :: record
    real(dp) :: jacobian, probability, weight(size(channel_table)), q(0:3, nexternal)
    logical :: cuts, scales, open_window(size(channel_table)), settled
    integer :: k

    call map_point(unit, channel, p, jacobian)
    if (.not. jacobian > 0) return
    do k = 1, size(channel_table)
      open_window(k) = in_window(p, k)
    end do
    if (.not. any(open_window)) return
    imirror = 1
    call apply_cuts_as(channel, first_subprocess(channel), p, cuts, scales)
    if (.not. cuts .and. any(mirrorprocs)) then
      imirror = 2
      call apply_cuts_as(channel, first_subprocess(channel), p, cuts, scales)
    end if
    if (.not. cuts) return
    settled = scales .and. imirror == 1

    if (.not. (scales .or. fixed_fac_scale1)) q2fact(1) = max(p(0, 1)**2, 10.0_dp)
    if (.not. (scales .or. fixed_fac_scale2)) q2fact(2) = max(p(0, 1)**2, 10.0_dp)
    call draw_choice(p, channel, odds, event%choice, probability)
    settled = settled .and. imirror == 1 .and. iproc == first_subprocess(channel)
    choice = event%choice - 1
    mirrored = imirror - 1
    rapidity = merge(cm_rap, 0.0_dp, nincoming == 2)
    q = as_selected(p)
    if (.not. (scales .and. shares_rescale(iproc))) then
      call set_coupling(q, reference_coupling)
      settled = .false.
    end if
    call evaluate_matrix(q)
    if (.not. abs(kept%total) < huge(value)) value = kept%total
    if (.not. abs(kept%total) < huge(value) .or. kept%total == 0) return

    if (prior_from_propagators) then
      weight = channel_weights(propagator_shares(p), open_window)
    else
      weight = channel_weights(shares_at_reference(), open_window)
    end if
    if (.not. sum(weight) > 0) return
    prior = real(merge(max(weight / sum(weight), least_prior), 0.0_dp, reach(event%choice, :)))
    if (prior_from_propagators .or. .not. is_pure(iproc)) weight = channel_weights(kept%share, open_window)
    if (.not. sum(weight) > 0) return
    event%label = draw(weight)
    probability = probability * weight(event%label) / sum(weight)

    if (.not. (settled .and. event%label == channel)) then
      call apply_cuts_as(event%label, choice_table(event%choice)%subprocess, p, cuts, scales)
      if (.not. scales) return
    end if
    event%p = p
    event%x = xbk
    event%one_minus_x = omx_ee
    event%rapidity = cm_rap
    event%seed = new_seed()
    value = labelled_weight() * groups(channel_table(event%label)%group)%factor * jacobian &
            / probability
    if (.not. impact_xsec .and. value /= 0) bias = bias_weight
    record = event
  end subroutine

  subroutine process_event(record) bind(c)
    type(event_record), intent(in) :: record
    real(dp) :: ignored
    logical :: cuts, scales
    event = record
    xbk = event%x
    omx_ee = event%one_minus_x
    cm_rap = event%rapidity
    call select_choice(event%choice)
    call apply_cuts_as(event%label, choice_table(event%choice)%subprocess, event%p, cuts, scales)
    writing = .true.
    if (scales) ignored = labelled_weight()
    writing = .false.
  end subroutine

  ! What MadEvent's SMATRIX would return for the label: the matrix element times its share.
  subroutine label_matrix(p, value, helicity, flows)
    real(dp), intent(in) :: p(0:3, nexternal)
    real(dp), intent(out) :: value, flows(0:maxflow)
    integer, intent(out) :: helicity
    if (.not. writing) then
      call follow_coupling(p)
      event%matrix = kept%total * kept%share(diagram_of(this_config, iproc))
      event%helicity = kept%helicity
      event%flows = kept%flows
    end if
    value = event%matrix
    helicity = event%helicity(1)
    flows = event%flows
    if (writing .or. requires_full_event_info) call offer_to_writer(event%helicity, event%flows)
  end subroutine
end module

logical function mn_writing()
  use process, only: writing
  implicit none
  mn_writing = writing
end function
