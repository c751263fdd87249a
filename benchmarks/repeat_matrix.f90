! Evaluates the first subprocess's matrix element alone, at about so many points. amplitudes.py links
! this into a copy of a process library. As the calls of interface.h do, it returns 0.
integer(c_int) function repeat_matrix(estimate, points) bind(c)
  use iso_c_binding, only: c_int
  use testing, only: test_points
  use tables, only: lanes, cheap, exact
  use choices, only: select_choice
  use matrix, only: cheap_factor, fill_lane, run_lanes, read_lane
  implicit none
  integer(c_int), value :: estimate, points
  integer :: stage, done, lane
  stage = merge(cheap, exact, estimate /= 0 .and. cheap_factor(1) /= 0)
  call select_choice(1)
  do done = 0, points - 1, lanes(stage)
    do lane = 1, lanes(stage)
      call fill_lane(lane, test_points(:, :, 1 + mod(done + lane, size(test_points, 3))))
    end do
    call run_lanes(stage, lanes(stage))
    do lane = 1, lanes(stage)
      call read_lane(stage, lane)
    end do
  end do
  repeat_matrix = 0
end function
