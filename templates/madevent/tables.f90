! The bridge as a client of the amplitude library: lanes that are filled, run and read.
module tables
  use services
  use madevent, only: nexternal, maxamps, maxflow, maxsproc, subprocesses, iproc, hel_picked
  implicit none
  private :: nexternal, maxamps, maxflow, maxsproc, subprocesses, iproc, hel_picked

  integer, parameter :: cheap = 0, exact = 1
  ! What a run is to give; see amplitudes.h, which explains the interface below too.
  integer(c_int), parameter :: want_sum = 1, want_terms = 2, want_weights = 4, want_estimate = 8, want_notes = 16

  type, bind(c) :: table_shape
    integer(c_int32_t) :: particles, helicities, couplings, diagrams, flows, lanes(cheap:exact), under_way
    type(c_ptr) :: helicity
  end type

  ! Without tables, there is one exact lane, which MadEvent's own Fortran computes.
  logical :: tabled = .false.
  integer :: lanes(cheap:exact) = [0, 1]
  ! How many runs may be under way. That is 1 unless a GPU works by itself.
  integer :: most_runs = 1
  type(c_ptr) :: handle
  type(table_shape), allocatable :: counts(:)
  ! The inputs of the lanes.
  complex(dp), allocatable :: couplings(:)
  integer, allocatable :: sampled(:, :)
  ! Their results: so many terms of the sum over helicities, then the diagrams, then the flows.
  real(dp), pointer, contiguous :: results(:)
  integer :: terms_in_lane, results_in_lane
  ! The helicities that each SMATRIX has asked for, the lane whose results it gets, and whether it
  ! has taken that lane's weights of diagrams and colours.
  logical(c_bool), allocatable :: asked(:, :)
  integer :: reading
  logical :: has_weights

  interface
    ! Stops as `escape` does, but the caller learns that the fault is the tables'.
    subroutine refuse_tables() bind(c, name='mn_refuse_tables')
    end subroutine

    subroutine gpu_has_failed(cause) bind(c, name='mn_gpu_has_failed')
      import
      type(c_ptr), value :: cause
    end subroutine

    type(c_ptr) function mn_amplitudes_open(file, error, room) bind(c)
      import
      character(kind=c_char) :: file(*), error(*)
      integer(c_int), value :: room
    end function

    integer(c_int) function mn_amplitudes_shape(handle, table, shape) bind(c)
      import
      type(c_ptr), value :: handle
      integer(c_int), value :: table
      type(table_shape) :: shape
    end function

    integer(c_int) function mn_amplitudes_start(handle, table, n, momenta, waves, helicities, couplings, sets, wanted) bind(c)
      import
      type(c_ptr), value :: handle, waves
      integer(c_int), value :: table, wanted
      integer(c_int64_t), value :: n, sets
      real(c_double) :: momenta(*)
      integer(c_int32_t), optional :: helicities(*)
      complex(c_double_complex) :: couplings(*)
    end function

    type(c_ptr) function mn_amplitudes_finish(handle) bind(c)
      import
      type(c_ptr), value :: handle
    end function

    integer(c_int) function mn_amplitudes_use_gpu(handle, socket, kernels) bind(c)
      import
      type(c_ptr), value :: handle, socket, kernels
    end function

    type(c_ptr) function mn_amplitudes_error(handle) bind(c)
      import
      type(c_ptr), value :: handle
    end function

    real(c_double) function mn_amplitudes_select(handle, table, estimate, used) bind(c)
      import
      type(c_ptr), value :: handle
      integer(c_int), value :: table, estimate
      logical(c_bool) :: used(*)
    end function

    subroutine mn_amplitudes_prune(handle, table) bind(c)
      import
      type(c_ptr), value :: handle
      integer(c_int), value :: table
    end subroutine

    integer(c_int) function mn_amplitudes_next_engine(handle) bind(c)
      import
      type(c_ptr), value :: handle
    end function
  end interface

contains

  subroutine open_tables()
    character(5000) :: error
    handle = mn_amplitudes_open('amplitudes.bin' // c_null_char, error, len(error))
    if (.not. c_associated(handle)) then
      print '(a)', error(:index(error, c_null_char) - 1)
      call refuse_tables()
    end if
    allocate (counts(subprocesses))
    call read_shapes()
    allocate (asked(maxval(counts%helicities), maxsproc), source=.false._c_bool)
    tabled = .true.
  end subroutine

  subroutine read_shapes()
    integer :: k
    do k = 1, subprocesses
      if (mn_amplitudes_shape(handle, k - 1, counts(k)) /= 0) then
        if (counts(k)%particles == nexternal .and. counts(k)%diagrams <= maxamps .and. counts(k)%flows <= maxflow) cycle
      end if
      print '(a)', 'The tables in amplitudes.bin are those of another subprocess directory.'
      call refuse_tables()
    end do
    lanes = counts(1)%lanes
    most_runs = counts(1)%under_way
    if (allocated(couplings)) deallocate (couplings, sampled)
    allocate (couplings(maxval(lanes) * maxval(counts%couplings)), sampled(nexternal, maxval(lanes)))
  end subroutine

  subroutine move_tables_to_gpu(socket, kernels)
    type(c_ptr), intent(in) :: socket, kernels
    if (mn_amplitudes_use_gpu(handle, socket, kernels) == 0) call gpu_has_failed(mn_amplitudes_error(handle))
    call read_shapes()
  end subroutine

  ! Gives each particle's helicity in a combination of subprocess `iproc`.
  function helicity_of(number) result(helicity)
    integer, intent(in) :: number
    integer :: helicity(nexternal)
    integer(c_int32_t), pointer :: listed(:, :)
    call c_f_pointer(counts(iproc)%helicity, listed, [nexternal, counts(iproc)%helicities])
    helicity = listed(:, number)
  end function

  ! Gives a lane the couplings and the helicity that are now set.
  subroutine fill_inputs(lane)
    integer, intent(in) :: lane
    if (hel_picked > 0) sampled(:, lane) = helicity_of(hel_picked)
    call mn_couplings(iproc, couplings((lane - 1) * counts(iproc)%couplings + 1))
  end subroutine

  ! Starts a run of the first n lanes, in the given helicities or else in the selected ones.
  subroutine start_table(n, p, wanted, helicities)
    integer, intent(in) :: n, wanted
    real(dp), intent(in) :: p(0:3, nexternal, n)
    integer, intent(in), optional :: helicities(nexternal, n)
    integer(c_int64_t) :: points
    points = n
    if (mn_amplitudes_start(handle, iproc - 1, points, p, c_null_ptr, helicities, couplings, points, wanted) == 0) &
      call gpu_has_failed(mn_amplitudes_error(handle))
  end subroutine

  ! Waits for the oldest run, which is of subprocess `iproc`, and makes `results` its results.
  subroutine finish_table(has_given_helicities)
    logical, intent(in) :: has_given_helicities
    type(c_ptr) :: place
    place = mn_amplitudes_finish(handle)
    if (.not. c_associated(place)) call gpu_has_failed(mn_amplitudes_error(handle))
    terms_in_lane = merge(1, counts(iproc)%helicities, has_given_helicities)
    results_in_lane = terms_in_lane + counts(iproc)%diagrams + counts(iproc)%flows
    call c_f_pointer(place, results, [maxval(lanes) * results_in_lane])
  end subroutine

  ! Points to the results of a lane, after a run that has given the terms and the weights.
  subroutine find_results(lane, terms, diagrams, flows)
    integer, intent(in) :: lane
    real(dp), pointer, contiguous, intent(out) :: terms(:), diagrams(:), flows(:)
    integer :: at
    at = (lane - 1) * results_in_lane + terms_in_lane
    terms => results(at - terms_in_lane + 1:at)
    diagrams => results(at + 1:at + counts(iproc)%diagrams)
    flows => results(at + counts(iproc)%diagrams + 1:lane * results_in_lane)
  end subroutine
end module

! Our copies of SMATRIX call this in place of their function for one helicity.
double precision function mn_helicity_term(number)
  use tables
  use madevent, only: iproc, hel_picked, take_amplitude_weights
  implicit none
  integer, intent(in) :: number
  real(dp), pointer, contiguous :: terms(:), diagrams(:), flows(:)
  if (hel_picked < 1) asked(number, iproc) = .true.
  mn_helicity_term = results((reading - 1) * results_in_lane + merge(1, number, hel_picked > 0))
  if (has_weights) return
  has_weights = .true.
  call find_results(reading, terms, diagrams, flows)
  call take_amplitude_weights(diagrams, flows)
end function
