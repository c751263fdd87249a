! Trims the amplitude tables, and holds them against MadEvent's own Fortran.
module table_checks
  use services
  use madevent, only: nexternal, maxamps, maxflow, subprocesses, iproc, hel_picked, &
    take_amplitude_weights, amp2, jamp2, weighs_amplitudes
  use tables
  use matrix
  use choices
  implicit none
  private
  public :: prune_tables, trim_tables, settle_tables, table_deviation, repeat_matrix

  ! Rounding stays far below the first. The cheap stage is of use if it stays below the second.
  real(dp), parameter :: exact_tolerance = 1e-6_dp, cheap_tolerance = 0.03_dp
  ! Single precision loses the square of a diagram below this.
  real(dp), parameter :: least_square = 1e-35_dp
  ! Floating-point operations for a point in each stage, as the mean over subprocesses.
  real(dp), public :: table_operations(cheap:exact) = 0

contains

  ! Of what vanishes on the last probes. The tables are later checked on the first.
  subroutine prune_tables(probes)
    real(dp), intent(in) :: probes(:, :, :)
    integer, parameter :: enough = 8
    integer :: k, first, lane, n
    if (size(probes, 3) == 0) return
    do k = 1, size(choice_table)
      call select_choice(k)
      do first = max(1, size(probes, 3) - enough + 1), size(probes, 3), lanes(exact)
        n = min(lanes(exact), size(probes, 3) - first + 1)
        do lane = 1, n
          ! A coupling may vanish at one scale alone.
          call set_reference_coupling(as_selected(probes(:, :, first + lane - 1)), 1 + mod(first + lane, 2))
          call fill_lane(lane, as_selected(probes(:, :, first + lane - 1)))
        end do
        call run_lanes(exact, n)
      end do
    end do
    do k = 1, subprocesses
      call prune_table(k)
    end do
  end subroutine

  ! To the helicities in `asked`.
  subroutine trim_tables()
    integer :: k
    table_operations(exact) = sum([(trim_table(k, asked(:, k)), k=1, subprocesses)]) / subprocesses
  end subroutine

  ! After SMATRIX has seen the probes, and so knows which helicities it sums.
  subroutine settle_tables(probes, sampling)
    real(dp), intent(in) :: probes(:, :, :)
    logical, intent(in) :: sampling
    integer :: k, skipped
    real(dp) :: deviation
    if (size(probes, 3) == 0) return
    asked = .false.
    asked(1, :) = sampling
    do k = 1, merge(0, size(choice_table), sampling)
      call select_choice(k)
      call set_reference_coupling(as_selected(probes(:, :, 1)), 1)
      call evaluate_matrix(as_selected(probes(:, :, 1)))
    end do
    if (.not. sampling) call trim_tables()
    skipped = 0
    do
      deviation = table_deviation(probes(:, :, :1))
      if (deviation < exact_tolerance) exit
      print *, 'The amplitude tables for', lanes(exact), 'lanes differ from the Fortran by', deviation
      skipped = skipped + 1
      if (choose_engines(skipped, lanes) == 0) call refuse_tables()
    end do
    do k = 1, subprocesses
      call select_choice(findloc(choice_table%subprocess, k, dim=1))
      if (lanes(cheap) > 0) call make_cheap_stage(probes(:, :, :min(lanes(exact), size(probes, 3))))
    end do
  end subroutine

  ! The cheap stage leaves out what SMATRIX does, but for a constant factor that is found here.
  ! Where every diagram conserves parity, half of the helicities do: only widths tell them apart.
  subroutine make_cheap_stage(probes)
    real(dp), intent(in) :: probes(:, :, :)
    real(dp), dimension(0:maxamps, size(probes, 3)) :: wanted, found, squares, halves
    real(dp) :: factor, operations
    integer :: lane, half
    do lane = 1, size(probes, 3)
      call set_reference_coupling(probes(:, :, lane), 1)
      call fill_lane(lane, probes(:, :, lane))
    end do
    call run_stage(exact, wanted, squares)
    do half = merge(1, 0, hel_picked < 1), 0, -1
      operations = make_cheap_table(iproc, half)
      cheap_factor(iproc) = 1
      call run_stage(cheap, found, halves)
      factor = wanted(0, 1) / found(0, 1)
      cheap_factor(iproc) = 0
      if (half == 1 .and. .not. all(abs(2 * halves - squares) <= cheap_tolerance * squares + least_square)) cycle
      if (.not. all(maxval(abs(factor * found - wanted), dim=1) < cheap_tolerance * wanted(0, :))) cycle
      cheap_factor(iproc) = factor
      exit
    end do
    table_operations(cheap) = table_operations(cheap) + operations / subprocesses
  contains
    ! The matrix element and its parts by channel weight; and the squares of the diagrams.
    subroutine run_stage(stage, parts, diagrams)
      integer, intent(in) :: stage
      real(dp), dimension(0:, :), intent(out) :: parts, diagrams
      call run_lanes(stage, size(probes, 3))
      diagrams = 0
      do lane = 1, size(probes, 3)
        associate (n => counts(iproc))
          diagrams(1:n%diagrams, lane) = result_row(stage, lane, n%helicities, n%diagrams)
        end associate
        call read_lane(stage, lane)
        parts(:, lane) = kept%total * [1.0_dp, kept%share]
      end do
    end subroutine
  end subroutine

  ! For benchmarks: the matrix element alone, for about so many points of the first subprocess.
  subroutine repeat_matrix(probes, stage, points)
    real(dp), intent(in) :: probes(:, :, :)
    integer, intent(in) :: stage, points
    integer :: done, lane
    call select_choice(1)
    do done = 0, points - 1, lanes(stage)
      do lane = 1, lanes(stage)
        call fill_lane(lane, probes(:, :, 1 + mod(done + lane, size(probes, 3))))
      end do
      call run_lanes(stage, lanes(stage))
      do lane = 1, lanes(stage)
        call read_lane(stage, lane)
      end do
    end do
  end subroutine

  ! The largest difference from the Fortran, relative to the sum, in any helicity, diagram weight
  ! or colour flow of any subprocess.
  real(dp) function table_deviation(probes) result(worst)
    real(dp), intent(in) :: probes(:, :, :)
    real(dp) :: terms(size(asked, 1))
    integer :: subprocess, k, h, helicity(nexternal)
    worst = 0
    do subprocess = 1, subprocesses
      call select_choice(findloc(choice_table%subprocess, subprocess, dim=1))
      do k = 1, size(probes, 3)
        call set_reference_coupling(probes(:, :, k), 1 + mod(k, 2))
        call fill_lane(1, probes(:, :, k))
        call run_lanes(exact, 1)
        call take_amplitude_weights(spread(0.0_dp, 1, maxamps), spread(0.0_dp, 1, maxflow))
        terms = 0
        do h = 1, merge(1, counts(iproc)%helicities, hel_picked > 0)
          if (.not. asked(h, iproc)) cycle
          call helicity_of(iproc, max(h, hel_picked), helicity)
          call mn_plain_term(iproc, in_frame(:, :, 1), helicity, max(h, hel_picked), terms(h))
        end do
        associate (n => counts(iproc))
          call compare(terms(:n%helicities), 0)
          if (weighs_amplitudes()) call compare(amp2(:n%diagrams), n%helicities)
          call compare(jamp2(1:n%colours), n%helicities + n%diagrams)
        end associate
      end do
    end do
  contains
    ! A probe on which the Fortran itself is not finite says nothing.
    subroutine compare(theirs, skipped)
      real(dp), intent(in) :: theirs(:)
      integer, intent(in) :: skipped
      real(dp) :: gap
      if (.not. sum(abs(theirs)) < huge(gap)) return
      gap = sum(abs(result_row(exact, 1, skipped, size(theirs)) - theirs))
      if (gap /= 0) gap = gap / sum(abs(theirs))
      if (.not. gap <= worst) worst = merge(gap, huge(gap), gap < huge(gap))
    end subroutine
  end function
end module
