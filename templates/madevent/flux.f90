! Keeps the nodes of gamma-UPC's grid of the photon flux in a file. Each takes an integral, and the
! grid minutes. fortran_bridge/madevent/flux.py sees to it that the file belongs to these beams.
module flux_nodes
  implicit none
  character(*), parameter :: file = 'flux.bin'
  ! Each column has x1, x2 and the flux.
  double precision, allocatable :: nodes(:, :)
  integer :: last = 0
end module

logical function mn_recalls_flux(x1, x2, flux)
  use flux_nodes
  implicit none
  double precision, intent(in) :: x1, x2
  double precision, intent(inout) :: flux
  integer :: k
  mn_recalls_flux = .true.
  ! They are asked for in the order in which they were kept.
  do k = 1, size(nodes, 2)
    last = 1 + mod(last, size(nodes, 2))
    if (nodes(1, last) /= x1 .or. nodes(2, last) /= x2) cycle
    flux = nodes(3, last)
    return
  end do
  mn_recalls_flux = .false.
end function

subroutine mn_keep_flux(x1, x2, flux)
  use flux_nodes
  implicit none
  double precision, intent(in) :: x1, x2, flux
  nodes = reshape([nodes, x1, x2, flux], [3, size(nodes, 2) + 1])
end subroutine

! Has the grid built, from the file if there is one. Otherwise it is left as `flux.bin.new`.
subroutine process_prepare_beams() bind(c)
  use flux_nodes
  implicit none
  double precision, external :: photonpdfsquare
  double precision :: ignored
  integer :: unit, bytes, status
  inquire (file=file, size=bytes)
  allocate (nodes(3, max(bytes, 0) / 24))
  if (size(nodes) > 0) then
    open (newunit=unit, file=file, access='stream', action='read')
    read (unit) nodes
    close (unit)
  end if
  ignored = photonpdfsquare(1d-4, 1d-4)
  if (bytes > 0) return
  open (newunit=unit, file=file//'.new', access='stream', status='replace', iostat=status)
  if (status == 0) write (unit) nodes
  if (status == 0) close (unit)
end subroutine
