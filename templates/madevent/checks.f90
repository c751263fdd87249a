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
  public :: prune_tables, settle_tables, table_deviation, check_gpu

  ! Rounding stays far below the first. The cheap stage is of use if it stays below the second.
  real(dp), parameter :: exact_tolerance = 1e-6_dp, cheap_tolerance = 0.03_dp
  ! Single precision loses the square of a diagram below this.
  real(dp), parameter :: least_square = 1e-35_dp
  ! Floating-point operations for a point in each stage, as the mean over subprocesses.
  real(dp), public :: table_operations(cheap:exact) = 0

contains

  ! Drops what vanishes on the last test points. The tables are later checked on the first.
  subroutine prune_tables(test_points)
    real(dp), intent(in) :: test_points(:, :, :)
    integer, parameter :: enough = 8
    integer :: k, first, lane, n
    if (size(test_points, 3) == 0) return
    do k = 1, size(choice_table)
      call select_choice(k)
      do first = max(1, size(test_points, 3) - enough + 1), size(test_points, 3), lanes(exact)
        n = min(lanes(exact), size(test_points, 3) - first + 1)
        do lane = 1, n
          ! A coupling may vanish at one scale alone.
          call set_reference_coupling(as_selected(test_points(:, :, first + lane - 1)), 1 + mod(first + lane, 2))
          call fill_lane(lane, as_selected(test_points(:, :, first + lane - 1)))
        end do
        call start_table(n, in_frame, want_notes)
        call finish_table(.false.)
      end do
    end do
    do k = 1, subprocesses
      call mn_amplitudes_prune(handle, k - 1)
    end do
  end subroutine

  ! Trims the tables to the helicities in `asked`.
  subroutine trim_tables()
    integer :: k
    table_operations(exact) = sum([(mn_amplitudes_select(handle, k - 1, 0, asked(:, k)), k=1, subprocesses)]) / subprocesses
  end subroutine

  ! Trims and checks the tables, once SMATRIX has seen the test points and knows its helicities.
  subroutine settle_tables(test_points, sampling)
    real(dp), intent(in) :: test_points(:, :, :)
    logical, intent(in) :: sampling
    integer :: k
    real(dp) :: deviation
    if (size(test_points, 3) == 0) return
    asked = .false.
    asked(1, :) = sampling
    do k = 1, merge(0, size(choice_table), sampling)
      call select_choice(k)
      call set_reference_coupling(as_selected(test_points(:, :, 1)), 1)
      call evaluate_matrix(as_selected(test_points(:, :, 1)))
    end do
    call trim_tables()
    do
      deviation = table_deviation(test_points(:, :, :1))
      if (deviation < exact_tolerance) exit
      print *, 'The amplitude tables for', lanes(exact), 'lanes differ from the Fortran by', deviation
      if (mn_amplitudes_next_engine(handle) == 0) call refuse_tables()
      call read_shapes()
    end do
    do k = 1, subprocesses
      call select_choice(findloc(choice_table%subprocess, k, dim=1))
      call make_cheap_stage(test_points(:, :, :min(lanes(exact), size(test_points, 3))))
    end do
  end subroutine

  ! Holds the GPU's exact stage against the Fortran, and its cheap stage against that.
  subroutine check_gpu(test_points)
    real(dp), intent(in) :: test_points(:, :, :)
    character(200, c_char), target :: cause
    real(dp) :: deviation, split(0:maxamps, cheap:exact)
    integer :: k, stage
    if (size(test_points, 3) == 0) return
    deviation = table_deviation(test_points(:, :, :1))
    write (cause, '(a, es8.1, 2a)') 'The GPU fails its check: it differs from the Fortran by', deviation, '.', c_null_char
    if (.not. deviation < exact_tolerance) call gpu_has_failed(c_loc(cause))
    cause = 'The GPU fails its check: its single precision differs from its double precision.' // c_null_char
    do k = 1, subprocesses
      if (cheap_factor(k) == 0) cycle
      call select_choice(findloc(choice_table%subprocess, k, dim=1))
      call set_reference_coupling(test_points(:, :, 1), 1)
      call fill_lane(1, test_points(:, :, 1))
      do stage = cheap, exact
        call run_lanes(stage, 1)
        call read_lane(stage, 1)
        split(:, stage) = kept%total * [1.0_dp, kept%share]
      end do
      ! The CPU has passed with half of this, and rounds in another way.
      if (all(abs(split(:, cheap) - split(:, exact)) < 2 * cheap_tolerance * split(0, exact))) cycle
      call gpu_has_failed(c_loc(cause))
    end do
  end subroutine

  ! The cheap stage leaves out what SMATRIX does, but for a constant factor that is found here.
  ! Where every diagram conserves parity, half of the helicities do: only widths tell them apart.
  subroutine make_cheap_stage(test_points)
    real(dp), intent(in) :: test_points(:, :, :)
    real(dp), dimension(0:maxamps, size(test_points, 3)) :: wanted, found, squares, halves
    real(dp) :: factor, operations
    logical(c_bool) :: used(counts(iproc)%helicities)
    integer :: lane, half, h
    do lane = 1, size(test_points, 3)
      call set_reference_coupling(test_points(:, :, lane), 1)
      call fill_lane(lane, test_points(:, :, lane))
    end do
    call run_stage(exact, wanted, squares)
    do half = merge(1, 0, hel_picked < 1), 0, -1
      used = asked(:size(used), iproc) .and. [(half == 0 .or. starts_positive(helicity_of(h)), h=1, size(used))]
      operations = mn_amplitudes_select(handle, iproc - 1, 1, used)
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
    ! Parity exchanges the helicities whose first non-zero entry is positive with the others.
    logical function starts_positive(helicity)
      integer, intent(in) :: helicity(nexternal)
      starts_positive = helicity(max(1, findloc(helicity /= 0, .true., dim=1))) > 0
    end function

    ! Gives the matrix element, its split by channel weight, and the squares of the diagrams.
    subroutine run_stage(stage, split, squared)
      integer, intent(in) :: stage
      real(dp), dimension(0:, :), intent(out) :: split, squared
      real(dp), pointer, contiguous :: terms(:), diagrams(:), flows(:)
      call run_lanes(stage, size(test_points, 3))
      squared = 0
      do lane = 1, size(test_points, 3)
        call find_results(lane, terms, diagrams, flows)
        squared(1:size(diagrams), lane) = diagrams
        call read_lane(stage, lane)
        split(:, lane) = kept%total * [1.0_dp, kept%share]
      end do
    end subroutine
  end subroutine

  ! Finds the largest difference from the Fortran, relative to the sum, in the helicities, diagrams
  ! or colour flows of any subprocess.
  real(dp) function table_deviation(test_points) result(worst)
    real(dp), intent(in) :: test_points(:, :, :)
    real(dp) :: plain(size(asked, 1))
    real(dp), pointer, contiguous :: terms(:), diagrams(:), flows(:)
    integer :: subprocess, k, h
    worst = 0
    do subprocess = 1, subprocesses
      call select_choice(findloc(choice_table%subprocess, subprocess, dim=1))
      do k = 1, size(test_points, 3)
        call set_reference_coupling(test_points(:, :, k), 1 + mod(k, 2))
        call fill_lane(1, test_points(:, :, k))
        call run_lanes(exact, 1)
        call take_amplitude_weights(spread(0.0_dp, 1, maxamps), spread(0.0_dp, 1, maxflow))
        call find_results(1, terms, diagrams, flows)
        plain = 0
        do h = 1, size(terms)
          if (.not. asked(h, iproc)) cycle
          call mn_plain_term(iproc, in_frame(:, :, 1), helicity_of(max(h, hel_picked)), max(h, hel_picked), plain(h))
        end do
        call compare(terms, plain(:size(terms)))
        if (weighs_amplitudes()) call compare(diagrams, amp2(:size(diagrams)))
        call compare(flows, jamp2(1:size(flows)))
      end do
    end do
  contains
    ! A test point on which the Fortran itself is not finite says nothing.
    subroutine compare(ours, theirs)
      real(dp), intent(in) :: ours(:), theirs(:)
      real(dp) :: gap
      if (.not. sum(abs(theirs)) < huge(gap)) return
      gap = sum(abs(ours - theirs))
      if (gap /= 0) gap = gap / sum(abs(theirs))
      if (.not. gap <= worst) worst = merge(gap, huge(gap), gap < huge(gap))
    end subroutine
  end function
end module
