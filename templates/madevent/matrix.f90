! The matrix element of the current point, kept so that a change of label rarely repeats it.
module matrix
  use services
  use madevent, only: nexternal, maxamps, maxflow, maxsproc, mapconfig, nqcd, g, iproc, &
    frame_id, scale, fixed_ren_scale, sde_strat, diagram_of, set_coupling
  implicit none
  private
  public :: kept, matrix_result, reference_coupling, evaluate_matrix, evaluate_in_frame, &
    measure_powers, follow_coupling, is_pure, shares_rescale, shares_at_reference, &
    set_reference_coupling

  type :: matrix_result
    real(dp) :: total = 0, coupling = 0
    ! MadEvent's channel weight of each diagram, and its weights of the colour flows.
    real(dp) :: share(maxamps) = 0, flows(0:maxflow) = 0
    integer :: helicity(nexternal) = 0
    integer(c_int64_t) :: seed = 0
  end type

  type(matrix_result) :: kept
  real(dp) :: reference_coupling
  ! A pure subprocess goes as g**power. The shares of a mixed one rescale if each diagram does.
  logical :: is_pure(maxsproc) = .true., shares_rescale(maxsproc) = .true.
  integer :: power(maxsproc) = 0, diagram_power(maxamps, maxsproc) = 0
  ! `kept%share` before it was normalised.
  real(dp), public :: diagram_weight(maxamps)

contains

  ! Couplings that are the same for every point, at `factor` times the usual values. Those of a
  ! model may run with the scale itself.
  subroutine set_reference_coupling(p, factor)
    real(dp), intent(in) :: p(0:3, nexternal)
    integer, intent(in) :: factor
    if (.not. fixed_ren_scale) scale = factor * 91.188_dp
    call set_coupling(p, factor * reference_coupling)
  end subroutine

  ! `p` is in the frame of the run card's `me_frame`. The caller's random stream is left alone.
  subroutine evaluate_in_frame(p)
    real(dp), intent(in) :: p(0:3, nexternal)
    integer(c_int64_t) :: stream
    stream = swap_stream(kept%seed)
    kept%share = 0
    diagram_weight = 0
    kept%coupling = g
    call mn_matrix(iproc, p, kept%total)
    call use_stream(stream)
  end subroutine

  subroutine evaluate_matrix(p)
    real(dp), intent(in) :: p(0:3, nexternal)
    real(dp) :: boosted(0:3, nexternal)
    integer, parameter :: partonic_frame = 6
    boosted = p
    if (frame_id /= partonic_frame) call boost_to_frame(p, frame_id, boosted)
    kept%seed = new_seed()
    call evaluate_in_frame(boosted)
  end subroutine

  ! Brings the kept result to the coupling that is now set.
  subroutine follow_coupling(p)
    real(dp), intent(in) :: p(0:3, nexternal)
    if (g == kept%coupling) return
    if (is_pure(iproc)) then
      kept%total = kept%total * (g / kept%coupling)**power(iproc)
      kept%coupling = g
    else
      call evaluate_in_frame(p)
    end if
  end subroutine

  ! The kept shares, up to a factor, at a coupling that does not depend on the sampling channel.
  function shares_at_reference() result(share)
    real(dp) :: share(maxamps)
    share = kept%share
    if (is_pure(iproc) .or. kept%coupling == reference_coupling) return
    share = share * (reference_coupling / kept%coupling)**diagram_power(:, iproc)
  end function

  ! Updates `n` with log2(after / before), and `exact` with whether that is one whole number.
  subroutine compare(before, after, n, known, exact)
    real(dp), intent(in) :: before, after
    integer, intent(inout) :: n
    logical, intent(inout) :: known, exact
    if (before == 0 .and. after == 0) return
    if (before == 0 .or. after == 0 .or. .not. abs(after / before) < huge(after)) then
      exact = .false.
      return
    end if
    if (.not. known) n = nint(log(abs(after / before)) / log(2.0_dp))
    known = .true.
    exact = exact .and. abs(abs(after / before) / 2.0_dp**n - 1) < 1e-12_dp
  end subroutine

  ! Finds how subprocess `iproc` depends on the strong coupling, by doubling it. Counting QCD
  ! vertices would not do: effective and running couplings depend on it in other ways.
  subroutine measure_powers(points)
    real(dp), intent(in) :: points(:, :, :)
    real(dp) :: total, weights(maxamps)
    logical :: known(0:maxamps), used(mapconfig(0))
    integer :: k, diagram, config
    if (fixed_ren_scale) return
    known = .false.
    do k = 1, size(points, 3)
      call set_reference_coupling(points(:, :, k), 1)
      call evaluate_matrix(points(:, :, k))
      total = kept%total
      weights = diagram_weight
      call set_reference_coupling(points(:, :, k), 2)
      call evaluate_matrix(points(:, :, k))
      call compare(total, kept%total, power(iproc), known(0), is_pure(iproc))
      do diagram = 1, maxamps
        call compare(weights(diagram), diagram_weight(diagram), diagram_power(diagram, iproc), &
                     known(diagram), shares_rescale(iproc))
      end do
    end do
    used = [(diagram_of(config, iproc) /= 0, config=1, mapconfig(0))]
    is_pure(iproc) = is_pure(iproc) .and. known(0) .and. shares_rescale(iproc) .and. &
      minval(nqcd(1:mapconfig(0)), used) == maxval(nqcd(1:mapconfig(0)), used)
  end subroutine
end module

! Our copies of the matrix elements call these two.

subroutine mn_keep_shares(amp2, jamp2, total, diagrams)
  use services, only: dp
  use madevent, only: maxflow
  use matrix, only: kept, diagram_weight
  implicit none
  integer, intent(in) :: diagrams
  real(dp), intent(in) :: amp2(diagrams), jamp2(0:maxflow), total
  diagram_weight(:diagrams) = amp2
  kept%share(:diagrams) = amp2 / total
  kept%flows = jamp2
end subroutine

subroutine mn_keep_helicity(helicity)
  use madevent, only: nexternal
  use matrix, only: kept
  implicit none
  integer, intent(in) :: helicity(nexternal)
  kept%helicity = helicity
end subroutine
