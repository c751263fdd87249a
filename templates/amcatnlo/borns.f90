! aMC@NLO evaluates the Born up to twenty times for one point, at two or three scales. This keeps
! the last few, so each is computed once. A result is reused only for the same bits of input.
module borns
  implicit none
  integer, parameter :: dp = kind(1d0), slots = 6

  type :: born
    real(dp), allocatable :: momenta(:), by_diagram(:), by_colour(:)
    complex(dp), allocatable :: squares(:), amplitudes(:)
    real(dp) :: coupling, scale
    ! The leg whose helicities interfere, and the averaging factor.
    integer :: leg, average
  end type

  type(born) :: kept(slots)
  ! MG5's own tests, and the points that find the helicities, keep nothing.
  logical :: keeping = .false.
  ! How many were made for this point, and whose amplitudes aMC@NLO now holds; 0 for nobody's.
  integer :: made = 0, current = 0
  logical :: is_new = .false.

  real(dp) :: strong_coupling, renormalisation_scale
  common /strong/ strong_coupling
  common /rscale/ renormalisation_scale

contains

  subroutine forget_borns()
    made = 0
    current = 0
  end subroutine

  integer function slot_of(momenta, leg, average) result(slot)
    real(dp), intent(in) :: momenta(:)
    integer, intent(in) :: leg, average
    do slot = 1, min(made, slots)
      associate (old => kept(slot))
        if (old%coupling /= strong_coupling .or. old%scale /= renormalisation_scale) cycle
        if (old%leg == leg .and. old%average == average .and. all(old%momenta == momenta)) return
      end associate
    end do
    slot = 0
  end function
end module

! SBORN_SPLITORDERS calls this first. If `found`, all that it would set has been set.
! sizes: those of `momenta`, `squares`, `amplitudes`, `by_diagram` and `by_colour`.
subroutine mn_recall_born(leg, average, sizes, momenta, squares, amplitudes, by_diagram, &
                          by_colour, last_momenta, calculated, found)
  use borns
  implicit none
  integer, intent(in) :: leg, average, sizes(5)
  real(dp), intent(in) :: momenta(sizes(1))
  complex(dp), intent(inout) :: squares(sizes(2)), amplitudes(sizes(3))
  real(dp), intent(inout) :: by_diagram(sizes(4)), by_colour(sizes(5))
  real(dp), intent(inout) :: last_momenta(sizes(1) / 4, 2)
  logical, intent(inout) :: calculated
  logical, intent(out) :: found
  integer :: slot
  found = .false.
  is_new = keeping .and. .not. calculated
  if (.not. keeping) return
  if (calculated) then
    ! aMC@NLO goes on with the amplitudes that it holds, whatever the couplings now are.
    slot = current
    if (slot == 0) return
    if (kept(slot)%leg /= leg .or. kept(slot)%average /= average) return
    if (any(kept(slot)%momenta /= momenta)) return
  else
    slot = slot_of(momenta, leg, average)
    if (slot == 0) return
    if (slot /= current) amplitudes = kept(slot)%amplitudes
    last_momenta(:, 1) = momenta(1::4)
    last_momenta(:, 2) = momenta(4::4)
  end if
  squares = kept(slot)%squares
  by_diagram = kept(slot)%by_diagram
  by_colour = kept(slot)%by_colour
  current = slot
  calculated = .true.
  found = .true.
end subroutine

! SBORN_SPLITORDERS calls this last.
subroutine mn_keep_born(leg, average, sizes, momenta, squares, amplitudes, by_diagram, by_colour)
  use borns
  implicit none
  integer, intent(in) :: leg, average, sizes(5)
  real(dp), intent(in) :: momenta(sizes(1)), by_diagram(sizes(4)), by_colour(sizes(5))
  complex(dp), intent(in) :: squares(sizes(2)), amplitudes(sizes(3))
  if (.not. is_new) return
  current = mod(made, slots) + 1
  made = made + 1
  kept(current)%momenta = momenta
  kept(current)%squares = squares
  kept(current)%amplitudes = amplitudes
  kept(current)%by_diagram = by_diagram
  kept(current)%by_colour = by_colour
  kept(current)%coupling = strong_coupling
  kept(current)%scale = renormalisation_scale
  kept(current)%leg = leg
  kept(current)%average = average
end subroutine
