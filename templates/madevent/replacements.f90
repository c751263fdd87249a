! Routines of MadEvent that the linker takes from here. Others stand with their subject.

subroutine ranmar(x)
  use services, only: dp, random
  implicit none
  real(dp), intent(out) :: x
  x = random()
end subroutine

real function ran1(seed)
  use services, only: random
  implicit none
  integer, intent(in) :: seed
  ran1 = min(real(random()), nearest(1.0, -1.0))
end function

real function xran1(seed)
  implicit none
  integer, intent(in) :: seed
  real, external :: ran1
  xran1 = ran1(seed)
end function

! MadEvent would discard the first points of its survey here; we have none of its statistics.
subroutine reset_cumulative_variable()
end subroutine

! MadEvent calls this, then stops, for a channel with no phase space.
subroutine write_null_results()
  use services, only: escape
  implicit none
  logical :: no_phase_space
  common /mn_no_phase_space/ no_phase_space
  no_phase_space = .true.
  call escape()
end subroutine

subroutine mn_write_event(unit, p, weight, n, codes, process, scale, alpha_qcd, alpha_qed, scales, &
                          systematics, systematics_lines, n_cluster_lines, cluster_lines)
  use services, only: dp, put_particles, put_line
  use madevent, only: s_bufflen, clus_bufflen
  implicit none
  integer, intent(in) :: unit, n, codes(7, *), process, n_cluster_lines
  real(dp), intent(in) :: p(0:4, *), weight, scale, alpha_qcd, alpha_qed
  character(1000), intent(in) :: scales
  logical, intent(in) :: systematics
  character(s_bufflen), intent(in) :: systematics_lines(7)
  character(clus_bufflen), intent(in) :: cluster_lines(*)
  integer :: k
  call put_particles(n, process, weight, scale, alpha_qed, alpha_qcd, codes, p)
  if (scales(1:7) == '<scales' .or. scales(1:1) == '#') call put_line(scales)
  do k = 1, merge(7, 0, systematics)
    call put_line(systematics_lines(k))
  end do
  do k = 1, n_cluster_lines
    call put_line(cluster_lines(k))
  end do
  call put_line('</event>')
end subroutine
