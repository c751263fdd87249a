! The points on which MadEvent's Fortran learns all that it would learn from its first points.
module testing
  use services
  use madevent, only: nexternal, maxtries, cm_rap, passes_cuts
  use channels, only: channel_table, dims, map_point
  implicit none
  private
  public :: test_points, test_rapidities, find_test_points

  real(dp), allocatable :: test_points(:, :, :)
  ! The partonic rapidity of the first test points, which passed the cuts.
  real(dp), allocatable :: test_rapidities(:)

contains

  ! Draws typical points from a fixed seed, inside the cuts if such can be found quickly.
  subroutine find_test_points()
    real(dp) :: found(0:3, nexternal, maxtries + 1), p(0:3, nexternal), jacobian
    integer, parameter :: choosy_tries = 3000
    integer :: n, wanted, tries, channel, k
    wanted = size(found, 3)
    call use_sequence(1_c_int64_t)
    n = 0
    allocate (test_rapidities(0))
    do tries = 1, 20 * choosy_tries
      channel = mod(tries, size(channel_table)) + 1
      call map_point([(random(), k=1, dims)], channel, p, jacobian)
      if (.not. jacobian > 0) cycle
      if (.not. passes_cuts(p) .and. tries < choosy_tries) cycle
      if (tries < choosy_tries) test_rapidities = [test_rapidities, cm_rap]
      n = n + 1
      found(:, :, n) = p
      if (n == wanted) exit
    end do
    ! With fewer, a matrix element would go on choosing its helicities from real points.
    test_points = found(:, :, [(mod(k, n) + 1, k=0, merge(wanted, 0, n > 0) - 1)])
  end subroutine
end module
