! The current event, and its record: the doubles in which a caller keeps it.
module records
  use services
  use madevent, only: nexternal, maxflow
  implicit none
  private
  public :: event, record_size, allocate_event, store_event, load_event, choice_in, stage_in

  ! All that turns a point into an event without another matrix element.
  type :: event_state
    integer :: choice = 0, stage = 0, label = 0
    integer(c_int64_t) :: seed = 0
    real(dp) :: x(2) = 0, one_minus_x(2) = 0, rapidity = 0, factor = 0, matrix = 0
    real(dp), allocatable :: p(:, :), flows(:)
    integer, allocatable :: helicity(:)
  end type

  type(event_state) :: event
  ! A record has the fields in their order. These are the places before each of the arrays.
  integer, parameter :: before_p = 11
  integer :: before_flows, before_helicity, record_size

contains

  subroutine allocate_event()
    allocate (event%p(0:3, nexternal), event%flows(0:maxflow), source=0.0_dp)
    allocate (event%helicity(nexternal), source=0)
    before_flows = before_p + size(event%p)
    before_helicity = before_flows + size(event%flows)
    record_size = before_helicity + nexternal
  end subroutine

  subroutine store_event(record)
    real(dp), intent(out) :: record(record_size)
    integer :: k
    record(:before_p) = [real(dp) :: event%choice, event%stage, event%label, event%seed, event%x, &
                         event%one_minus_x, event%rapidity, event%factor, event%matrix]
    do k = 1, nexternal
      record(before_p + 4 * k - 3:before_p + 4 * k) = event%p(:, k)
    end do
    record(before_flows + 1:before_helicity) = event%flows
    record(before_helicity + 1:) = event%helicity
  end subroutine

  subroutine load_event(record)
    real(dp), intent(in) :: record(record_size)
    integer :: k
    event%choice = choice_in(record)
    event%stage = stage_in(record)
    event%label = int(record(3))
    event%seed = int(record(4), c_int64_t)
    event%x = record(5:6)
    event%one_minus_x = record(7:8)
    event%rapidity = record(9)
    event%factor = record(10)
    event%matrix = record(11)
    do k = 1, nexternal
      event%p(:, k) = record(before_p + 4 * k - 3:before_p + 4 * k)
    end do
    event%flows(:) = record(before_flows + 1:before_helicity)
    event%helicity(:) = int(record(before_helicity + 1:))
  end subroutine

  integer function choice_in(record)
    real(dp), intent(in) :: record(*)
    choice_in = int(record(1))
  end function

  integer function stage_in(record)
    real(dp), intent(in) :: record(*)
    stage_in = int(record(2))
  end function
end module
