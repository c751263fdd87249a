! The matrix element of the current point, kept so that a change of label rarely repeats it.
!
! Points are evaluated in lanes. The exact stage gives the tables' results in double precision to
! MadEvent's SMATRIX, which makes all the rest of them. The cheap stage is an estimate in single
! precision, with no helicity and no colour. For loops it is MadLoop at a low accuracy, which
! seldom needs quadruple precision.
module matrix
  use services
  use madevent, only: nexternal, maxamps, maxflow, maxsproc, g, iproc, frame_id, scale, &
    fixed_ren_scale, set_coupling, has_loops, hel_picked
  use propagators, only: estimate_channel_cuts
  use tables
  implicit none
  private
  public :: allocate_matrix, kept, reference_coupling, set_reference_coupling, fill_lane, run_lanes, read_lane, &
    evaluate_matrix, measure_power, follow_coupling, is_pure, cheap_factor, rough, opened, &
    start_lanes, finish_lanes, in_frame, coupling, allocate_lanes

  type :: matrix_result
    real(dp) :: total = 0, coupling = 0
    ! MadEvent's channel weight of each diagram, and its weights of the colour flows.
    real(dp), allocatable :: share(:), flows(:)
    integer, allocatable :: helicity(:)
  end type

  type(matrix_result) :: kept
  real(dp) :: reference_coupling
  ! A pure subprocess goes as g**power, and its shares do not depend on g.
  logical, allocatable :: is_pure(:)
  integer, allocatable :: power(:)
  ! What the cheap stage's sum over helicities is multiplied by; 0 where that stage is of no use.
  real(dp), allocatable :: cheap_factor(:)
  ! Each lane's momenta in the frame of the run card's `me_frame`, and its coupling.
  real(dp), allocatable :: in_frame(:, :, :), coupling(:)
  ! Whether a low accuracy will do for loops, as it does for all test points while the library opens.
  logical :: rough, opened = .false.

contains

  subroutine allocate_matrix()
    allocate (kept%share(maxamps), kept%flows(0:maxflow), cheap_factor(maxsproc), source=0.0_dp)
    allocate (kept%helicity(nexternal), power(maxsproc), source=0)
    allocate (is_pure(maxsproc), source=.true.)
    call allocate_lanes()
  end subroutine

  ! Follows the number of lanes, which comes with the engine.
  subroutine allocate_lanes()
    if (allocated(coupling)) deallocate (in_frame, coupling)
    allocate (in_frame(0:3, nexternal, maxval(lanes)), coupling(maxval(lanes)), source=0.0_dp)
  end subroutine

  ! Sets couplings that are the same for every point, at `factor` times the usual values. Those of a
  ! model may run with the scale itself.
  subroutine set_reference_coupling(p, factor)
    real(dp), intent(in) :: p(0:3, nexternal)
    integer, intent(in) :: factor
    if (fixed_ren_scale) then
      call set_coupling(p, reference_coupling)
    else
      scale = factor * 91.188_dp
      call set_coupling(p, factor * reference_coupling)
    end if
  end subroutine

  ! Boosts to the rest frame of the particles in `me_frame`. Bit k of `frame_id` is particle k.
  !
  ! HELAS quantises the spin along z if a particle is exactly at rest, and otherwise along its
  ! momentum, however small. So a single particle must not keep the boost's rounding error.
  subroutine to_matrix_frame(p, boosted)
    real(dp), intent(in) :: p(0:3, nexternal)
    real(dp), intent(out) :: boosted(0:3, nexternal)
    integer, parameter :: partonic_frame = 6
    logical :: selected(nexternal)
    integer :: k
    boosted = p
    if (frame_id == partonic_frame) return
    call boost_to_frame(p, frame_id, boosted)
    selected = [(btest(frame_id, k), k=1, nexternal)]
    if (count(selected) == 1) boosted(1:, findloc(selected, .true., dim=1)) = 0
  end subroutine

  ! Fills a lane with a point, for the subprocess, helicity and couplings that are now set.
  subroutine fill_lane(lane, p)
    integer, intent(in) :: lane
    real(dp), intent(in) :: p(0:3, nexternal)
    call to_matrix_frame(p, in_frame(:, :, lane))
    coupling(lane) = g
    if (tabled) call fill_inputs(lane)
  end subroutine

  subroutine start_lanes(stage, filled)
    integer, intent(in) :: stage, filled
    integer :: wanted
    if (.not. tabled) return
    wanted = want_terms + want_weights + merge(want_estimate, 0, stage == cheap)
    if (hel_picked > 0) then
      call start_table(filled, in_frame, wanted, sampled)
    else
      call start_table(filled, in_frame, wanted)
    end if
  end subroutine

  ! Waits for the oldest lanes that were started. One of their choices must be selected.
  subroutine finish_lanes()
    if (tabled) call finish_table(hel_picked > 0)
  end subroutine

  subroutine run_lanes(stage, filled)
    integer, intent(in) :: stage, filled
    call start_lanes(stage, filled)
    call finish_lanes()
  end subroutine

  ! Makes a lane the kept result. The exact stage needs that lane's choice and couplings set.
  subroutine read_lane(stage, lane)
    integer, intent(in) :: stage, lane
    real(dp), pointer, contiguous :: terms(:), diagrams(:), flows(:)
    kept%share = 0
    kept%coupling = coupling(lane)
    reading = lane
    has_weights = .false.
    rough = stage == cheap .or. .not. opened
    if (stage == exact .or. has_loops) then
      call mn_matrix(iproc, in_frame(:, :, lane), kept%total)
      return
    end if
    call find_results(lane, terms, diagrams, flows)
    kept%total = cheap_factor(iproc) * sum(terms)
    kept%share(:size(diagrams)) = diagrams
    call estimate_channel_cuts(in_frame(:, :, lane), kept%share)
    kept%share = kept%share * (1 / sum(kept%share))
  end subroutine

  subroutine evaluate_matrix(p)
    real(dp), intent(in) :: p(0:3, nexternal)
    call fill_lane(1, p)
    call run_lanes(exact, 1)
    call read_lane(exact, 1)
  end subroutine

  ! Brings the kept result of a pure subprocess to the coupling that is now set.
  subroutine follow_coupling()
    kept%total = kept%total * (g / kept%coupling)**power(iproc)
    kept%coupling = g
  end subroutine

  ! Finds how subprocess `iproc` depends on the strong coupling, by doubling it. Counting QCD
  ! vertices would not do: effective and running couplings depend on it in other ways.
  subroutine measure_power(points)
    real(dp), intent(in) :: points(:, :, :)
    real(dp), parameter :: rounding = 1e-12_dp
    type(matrix_result) :: before
    logical :: known
    integer :: k
    if (fixed_ren_scale) return
    known = .false.
    do k = 1, size(points, 3)
      call set_reference_coupling(points(:, :, k), 1)
      call evaluate_matrix(points(:, :, k))
      before = kept
      call set_reference_coupling(points(:, :, k), 2)
      call evaluate_matrix(points(:, :, k))
      if (before%total == 0 .and. kept%total == 0) cycle
      associate (ratio => abs(kept%total / before%total))
        if (.not. known .and. ratio > 0 .and. ratio < huge(ratio)) power(iproc) = nint(log(ratio) / log(2.0_dp))
        known = .true.
        is_pure(iproc) = is_pure(iproc) .and. abs(ratio / 2.0_dp**power(iproc) - 1) < rounding &
                         .and. all(abs(kept%share - before%share) <= rounding * abs(before%share))
      end associate
    end do
    is_pure(iproc) = is_pure(iproc) .and. known
  end subroutine
end module

! Our copies of the matrix elements call these.

double precision function mn_accuracy()
  use matrix, only: rough
  implicit none
  mn_accuracy = merge(0.03d0, -1d0, rough)
end function

subroutine mn_raise_shares(amp2, amount)
  use services, only: dp
  use madevent, only: mapconfig, iproc, diagram_of
  implicit none
  real(dp), intent(inout) :: amp2(*)
  real(dp), intent(in) :: amount
  integer :: config, diagram
  do config = 1, mapconfig(0)
    diagram = diagram_of(config, iproc)
    if (diagram /= 0) amp2(diagram) = amp2(diagram) + amount
  end do
end subroutine

subroutine mn_keep_shares(amp2, jamp2, total, diagrams)
  use services, only: dp
  use madevent, only: maxflow
  use matrix, only: kept
  implicit none
  integer, intent(in) :: diagrams
  real(dp), intent(in) :: amp2(diagrams), jamp2(0:maxflow), total
  kept%share(:diagrams) = amp2 / total
  kept%flows = 0
  kept%flows(:nint(jamp2(0))) = jamp2(:nint(jamp2(0)))
end subroutine

subroutine mn_keep_helicity(helicity)
  use madevent, only: nexternal
  use matrix, only: kept
  implicit none
  integer, intent(in) :: helicity(nexternal)
  kept%helicity = helicity
end subroutine
