! From momenta to a weight, and from there to an event.
!
! The channel that samples a point is kept apart from its label, the channel whose diagram sets
! scale, colour and resonances. The label is drawn from MadEvent's own channel weights, so the
! mean over labels is MadEvent's sum over channels, whatever sampled the point.
module labels
  use services
  use madevent, only: nexternal, maxflow, maxamps, maxsproc, subprocesses, mirrorprocs, imirror, iproc, &
    this_config, xbk, cm_rap, omx_ee, colour_config, igraphs, iqjetstore, requires_full_event_info, &
    passes_cuts, sets_scales, subprocess_weight, diagram_of, offer_to_writer
  use channels
  use testing, only: test_points, test_rapidities
  use choices
  use records
  use matrix, only: kept
  use tables, only: exact
  implicit none
  private
  public :: writing, inside_cuts, scales_of, merged_jets, channel_weights, record_point, &
    resume, labelled_weight, label_matrix

  logical :: writing = .false.

contains

  ! Tells whether the point passes the kinematic cuts in one mirror at least.
  logical function inside_cuts(p)
    real(dp), intent(inout) :: p(0:3, nexternal)
    inside_cuts = passes_cuts(p)
    if (inside_cuts .or. .not. any(mirrorprocs)) return
    call mirror_point(p)
    inside_cuts = passes_cuts(p)
    call mirror_point(p)
  end function

  ! Applies the cuts and sets the scales with the diagram of `channel`, for the selected choice.
  logical function scales_of(channel, p)
    integer, intent(in) :: channel
    real(dp), intent(inout) :: p(0:3, nexternal)
    integer :: jets
    call select_config(channel_table(channel)%config, iproc)
    jets = merged_jets(channel)
    if (jets > 0) jets = popcnt(jets)
    if (imirror == 2) call mirror_point(p)
    scales_of = sets_scales(p, jets)
    if (imirror == 2) call mirror_point(p)
  end function

  ! Gives a bit for each merged jet of a channel's diagram, whose config must be selected. That saves a
  ! second clustering of every point. They are found on a test point and not on the first point that
  ! comes, or the result is -1 if no test point will do.
  integer function merged_jets(channel)
    integer, intent(in) :: channel
    integer, parameter :: unknown = -2
    integer, allocatable, save :: known(:, :)
    real(dp) :: rapidity
    integer :: jets
    logical :: ignored
    if (.not. allocated(known)) allocate (known(size(channel_table), maxsproc), source=unknown)
    if (known(channel, iproc) == unknown) then
      known(channel, iproc) = -1
      if (size(test_rapidities) > 0 .and. .not. groups(channel_table(channel)%group)%windowed) then
        rapidity = cm_rap
        cm_rap = test_rapidities(1)
        jets = -1
        ignored = sets_scales(test_points(:, :, 1), jets)
        if (jets >= 0) known(channel, iproc) = sum(2**iqjetstore(:jets, this_config))
        cm_rap = rapidity
      end if
    end if
    merged_jets = known(channel, iproc)
  end function

  ! Gives MadEvent's weight of each channel that has the current subprocess, from per-diagram shares.
  function channel_weights(share, open_window) result(weight)
    real(dp), intent(in) :: share(maxamps)
    logical(c_bool), intent(in) :: open_window(:)
    real(dp) :: weight(size(channel_table))
    real(dp) :: sizes(0:maxamps)
    integer, allocatable, save :: diagrams(:, :)
    real(dp), allocatable, save :: factors(:)
    integer :: k, j
    if (.not. allocated(diagrams)) then
      diagrams = reshape([((diagram_of(channel_table(k)%config, j), k=1, size(weight)), j=1, subprocesses)], &
                         [size(weight), subprocesses])
      factors = groups(channel_table%group)%factor
    end if
    sizes(0) = 0
    sizes(1:) = abs(share)
    do k = 1, size(weight)
      weight(k) = sizes(merge(diagrams(k, iproc), 0, open_window(k))) * factors(k)
    end do
  end function

  ! Completes `event`, whose choice is set, with the point and a new seed.
  subroutine record_point(p)
    real(dp), intent(in) :: p(0:3, nexternal)
    event%p = p
    event%x = xbk
    event%one_minus_x = omx_ee
    event%rapidity = cm_rap
    event%seed = new_seed()
  end subroutine

  ! Gives MadEvent's weight of the recorded point, with its label's scales already set.
  real(dp) function labelled_weight()
    integer :: clustered_into
    this_config = channel_table(event%label)%config
    colour_config = this_config
    clustered_into = igraphs(1)
    call use_sequence(event%seed)
    labelled_weight = subprocess_weight(in_group_order(event%p, event%label), 0)
    call restore_flavours(clustered_into)
    if (igraphs(1) /= clustered_into) call restore_flavours(igraphs(1))
  end function

  ! Makes a record the current event, with its beams and its choice.
  subroutine resume(record)
    real(c_double), intent(in) :: record(record_size)
    call load_event(record)
    xbk = event%x
    omx_ee = event%one_minus_x
    cm_rap = event%rapidity
    call select_choice(event%choice)
  end subroutine

  subroutine process_event(record) bind(c)
    real(c_double), intent(in) :: record(record_size)
    real(dp) :: ignored
    if (stage_in(record) /= exact) then
      print *, 'A point of the cheap stage must be refined before it is written.'
      call escape()
    end if
    call resume(record)
    writing = .true.
    if (scales_of(event%label, event%p)) ignored = labelled_weight()
    writing = .false.
  end subroutine

  ! Gives what MadEvent's SMATRIX would return for the label: the matrix element times its share.
  subroutine label_matrix(value, helicity, flows)
    real(dp), intent(out) :: value, flows(0:maxflow)
    integer, intent(out) :: helicity
    if (.not. writing) then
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
  use labels, only: writing
  implicit none
  mn_writing = writing
end function
