! The amplitude tables, as the rest of the bridge sees them: lanes that are filled, run and read.
module tables
  use services
  use madevent, only: nexternal, maxamps, maxflow, maxsproc, subprocesses, iproc, hel_picked
  implicit none
  private
  public :: tabled, lanes, counts, inputs, results, asked, reading, has_weights, open_tables, refuse_tables, &
    choose_engines, fill_inputs, run_table, prune_table, trim_table, make_cheap_table, helicity_of, result_row

  integer, parameter, public :: cheap = 0, exact = 1, most_lanes = 16

  type, bind(c) :: table_counts
    integer(c_int32_t) :: helicities, particles, inputs, pool, calls, width, amplitudes
    integer(c_int32_t) :: sums, terms, squares, diagrams, colours, orders, pairs
  end type

  ! Without tables, there is one exact lane, which MadEvent's own Fortran computes.
  logical :: tabled = .false.
  integer(c_int32_t) :: lanes(cheap:exact) = [0, 1]
  type(table_counts), allocatable :: counts(:)
  real(dp), allocatable :: inputs(:, :), results(:)
  ! The helicities that each SMATRIX has asked for, the lane whose results it gets, and whether it
  ! has taken that lane's weights of diagrams and colours.
  logical(c_bool), allocatable :: asked(:, :)
  integer :: reading
  logical :: has_weights

  interface
    ! As `escape`, but the caller learns that the fault is the tables'.
    subroutine refuse_tables() bind(c, name='mn_refuse_tables')
    end subroutine

    integer(c_int) function load_tables(subprocesses, particles, most_diagrams, most_colours, counts) &
        bind(c, name='mn_load_tables')
      import
      integer(c_int), value :: subprocesses, particles, most_diagrams, most_colours
      type(table_counts), intent(out) :: counts(*)
    end function

    integer(c_int) function choose_engines(skipped, lanes) bind(c, name='mn_choose_engines')
      import
      integer(c_int), value :: skipped
      integer(c_int32_t), intent(out) :: lanes(2)
    end function

    subroutine run(subprocess, stage, inputs, stride, results) bind(c, name='mn_run_table')
      import
      integer(c_int), value :: subprocess, stage, stride
      real(c_double), intent(in) :: inputs(*)
      real(c_double), intent(out) :: results(*)
    end subroutine

    subroutine helicity_of(subprocess, number, helicity) bind(c, name='mn_table_helicity')
      import
      integer(c_int), value :: subprocess, number
      integer(c_int32_t), intent(out) :: helicity(*)
    end subroutine

    subroutine prune_table(subprocess) bind(c, name='mn_prune_table')
      import
      integer(c_int), value :: subprocess
    end subroutine

    real(c_double) function trim_table(subprocess, used) bind(c, name='mn_trim_table')
      import
      integer(c_int), value :: subprocess
      logical(c_bool), intent(in) :: used(*)
    end function

    real(c_double) function make_cheap_table(subprocess, half) bind(c, name='mn_make_cheap_table')
      import
      integer(c_int), value :: subprocess, half
    end function
  end interface

contains

  subroutine open_tables()
    allocate (counts(subprocesses))
    tabled = load_tables(subprocesses, nexternal, maxamps, maxflow, counts) /= 0
    if (tabled) tabled = choose_engines(0, lanes) /= 0
    if (.not. tabled) then
      print *, 'The amplitude tables are missing, or were not built for this CPU.'
      call refuse_tables()
    end if
    allocate (inputs(maxval(counts%inputs), most_lanes), source=0.0_dp)
    allocate (results(most_lanes * maxval(counts%helicities + counts%diagrams + counts%colours)))
    allocate (asked(maxval(counts%helicities), maxsproc), source=.false._c_bool)
  end subroutine

  ! A sampled helicity differs from lane to lane, and takes the place of the table's first.
  subroutine fill_inputs(lane, p)
    integer, intent(in) :: lane
    real(dp), intent(in) :: p(0:3, nexternal)
    integer :: helicity(nexternal)
    call helicity_of(iproc, max(hel_picked, 1), helicity)
    call mn_inputs(iproc, p, helicity, hel_picked > 0, inputs(:, lane))
  end subroutine

  ! Idle lanes repeat the first, as what they held might be another subprocess's.
  subroutine run_table(stage, filled)
    integer, intent(in) :: stage, filled
    integer :: lane
    do lane = filled + 1, lanes(stage)
      inputs(:, lane) = inputs(:, 1)
    end do
    call run(iproc, stage, inputs, size(inputs, 1), results)
  end subroutine

  ! `n` results of a lane, from the one after `skipped` on.
  function result_row(stage, lane, skipped, n) result(row)
    integer, intent(in) :: stage, lane, skipped, n
    real(dp) :: row(n)
    row = results(skipped * lanes(stage) + lane:(skipped + n - 1) * lanes(stage) + lane:lanes(stage))
  end function
end module

! Our copies of SMATRIX call this in place of their function for one helicity.
double precision function mn_helicity_term(number)
  use tables
  use madevent, only: iproc, hel_picked, take_amplitude_weights
  implicit none
  integer, intent(in) :: number
  if (hel_picked < 1) asked(number, iproc) = .true.
  mn_helicity_term = results((merge(1, number, hel_picked > 0) - 1) * lanes(exact) + reading)
  if (has_weights) return
  has_weights = .true.
  associate (n => counts(iproc))
    call take_amplitude_weights(result_row(exact, reading, n%helicities, n%diagrams), &
                                result_row(exact, reading, n%helicities + n%diagrams, n%colours))
  end associate
end function
