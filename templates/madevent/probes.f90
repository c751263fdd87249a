! The points on which MadEvent's Fortran learns all that it would learn from its first points.
module probing
  use services
  use madevent, only: nexternal, maxtries, cm_rap, passes_cuts
  use channels, only: channel_table, dims, map_point
  implicit none
  private
  public :: probes, probe_rapidities, find_probes

  real(dp), allocatable :: probes(:, :, :)
  ! The partonic rapidity of the first probes, which passed the cuts.
  real(dp), allocatable :: probe_rapidities(:)

contains

  ! Typical points, from a fixed seed: inside the cuts if those can be found quickly.
  subroutine find_probes()
    real(dp) :: found(0:3, nexternal, maxtries + 1), p(0:3, nexternal), jacobian
    integer, parameter :: choosy_tries = 3000
    integer :: n, n_probes, tries, channel, k
    n_probes = size(found, 3)
    call use_stream(1_c_int64_t)
    n = 0
    allocate (probe_rapidities(0))
    do tries = 1, 20 * choosy_tries
      channel = mod(tries, size(channel_table)) + 1
      call map_point([(random(), k=1, dims)], channel, p, jacobian)
      if (.not. jacobian > 0) cycle
      if (.not. passes_cuts(p) .and. tries < choosy_tries) cycle
      if (tries < choosy_tries) probe_rapidities = [probe_rapidities, cm_rap]
      n = n + 1
      found(:, :, n) = p
      if (n == n_probes) exit
    end do
    ! With fewer, a matrix element would go on choosing its helicities from real points.
    probes = found(:, :, [(mod(k, n) + 1, k=0, merge(n_probes, 0, n > 0) - 1)])
  end subroutine
end module
