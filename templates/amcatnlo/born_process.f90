! The Born process, under the names by which `phase_space/` knows a process of MadEvent.
! Its beams have equal energies, as MadFKS boosts to the laboratory by itself.
module madevent
  use services, only: dp
  implicit none

  integer, parameter :: nincoming = 2, nb_proton(2) = 1, nb_neutron(2) = 0
  real(dp), parameter :: beam_mass(2) = 0
  character(*), parameter :: pdlabel = ''

  integer :: nexternal, lpp(2)
  integer, allocatable :: codes(:)
  real(dp), allocatable :: pmass(:)
  real(dp) :: stot, ebeam(2), xbk(2), omx_ee(2), cm_rap
  logical :: set_cm_rap

contains

  subroutine read_born_process(particles)
    integer, intent(in) :: particles
    nexternal = particles
    allocate (codes(particles), pmass(particles))
    call mn_born_process(codes, pmass, lpp, stot)
    ebeam = sqrt(stot) / 2
  end subroutine
end module
